"""Taking a folder through reading, validation and storage, with or without writing."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pyarrow.compute as pc
from sqlalchemy import Connection, Engine

from db import demo, load_history, load_record, locks
from db import load as tables
from db.embedded import EmbeddedServer
from db.engine import database_url, engine_for, snapshot
from db.home import Settings, home
from db.load_deliveries import replace_deliveries
from db.load_undo import next_load_number
from db.schema import require_usable, revision
from db.upkeep import bring_up_to_date, days_changed
from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.columns.currency import currency_of
from flows.ingest.columns.rows import Rows
from flows.ingest.files import InputFile, find_files, require_files, suggest_presets
from flows.ingest.limits import InputError
from flows.ingest.prepare import Prepared, prepare, refuse_few_deliveries, refuse_large_removal
from flows.ingest.sources import date_of_count, read_file
from flows.ingest.summary import FileSummary, LoadSummary
from flows.progress import track

Read = Sequence[tuple[InputFile, Rows]]


def load_folder(
    engine: Engine,
    folder: Path,
    settings: InputSettings,
    *,
    only_new: bool = False,
    stock_date: str | None = None,
    allow_removal: bool = False,
    by: str | None = None,
) -> LoadSummary:
    """Load a folder in one transaction. The options are those of the flow `ingest`."""
    if not only_new:
        require_files(folder, settings)
    files, others = find_files(folder, settings)
    if only_new:
        with snapshot(engine) as connection:
            files = _not_yet_loaded(connection, files)
    read = _read(files, settings, stock_date)
    with engine.begin() as connection:
        locks.take(connection, locks.Lock.LOAD)
        demo.make_way(connection, _contents(read))
        prepared = prepare([rows for _, rows in read], tables.read_stored(connection), settings)
        number = next_load_number(connection)
        changes = _write(connection, prepared, number, allow_removal=allow_removal)
        _record(connection, read, prepared, changes, number, by)
        summary = LoadSummary(_summaries(read), changes, passed_over=[p.name for p in others])
        if summary.changed:
            summary.scorecard = _score(connection, prepared, list(summary.changes), number)
    return summary


def check_folder(
    folder: Path,
    settings: InputSettings,
    *,
    stock_date: str | None = None,
    allow_removal: bool = False,
) -> LoadSummary:
    """What loading would do, without making or migrating a database."""
    require_files(folder, settings)
    files, others = find_files(folder, settings)
    read = _read(files, settings, stock_date)
    engine, stored = _existing_database(), tables.Stored()
    if engine is not None:
        with snapshot(engine) as connection:
            require_usable(connection)
            found = revision(connection)
            if found and not demo.gives_way_to(connection, _contents(read)):
                stored = tables.read_stored(connection, revision=found)
    prepared = prepare([rows for _, rows in read], stored, settings)
    planned = {
        kind: f"{len({i for table in prepared.tables(kind) for i in table[0].to_pylist()}):,}"
        for kind, _ in prepared.catalogue
    }
    for replacement in prepared.history:
        if replacement.table == "stock_movements":
            continue
        planned[replacement.table] = _describe(replacement)
        if engine is not None and stored.stores:
            with snapshot(engine) as connection:
                covered = load_history.covered(connection, replacement)
            if not allow_removal:
                refuse_large_removal(replacement, covered)
            planned[replacement.table] += f", in place of {covered.rows:,} stored"
    if prepared.deliveries is not None:
        rows = prepared.deliveries.rows.filter(pc.field("units") > 0)
        planned["deliveries"] = f"{len(rows):,} rows"
        if len(rows):
            span = f"from {pc.min(rows['date'])} to {pc.max(rows['date'])}"
            planned["deliveries"] += f" {span} ({pc.sum(rows['units']).as_py():,} units)"
    return LoadSummary(
        _summaries(read),
        planned=planned,
        passed_over=[path.name for path in others],
        advice=suggest_presets(others, settings),
    )


def _existing_database() -> Engine | None:
    outside = Settings().database_url is not None
    return engine_for(database_url()) if outside or EmbeddedServer(home()).data.exists() else None


def _contents(read: Read) -> list[demo.Brought]:
    keys = {"stores": "store_id", "products": "product_id"}
    return [
        (
            file.kind,
            file.digest,
            set(rows.kept()[keys[file.kind]].dropna()) if file.kind in keys else (),
        )
        for file, rows in read
    ]


def _not_yet_loaded(connection: Connection, files: Sequence[InputFile]) -> list[InputFile]:
    """The stock in a catalogue is new if the catalogue is."""
    new = {
        file.path
        for file in files
        if not file.secondary
        and load_record.find(connection, file.kind, file.path.name, file.digest) is None
    }
    return [file for file in files if file.path in new]


def _read(files: Sequence[InputFile], settings: InputSettings, stock_date: str | None) -> Read:
    read: list[tuple[InputFile, Rows]] = []
    rows_so_far = cells_so_far = 0
    for file in track(files, "Reading files") if files else ():
        digest = file.digest
        if file.secondary and not date_of_count(file, settings, stock_date):
            next(rows for other, rows in read if other.path == file.path).remarks.append(
                "Any stock in it is not loaded, since it has no date. Give one with --stock-date."
            )
            continue
        if (rows := read_file(file, settings, stock_date)) is None:
            continue
        if InputFile(file.path, file.kind).digest != digest:
            raise InputError(f"{file.path.name} changed while it was read. Load it again.")
        read.append((file, rows))
        rows_so_far += len(rows.frame)
        cells_so_far += len(rows.frame) * len(rows.sheet.columns)
        limits.enforce("The folder", rows_so_far, limits.ROWS, "rows", "Load it in parts.")
        limits.enforce("The folder", cells_so_far, limits.CELLS, "cells", "Load it in parts.")
    return read


def _write(
    connection: Connection, prepared: Prepared, number: int, *, allow_removal: bool
) -> dict[str, tables.Changes]:
    if closed := prepared.undated_closures():
        prepared.date_closures(tables.days_after_last_sales(connection, closed))
    changes = {
        kind: tables.upsert(connection, kind, prepared.tables(kind), number)
        for kind in dict(prepared.catalogue)
    }
    for replacement in track(prepared.history, "Storing rows") if prepared.history else ():
        stored = load_history.covered(connection, replacement)
        if not allow_removal:
            refuse_large_removal(replacement, stored)
        made = load_history.replace(connection, replacement, stored, number)
        if replacement.table != "stock_movements" or made != tables.Changes():
            changes[replacement.table] = made
    if prepared.deliveries is not None:
        changes["deliveries"] = replace_deliveries(connection, prepared.deliveries, number)
        if not allow_removal:  # the transaction takes the rows back
            refuse_few_deliveries(prepared.deliveries, changes["deliveries"].removed)
    return changes


def _record(
    connection: Connection,
    read: Read,
    prepared: Prepared,
    changes: dict[str, tables.Changes],
    number: int,
    by: str | None,
) -> None:
    """Note each file and its rejected rows, unless it is a repeat that made no difference."""
    changed = {kind for kind, made in changes.items() if made.made}
    if "stock_movements" in changed:
        changed.add("sales")
    if "deliveries" in changed and prepared.deliveries and prepared.deliveries.from_stock:
        changed.add("inventory")
    for replacement in prepared.history:
        if replacement.table == "inventory" and load_history.record_cover(
            connection, replacement, number
        ):
            changed.add(replacement.table)
    for file, rows in read:
        rejected = load_record.find(connection, file.kind, file.path.name, file.digest)
        if file.kind in changed or rejected != len(rows.rejected):
            entry = load_record.Entry(
                file.kind,
                file.path.name,
                file.digest,
                rows.read,
                rows.week_starts_on,
                number,
                currency_of(rows),
                rows.tax_included,
                by,
            )
            load_record.add(connection, entry, rows.rejections())


def _score(connection: Connection, prepared: Prepared, written: list[str], number: int) -> str:
    """Score what the load has completed or changed, and tell of the newest such review."""
    firsts = (pc.min(each.everything["date"]).as_py() for each in prepared.history)
    since = min(filter(None, firsts), default=date.max)
    changed = days_changed(connection, number, written, since)
    if not (scored := bring_up_to_date(connection, changed)):
        return ""
    from flows.report.scorecard import latest_scorecard  # slow to import, and seldom needed

    card = latest_scorecard(connection, scored[-1])
    return card.in_words() if card else ""


def _summaries(read: Read) -> list[FileSummary]:
    return [FileSummary.of(rows) for _, rows in read]


def _describe(replacement: load_history.Replacement) -> str:
    rows = replacement.everything
    if not len(rows):
        return "0 rows"

    def total(name: str) -> float:
        return float(pc.sum(rows[name], min_count=0).as_py()) if name in rows.column_names else 0

    totals = f"{total(replacement.quantity):,.0f} units"
    if replacement.table == "sales":
        totals += f", revenue {total('revenue'):,.2f}"
    if total("returned") or total("refunds"):
        totals += f"; {total('returned'):,.0f} returned, refunds {total('refunds'):,.2f}"
    return f"{len(rows):,} rows from {pc.min(rows['date'])} to {pc.max(rows['date'])} ({totals})"

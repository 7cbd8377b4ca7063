"""Taking a folder through reading, validation and storage, with or without writing."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import Connection, Engine

from db import demo, load_record, locks
from db import load as tables
from db.embedded import EmbeddedServer
from db.engine import database_url, engine_for, snapshot
from db.home import Settings, home
from db.schema import require_known, revision
from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.columns.reading import read_rows
from flows.ingest.columns.rows import Rows
from flows.ingest.files import InputFile, find_files, require_files
from flows.ingest.layouts import LAYOUTS
from flows.ingest.limits import InputError
from flows.ingest.meaning.catalogue import prepare_products, prepare_stores
from flows.ingest.meaning.inventory import prepare_inventory
from flows.ingest.meaning.sales import prepare_sales
from flows.ingest.summary import FileSummary, LoadSummary
from flows.progress import track

Read = Sequence[tuple[InputFile, Rows]]


@dataclass
class Prepared:
    """A load's records: a table for each catalogue file, a replacement for each kind of history."""

    catalogue: list[tuple[str, pa.Table]] = field(default_factory=list)
    history: list[tables.Replacement] = field(default_factory=list)


def load_folder(
    engine: Engine, folder: Path, settings: InputSettings, *, only_new: bool = False
) -> LoadSummary:
    """Load a folder in one transaction. `only_new` passes over files that are loaded already."""
    if not only_new:
        require_files(folder, settings)
    files, others = find_files(folder)
    if only_new:
        with snapshot(engine) as connection:
            files = [file for file in files if not _is_loaded(connection, file)]
    read = _read(files, settings)
    with engine.begin() as connection:
        locks.take(connection, locks.Lock.LOAD)
        demo.make_way(connection, _contents(read))
        prepared = _prepare(read, tables.read_stored(connection), settings)
        changes = _write(connection, prepared, settings)
        _record(connection, read, changes)
    return LoadSummary(_summaries(read), changes, passed_over=[path.name for path in others])


def check_folder(folder: Path, settings: InputSettings) -> LoadSummary:
    """What loading would do, without making or migrating a database."""
    require_files(folder, settings)
    files, others = find_files(folder)
    read = _read(files, settings)
    engine, stored = _existing_database(), tables.Stored()
    if engine is not None:
        with snapshot(engine) as connection:
            require_known(connection)
            if revision(connection) and not demo.gives_way_to(connection, _contents(read)):
                stored = tables.read_stored(connection)
    prepared = _prepare(read, stored, settings)
    planned = {
        kind: f"{len({i for k, t in prepared.catalogue if k == kind for i in t[0].to_pylist()}):,}"
        for kind, _ in prepared.catalogue
    }
    for replacement in prepared.history:
        planned[replacement.table] = _describe(replacement)
        if engine is not None and stored.stores:
            with snapshot(engine) as connection:
                count = tables.count_covered(connection, replacement, _listed_only(settings))
            planned[replacement.table] += f", in place of {count:,} stored"
    return LoadSummary(_summaries(read), planned=planned, passed_over=[p.name for p in others])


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


def _is_loaded(connection: Connection, file: InputFile) -> bool:
    return load_record.find(connection, file.kind, file.path.name, file.digest) is not None


def _read(files: Sequence[InputFile], settings: InputSettings) -> Read:
    read, rows_so_far, cells_so_far = [], 0, 0
    for file in track(files, "Reading files") if files else ():
        digest = file.digest
        rows = read_rows(file.path, LAYOUTS[file.kind], settings)
        if InputFile(file.path, file.kind).digest != digest:
            raise InputError(f"{file.path.name} changed while it was read. Load it again.")
        read.append((file, rows))
        rows_so_far += len(rows.frame)
        cells_so_far += len(rows.frame) * len(rows.sheet.columns)
        limits.enforce("The folder", rows_so_far, limits.ROWS, "rows", "Load it in parts.")
        limits.enforce("The folder", cells_so_far, limits.CELLS, "cells", "Load it in parts.")
    return read


def _prepare(read: Read, stored: tables.Stored, settings: InputSettings) -> Prepared:
    files = {kind: [rows for file, rows in read if file.kind == kind] for kind in LAYOUTS}
    prepared = Prepared()
    prepared.catalogue += [("stores", prepare_stores(rows)) for rows in files["stores"]]
    prepared.catalogue += [("products", prepare_products(rows)) for rows in files["products"]]
    _refuse_if_too_faulty(files["stores"] + files["products"], settings)

    stores, list_prices = set(stored.stores), dict(stored.list_prices)
    for kind, table in prepared.catalogue:
        if kind == "stores":
            stores.update(table["store_id"].to_pylist())
        else:
            list_prices.update(
                zip(table["product_id"].to_pylist(), table["list_price"].to_pylist(), strict=True)
            )
    known = {"stores": sorted(stores), "products": sorted(list_prices)}
    history = files["sales"] + files["inventory"]
    if (lacking := [kind for kind in known if not known[kind]]) and any(r.read for r in history):
        raise InputError(
            f"No {' or '.join(lacking)} are loaded yet, so every row of {history[0].sheet.file} "
            f"is unknown. Add {' and '.join(f'{kind}.csv' for kind in lacking)} to the folder."
        )
    if files["sales"]:
        prepared.history.append(
            prepare_sales(files["sales"], known, list_prices, stored.latest, settings)
        )
    if files["inventory"]:
        prepared.history.append(prepare_inventory(files["inventory"], known, settings))
    _refuse_if_too_faulty(history, settings)
    return prepared


def _refuse_if_too_faulty(files: Sequence[Rows], settings: InputSettings) -> None:
    for rows in files:
        faulty = rows.faulty if rows.usable.any() else rows.rejected
        if len(faulty) > settings.max_rejected_share * rows.read:
            causes = "".join(f"\n  {cause}" for cause in rows.causes(faulty)[:5])
            raise InputError(
                f"Nothing was loaded: {len(faulty):,} of the {rows.read:,} rows of "
                f"{rows.sheet.file} are unusable, which is more than "
                f"{settings.max_rejected_share * 100:g}%.{causes}\n"
                "Mend them, or raise max_rejected_share under [input] to load the rest."
            )


def _listed_only(settings: InputSettings) -> bool:
    return settings.replace == "listed-products"


def _write(
    connection: Connection, prepared: Prepared, settings: InputSettings
) -> dict[str, tables.Changes]:
    changes = {
        kind: tables.upsert(connection, kind, [t for k, t in prepared.catalogue if k == kind])
        for kind in dict(prepared.catalogue)
    }
    for replacement in track(prepared.history, "Storing rows") if prepared.history else ():
        changes[replacement.table] = tables.replace(connection, replacement, _listed_only(settings))
    return changes


def _record(connection: Connection, read: Read, changes: dict[str, tables.Changes]) -> None:
    """Note each file and its rejected rows, unless it is a repeat that made no difference."""
    for file, rows in read:
        rejected = load_record.find(connection, file.kind, file.path.name, file.digest)
        if changes[file.kind].made or rejected != len(rows.rejected):
            entry = load_record.Entry(
                file.kind, file.path.name, file.digest, rows.read, rows.week_starts_on
            )
            load_record.add(connection, entry, rows.rejections())


def _summaries(read: Read) -> list[FileSummary]:
    return [FileSummary.of(rows) for _, rows in read]


def _describe(replacement: tables.Replacement) -> str:
    rows = replacement.rows
    if not len(rows):
        return "0 rows"
    quantity = "units" if replacement.table == "sales" else "on_hand"
    totals = f"{pc.sum(rows[quantity]).as_py():,} units"
    if replacement.table == "sales":
        totals += f", revenue {pc.sum(rows['revenue'], min_count=0).as_py():,.2f}"
    return f"{len(rows):,} rows from {pc.min(rows['date'])} to {pc.max(rows['date'])} ({totals})"

"""Writing the current plan's files: the whole chain's, each store's, and each parcel's."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from jinja2 import Template
from sqlalchemy import Connection, Engine, Row, exists, select

from core.errors import SellthroughError
from db.engine import snapshot
from db.export import View
from db.models.inputs import Store
from db.models.plans import StorePlan, StyleSize
from db.runs import finished_run, held_since
from flows.handover.names import file_names
from flows.money import Currency
from flows.report.page import environment
from flows.spreadsheets import Sheet, write_for_print, write_spreadsheet
from flows.trials.wording import stale_plan
from flows.wording import named

BY_STORE, PACKING_LISTS = "by_store", "packing_lists"

_VIEWS = {"price_changes": "current_price_changes", "pick_list": "current_pick_list"}
_PRODUCT = ("product_id", "name", "size")
_PRICES = ("old_price", "new_price", "lowest_price_30_days")
_CHANGES = ("store_id", "store_name", "effective_date", *_PRODUCT, *_PRICES, "units")
_TO_SEND = ("send_date", "to_store_id", "to_store_name", *_PRODUCT, "units")
_TO_RECEIVE = ("arrival_date", "from_store_id", "from_store_name", *_PRODUCT, "units")

Line = dict[str, Any]
Key = TypeVar("Key")


@dataclass(frozen=True)
class Handover:
    run_id: int
    as_of: date
    rows: Mapping[str, int]
    """In each of the chain's files, by its name."""
    stores: int
    parcels: int
    warnings: list[str]


def write_files(engine: Engine, folder: Path, approved_only: bool) -> Handover:
    """Into an empty folder, all from one snapshot of the plan."""
    with snapshot(engine) as connection:
        run = finished_run(connection)
        if stale := stale_plan(connection, run):
            raise SellthroughError(f"No files were written. {stale}")
        held, currency = held_since(connection, run), Currency.of(connection, run)
        stores, place = _stores(connection, run), _places(connection, run)
        views = {name: View(connection, view) for name, view in _VIEWS.items()}
        every = {
            name: [dict(zip(view.columns, row, strict=True)) for row in view.rows()]
            for name, view in views.items()
        }
    lines, rows = {}, {}
    for name, view in views.items():
        lines[name] = [x for x in every[name] if not (approved_only and x["status"] == "proposed")]
        for file in (f"{name}.csv", f"{name}.xlsx"):
            rows[file] = write_spreadsheet(
                folder / file, view.columns, _cells(lines[name], view.columns)
            )

    changes, moves = (sorted(lines[name], key=lambda x: place[x["product_id"]]) for name in _VIEWS)
    for line in changes:
        line["store_name"] = stores[line["store_id"]]
        line |= {column: currency.in_full(line[column]) for column in _PRICES}
    for line in moves:
        line |= {f"{end}_store_name": stores[line[f"{end}_store_id"]] for end in ("from", "to")}
    parcels = _grouped(moves, lambda line: (line["from_store_id"], line["to_store_id"]))
    _write_stores(folder / BY_STORE, run, stores, changes, parcels, currency)
    _write_packing_lists(folder / PACKING_LISTS, run, stores, parcels)

    warnings = _on_the_undecided([line for own in every.values() for line in own], approved_only)
    if held:
        warnings.append(
            f"Run {held.run_id}, for {held.as_of}, was held back by its checks. "
            "These files are of the plan before it."
        )
    return Handover(run.run_id, run.as_of, rows, len(stores), len(parcels), warnings)


def _stores(connection: Connection, run: Row[Any]) -> dict[str, str | None]:
    """The name of each store in the plan."""
    planned = exists().where(
        StorePlan.run_id == run.first_run_id, StorePlan.store_id == Store.store_id
    )
    rows = connection.execute(select(Store.store_id, Store.name).where(planned))
    return {row.store_id: row.name for row in rows}


def _places(connection: Connection, run: Row[Any]) -> dict[str, int]:
    """An order for people: a style's sizes together, from the smallest."""
    sizes = select(StyleSize.size_id).filter_by(run_id=run.first_run_id)
    in_order = connection.scalars(sizes.order_by(StyleSize.product_id, StyleSize.position))
    return {product_id: place for place, product_id in enumerate(in_order)}


def _write_stores(
    folder: Path,
    run: Row[Any],
    stores: Mapping[str, str | None],
    changes: Sequence[Line],
    parcels: Mapping[tuple[str, str], Sequence[Line]],
    currency: Currency,
) -> None:
    """A store with nothing to do gets its files too, so that a missing one is always a fault."""
    folder.mkdir()
    moves = [line for route in sorted(parcels) for line in parcels[route]]
    own = _grouped(changes, lambda line: line["store_id"])
    sent = _grouped(moves, lambda line: line["from_store_id"])
    received = _grouped(moves, lambda line: line["to_store_id"])
    for store, name in file_names(stores).items():
        write_spreadsheet(folder / f"{name}.csv", _CHANGES, _cells(own[store], _CHANGES))
        sheets = [
            Sheet(title, columns, _cells(lines[store], columns))
            for title, columns, lines in (
                ("Price changes", _CHANGES, own),
                ("To send", _TO_SEND, sent),
                ("To receive", _TO_RECEIVE, received),
            )
        ]
        heading = f"{stores[store] or store}, week of {run.as_of}, run {run.run_id}"
        write_for_print(folder / f"{name}.xlsx", sheets, heading, currency.prefix)


def _write_packing_lists(
    folder: Path,
    run: Row[Any],
    stores: Mapping[str, str | None],
    parcels: Mapping[tuple[str, str], Sequence[Line]],
) -> None:
    folder.mkdir()
    names = file_names(stores)
    for (sender, receiver), lines in parcels.items():
        page = packing_list(run, lines)
        (folder / f"{names[sender]} to {names[receiver]}.html").write_text(page, encoding="utf-8")


def packing_list(run: Row[Any], lines: Sequence[Line]) -> str:
    """A page to print, from a parcel's lines of the pick list with the two stores' names."""
    return _packing_list().render(run=run, lines=lines)


@functools.cache
def _packing_list() -> Template:
    return environment(Path(__file__).parent / "templates").get_template("packing_list.html")


def _on_the_undecided(lines: Sequence[Line], approved_only: bool) -> list[str]:
    by_style = _grouped(lines, lambda line: line["style_id"] or line["product_id"])
    statuses = {style: {line["status"] for line in own} for style, own in sorted(by_style.items())}
    undecided = [style for style, own in statuses.items() if "proposed" in own]
    if not undecided:
        return []
    if not approved_only:
        return [f"The files include proposals not yet approved, for {named(undecided)}."]
    warnings = [f"Left out, as nobody has decided on them: {named(undecided)}."]
    if partly := [style for style in undecided if len(statuses[style]) > 1]:
        warnings.append(
            f"Only partly in the files, though planned as a whole: {named(partly)}. Approve what "
            "is left, or reject it to have the other part planned again."
        )
    return warnings


def _grouped(lines: Iterable[Line], key: Callable[[Line], Key]) -> dict[Key, list[Line]]:
    groups = defaultdict(list)
    for line in lines:
        groups[key(line)].append(line)
    return groups


def _cells(lines: Iterable[Line], columns: Sequence[str]) -> Iterable[list[Any]]:
    return ([line[column] for column in columns] for line in lines)

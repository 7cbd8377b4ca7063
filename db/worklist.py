"""Every style of a plan, with where its review stands.

It reads the totals stored with each style. Stores' prices and shipments are read only for the few
styles that were decided in part: by an override, or by a verdict on a parcel.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, text

from db.decisions import Standing, read_standing
from db.reports import LABEL, TICKETS_CHANGED

# A style whose prices and transfers differ in status has the one that comes first here.
STATUSES = ("undecided", "rejected", "overridden", "approved", "unchanged")

_STYLES = f"""
SELECT x.product_id, x.run_id, {LABEL}, f.category, f.department, x.money_at_stake::float8,
       (x.value - x.hold_value)::float8, x.leftover_units,
       x.price_changes, x.shipments, x.flags IS NOT NULL
FROM product_plans x JOIN product_fits f ON (f.run_id, f.product_id) = (:first, x.product_id)
WHERE x.first_run_id = :first AND x.run_id <= :run AND x.value IS NOT NULL
  AND (x.replaced_by IS NULL OR x.replaced_by > :run)
ORDER BY x.money_at_stake DESC, x.product_id
"""
_SET_BY_HAND = f"""
SELECT style, (SELECT sum({TICKETS_CHANGED}) FROM store_plans s
               WHERE (run_id, product_id) = (revision, style) AND overridden)
FROM unnest(CAST(:revisions AS bigint[]), CAST(:styles AS text[])) AS x (revision, style)
"""
_ON_ROUTES = """
SELECT style, sender, receiver, (
    SELECT count(*) FROM shipments
    WHERE (run_id, product_id, from_store_id, to_store_id) = (revision, style, sender, receiver))
FROM unnest(CAST(:revisions AS bigint[]), CAST(:styles AS text[]), CAST(:senders AS text[]),
            CAST(:receivers AS text[])) AS x (revision, style, sender, receiver)
"""
_FIND = """
SELECT product_id FROM style_sizes WHERE run_id = :run AND :name IN (size_id, style_id)
ORDER BY size_id <> :name, product_id LIMIT 1
"""
_NAMES = """
SELECT z.product_id, string_agg(concat_ws(' ', size_id, name), ' ') AS text
FROM style_sizes z JOIN products p ON p.product_id = z.size_id WHERE run_id = :run GROUP BY 1
"""


class Style(NamedTuple):
    stored_under: str
    revision: int
    product_id: str
    """Its label."""
    category: str | None
    department: str | None
    money_at_stake: float
    gain: float
    """Over holding its prices."""
    leftover_units: float | None
    price_changes: int
    shipments: int
    is_flagged: bool


class Part(NamedTuple):
    """A style's prices, or its transfers."""

    status: str
    lines: int
    """In the stores' files, which leave out what was rejected."""
    undecided: int
    """Of those lines."""


class WorkItem(NamedTuple):
    style: Style
    prices: Part
    transfers: Part
    status: str


def read_worklist(connection: Connection, run: Row[Any]) -> list[WorkItem]:
    """The planned styles, the most money at stake first."""
    rows = connection.execute(text(_STYLES), {"run": run.run_id, "first": run.first_run_id})
    styles = list(map(Style._make, rows.all()))
    revisions = {style.stored_under: style.revision for style in styles}
    standing = read_standing(connection, run, revisions)
    by_hand = _changes_set_by_hand(connection, revisions, standing)
    by_parcel = _lines_judged_by_parcel(connection, revisions, standing)
    items = []
    for key, style in zip(revisions, styles, strict=True):
        prices = _prices(style.price_changes, standing[key], by_hand.get(key))
        transfers = _transfers(style.shipments, standing[key], by_parcel.get(key, ()))
        status = min(prices.status, transfers.status, key=STATUSES.index)
        items.append(WorkItem(style, prices, transfers, status))
    return items


def find_style(connection: Connection, run: Row[Any], name: str) -> str | None:
    """The id that a product's or a style's plan is stored under, even if it has none."""
    return connection.scalars(text(_FIND), {"run": run.first_run_id, "name": name}).first()


def ids_and_names(connection: Connection, run: Row[Any]) -> dict[str, str]:
    """Of each style's products, as one text to search."""
    rows = connection.execute(text(_NAMES), {"run": run.first_run_id})
    return {row.product_id: row.text for row in rows}


def undecided_by_category(items: Collection[WorkItem]) -> list[tuple[str | None, int, float]]:
    """Each category with undecided styles, their count and their stake. The largest stake first."""
    stakes = defaultdict(list)
    for item in items:
        if item.status == "undecided":
            stakes[item.style.category].append(item.style.money_at_stake)
    return sorted(((name, len(own), sum(own)) for name, own in stakes.items()), key=lambda r: -r[2])


def _prices(changes: int, standing: Standing, by_hand: int | None) -> Part:
    verdict = standing.status("prices")
    if verdict == "rejected":
        return Part(verdict, 0, 0)
    if verdict == "proposed" and (undecided := changes - (by_hand or 0)):
        return Part("undecided", changes, undecided)
    if by_hand is not None:
        return Part("overridden", changes, 0)
    return Part("approved" if verdict == "approved" else "unchanged", changes, 0)


def _transfers(lines: int, standing: Standing, by_parcel: Sequence[tuple[str, int]]) -> Part:
    verdict = standing.status("transfers")
    if verdict == "rejected":
        return Part(verdict, 0, 0)
    undecided = lines if verdict == "proposed" else 0
    for own, count in by_parcel:
        undecided += count * ((own == "proposed") - (verdict == "proposed"))
    status = "undecided" if undecided else "approved" if lines else "unchanged"
    return Part(status, lines, undecided)


def _changes_set_by_hand(
    connection: Connection, revisions: dict[str, int], standing: dict[str, Standing]
) -> dict[str, int]:
    """For each style that has an override."""
    styles = [s for s, own in standing.items() if any(a.action == "override" for a in own.actions)]
    keys = {"styles": styles, "revisions": [revisions[style] for style in styles]}
    return {style: count or 0 for style, count in connection.execute(text(_SET_BY_HAND), keys)}


def _lines_judged_by_parcel(
    connection: Connection, revisions: dict[str, int], standing: dict[str, Standing]
) -> dict[str, list[tuple[str, int]]]:
    """For each style, the status and the count of its lines in each parcel that had a verdict."""
    judged = {
        (revisions[style], style, *action.route)
        for style, own in standing.items()
        for action in own.actions
        if action.route
    }
    found: dict[str, list[tuple[str, int]]] = defaultdict(list)
    if judged:
        columns = map(list, zip(*judged, strict=True))
        keys = dict(zip(("revisions", "styles", "senders", "receivers"), columns, strict=True))
        for style, sender, receiver, count in connection.execute(text(_ON_ROUTES), keys):
            found[style].append((standing[style].status("transfers", (sender, receiver)), count))
    return found

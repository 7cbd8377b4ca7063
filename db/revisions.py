"""The revisions that review actions make of a published plan, a style at a time."""

import importlib.metadata
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from sqlalchemy import BigInteger, Connection, Row, func, insert, literal, select, text, update

from core.planning.constraints import Route
from db.models.plans import ProductPlan, ReviewAction, Run, Shipment, StorePlan
from db.plans import Rows
from db.promises import record_promise
from db.runs import run_record

_NOT_INHERITED = ("run_id", "version", "started_at", "finished_at", "later_parcels")

_REVISIONS = """
SELECT p.product_id, p.run_id, p.value, stores.*, (
    SELECT json_agg(json_build_array(from_store_id, to_store_id, position, units) ORDER BY position)
    FROM shipments m WHERE (m.run_id, m.product_id) = (p.run_id, p.product_id))
FROM product_plans p, LATERAL (
    SELECT md5(json_agg((store_id, prices[1]::float8) ORDER BY store_id)
               FILTER (WHERE has_units)::text),
           bool_and(overridden)
    FROM store_plans s WHERE (s.run_id, s.product_id) = (p.run_id, p.product_id)) AS stores
WHERE p.first_run_id = :run AND p.product_id = ANY (:styles) AND p.value IS NOT NULL
ORDER BY p.run_id
"""
_PARCELS = """
SELECT from_store_id, to_store_id, array_agg(product_id) FILTER (WHERE status <> 'rejected'),
       array_agg(product_id)
FROM transfers WHERE run_id = :run AND (:every OR from_store_id = ANY (:senders)) GROUP BY 1, 2
"""


@dataclass(frozen=True)
class Revision:
    """What one plan for a style asks of the stores at this review, for comparing with another."""

    run_id: int
    value: Decimal
    prices: str | None
    """A digest of the price in each store that has units."""
    all_overridden: bool
    moves: Mapping[Route, Sequence[tuple[int, int]]]
    """Each size's position and units."""

    def asks(self, route: Route | None) -> object:
        """What it sends on this route or, with none, its prices."""
        return self.moves.get(route) if route else self.prices

    def asks_the_same(self, other: "Revision") -> bool:
        return (self.prices, self.moves) == (other.prices, other.moves)


@dataclass(frozen=True)
class ParcelContents:
    to_send: Collection[str]
    products: Collection[str]
    """With those that were rejected."""


def read_revisions(
    connection: Connection, first_run_id: int, styles: Collection[str]
) -> dict[str, list[Revision]]:
    """Oldest first. A style with no plan is left out."""
    found = defaultdict(list)
    rows = connection.execute(text(_REVISIONS), {"run": first_run_id, "styles": list(styles)})
    for style, run_id, value, prices, all_overridden, lines in rows:
        moves = defaultdict(list)
        for sender, receiver, position, units in lines or ():
            moves[sender, receiver].append((position, units))
        found[style].append(Revision(run_id, value, prices, all_overridden, dict(moves)))
    return dict(found)


def parcel_contents(
    connection: Connection, run_id: int, senders: Collection[str] | None = None
) -> dict[Route, ParcelContents]:
    parameters = {"run": run_id, "every": senders is None, "senders": list(senders or ())}
    return {
        (sender, receiver): ParcelContents(to_send or (), products)
        for sender, receiver, to_send, products in connection.execute(text(_PARCELS), parameters)
    }


def revised_since(connection: Connection, run: Row[Any], run_id: int) -> set[str]:
    """The styles that have been planned again since that run of the same plan."""
    revised = select(ProductPlan.product_id).filter_by(first_run_id=run.first_run_id)
    return set(connection.scalars(revised.where(ProductPlan.run_id > run_id)))


def made_by(connection: Connection, run_id: int) -> int | None:
    """The number of the action that made this run, which is the first to be recorded on it."""
    first = select(func.min(ReviewAction.action_number)).filter_by(run_id=run_id)
    return connection.scalar(first.where(ReviewAction.first_run_id != run_id))


def add_run(guard: Connection, run: Row[Any], *, on_trial: bool = False) -> Row[Any]:
    """A run that is `run` in all but the styles that it goes on to revise.

    It is published when `guard`, a `sole_run`, commits. One `on_trial` will be rolled back, so it
    uses up no number.
    """
    number = func.max(Run.run_id) + 1 if on_trial else func.nextval("plan_runs_run_id_seq")
    run_id = guard.scalars(select(number)).one()
    record = {name: value for name, value in run._asdict().items() if name not in _NOT_INHERITED}
    record |= {"run_id": run_id, "version": importlib.metadata.version("sellthrough")}
    guard.execute(insert(Run).values(record))
    return run_record(guard, run_id)


def finish_run(guard: Connection, run_id: int) -> None:
    record_promise(guard, run_id)
    guard.execute(update(Run).filter_by(run_id=run_id).values(finished_at=func.clock_timestamp()))


def write_revisions(
    guard: Connection, run: Row[Any], problems: Mapping[str, dict[str, Any]], rows: Rows
) -> None:
    """Store `rows`, the plans for these restated problems, as the styles' from this run on."""
    _supersede(guard, run, problems)
    rows.write(guard, run.run_id, run.first_run_id)
    for style, problem in problems.items():
        revision = update(ProductPlan).filter_by(run_id=run.run_id, product_id=style)
        guard.execute(revision.values(problem=problem))


def restore_revisions(guard: Connection, run: Row[Any], replaced_by: int) -> list[str]:
    """Put back, from this run on, the plans that an earlier run replaced. Gives their styles."""
    replaced = select(ProductPlan.run_id, ProductPlan.product_id).filter_by(
        first_run_id=run.first_run_id, replaced_by=replaced_by
    )
    styles = sorted(style for _, style in guard.execute(replaced))
    _supersede(guard, run, styles)
    own = {"run_id": literal(run.run_id, BigInteger), "replaced_by": literal(None, BigInteger)}
    wanted = replaced.subquery()
    for model in (ProductPlan, StorePlan, Shipment):
        columns = list(model.__table__.columns)
        copies = select(*(own.get(column.name, column) for column in columns)).where(
            model.run_id == wanted.c.run_id, model.product_id == wanted.c.product_id
        )
        guard.execute(insert(model).from_select([column.name for column in columns], copies))
    return styles


def _supersede(guard: Connection, run: Row[Any], styles: Collection[str]) -> None:
    latest = update(ProductPlan).filter_by(first_run_id=run.first_run_id, replaced_by=None)
    guard.execute(latest.where(ProductPlan.product_id.in_(styles)).values(replaced_by=run.run_id))

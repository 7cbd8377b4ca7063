"""The log of review actions, and what it says of each style.

A weekly run and its revisions share one list of actions. An action covers some styles and, of each,
its prices, its transfers, both, or its part in one parcel. Everything follows from that list:

- A line's status comes from the last action that covers it. The views apply the same rule.
- A style is planned under the constraints that its actions add up to.
- An approval lapses when a new plan changes something that it covers.
- Undoing takes the last action off the list.
- Running the week again copies the list.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from sqlalchemy import ARRAY, Connection, Row, Text, any_, func, insert, literal, select, update

from core.planning.constraints import Constraints, Route
from db.models.plans import ReviewAction as Log

Part = Literal["prices", "transfers"]
Status = Literal["proposed", "approved", "rejected"]


class Action(NamedTuple):
    """A row of the log: an action, as it bears on one product. `ReviewAction` has the meanings."""

    action_number: int
    run_id: int
    action: str
    product_id: str
    part: Part | None
    from_store_id: str | None
    to_store_id: str | None
    store_ids: list[str] | None
    price: Decimal | None
    in_bulk: bool
    carried: bool
    lapsed_in: int | None
    actor: str
    reason: str
    acted_at: datetime

    @property
    def route(self) -> Route | None:
        sender, receiver = self.from_store_id, self.to_store_id
        return None if sender is None or receiver is None else (sender, receiver)

    def covers(self, part: Part, route: Route | None = None) -> bool:
        return self.part in (None, part) and self.route in (None, route)

    def words(self, subject: str) -> str:
        """Such as: Ann rejected the prices of COAT ("Too early")."""
        verb = {"approve": "approved", "reject": "rejected"}.get(self.action)
        if self.action == "undo":
            did = f"took back a decision on {subject}"
        elif self.price is not None:
            did = f"set {subject} to {self.price:,}"
        elif self.route:
            did = f"{verb} the parcel from {self.from_store_id} to {self.to_store_id}"
        else:
            did = f"{verb} the {self.part} of {subject}" if self.part else f"{verb} {subject}"
        return f'{self.actor} {did} ("{self.reason}")'


@dataclass(frozen=True)
class Standing:
    """The actions in force on one style, oldest first, and the parcels refused to every style."""

    actions: Sequence[Action] = ()
    refused_routes: frozenset[Route] = frozenset()

    def ruling(self, part: Part, route: Route | None = None) -> Action | None:
        return next((each for each in reversed(self.actions) if each.covers(part, route)), None)

    def status(self, part: Part, route: Route | None = None) -> Status:
        """Without a route, the status of transfers is the verdict on them all."""
        ruling = self.ruling(part, route)
        if ruling is None or ruling.action == "override" or ruling.lapsed_in:
            return "proposed"
        return "approved" if ruling.action == "approve" else "rejected"

    @property
    def has_approval(self) -> bool:
        """Whether any part of the style, or of a parcel, stands approved."""
        routes = {None, *(each.route for each in self.actions)}
        statuses = {self.status("prices"), *(self.status("transfers", route) for route in routes)}
        return "approved" in statuses

    @property
    def constraints(self) -> Constraints:
        """Rejecting one part replans the other. Rejecting both leaves nothing to replan."""
        prices, transfers = self.status("prices"), self.status("transfers")
        rejected = prices == transfers == "rejected"
        fixed = {
            store: float(each.price)
            for each in self.actions
            if each.price is not None
            for store in each.store_ids or ()
        }
        return Constraints(
            fixed_prices=fixed,
            hold_prices=prices == "rejected" and not rejected,
            no_transfers=transfers == "rejected" and not rejected,
            refused_routes=self.refused_routes,
            rejected=rejected,
        )


def standing_of(actions: Iterable[Action], styles: Iterable[str]) -> dict[str, Standing]:
    """`actions` are those in force, oldest first. They include every action on a parcel."""
    by_product, verdicts = defaultdict(list), {}
    for each in actions:
        by_product[each.product_id].append(each)
        if each.route:
            verdicts[each.route] = each.action
    refused = frozenset(route for route, action in verdicts.items() if action == "reject")
    return {style: Standing(by_product[style], refused) for style in styles}


def actions_in_force(
    connection: Connection, run: Row[Any], products: Collection[str] | None = None
) -> list[Action]:
    """Oldest first. With `products`, only those on them or on a parcel."""
    wanted = [] if products is None else [_among(products) | Log.from_store_id.is_not(None)]
    return _read(connection, *_in_force(run), *wanted)


def read_standing(
    connection: Connection, run: Row[Any], styles: Collection[str]
) -> dict[str, Standing]:
    """By the id that each style is stored under. Every action has a row for that product."""
    return standing_of(actions_in_force(connection, run, styles), styles)


def standing_when_run(
    connection: Connection, first_run_id: int, styles: Collection[str]
) -> dict[str, Standing]:
    """What the weekly run was planned under: the actions carried over to it."""
    carried = _read(connection, Log.first_run_id == first_run_id, Log.carried, _among(styles))
    return standing_of(carried, styles)


def last_action(connection: Connection, run: Row[Any]) -> list[Action]:
    """The rows of the action that an undo would take back; none if there is no such action."""
    return _read(connection, *_in_force(run), Log.action_number == last_in_force(connection, run))


def last_in_force(connection: Connection, run: Row[Any]) -> int | None:
    """The number of that action."""
    return connection.scalar(select(func.max(Log.action_number)).where(*_in_force(run)))


def actions_after(connection: Connection, run: Row[Any], number: int) -> list[Action]:
    """All that was done to this plan after that action, undone or not. Oldest first."""
    return _read(connection, Log.first_run_id == run.first_run_id, Log.action_number > number)


def last_number(connection: Connection) -> int:
    return connection.scalar(select(func.max(Log.action_number))) or 0


def record(
    connection: Connection, first_run_id: int, actions: Sequence[Action], **columns: Any
) -> None:
    if actions:
        rows = [{**each._asdict(), "first_run_id": first_run_id, **columns} for each in actions]
        connection.execute(insert(Log), rows)


def record_costs(connection: Connection, number: int, costs: Mapping[str, Decimal]) -> None:
    for product_id, cost in costs.items():
        row = update(Log).filter_by(action_number=number, product_id=product_id)
        connection.execute(row.values(cost=cost))


def mark_undone(connection: Connection, run: Row[Any], number: int) -> None:
    """From this run on. The rows that these were copied from are the record, so they say so too."""
    ours = (Log.first_run_id == run.first_run_id) | ~Log.carried
    rows = update(Log).where(Log.action_number == number, ours)
    connection.execute(rows.values(undone_in=run.run_id))


def lapse_approvals(
    connection: Connection, run: Row[Any], products: Collection[str], number: int | None = None
) -> None:
    """From this run on: one action's approvals of these products, or all of them."""
    rows = update(Log).where(*_in_force(run), _among(products), Log.action == "approve")
    rows = rows if number is None else rows.where(Log.action_number == number)
    connection.execute(rows.where(Log.lapsed_in.is_(None)).values(lapsed_in=run.run_id))


def revive_approvals(connection: Connection, run: Row[Any], lapsed_in: int) -> None:
    """The plans that they were given on have been put back."""
    rows = update(Log).filter_by(first_run_id=run.first_run_id, lapsed_in=lapsed_in)
    connection.execute(rows.values(lapsed_in=None))


def _in_force(run: Row[Any]) -> list[Any]:
    return [
        Log.first_run_id == run.first_run_id,
        Log.run_id <= run.run_id,
        Log.action != "undo",
        Log.undone_in.is_(None) | (Log.undone_in > run.run_id),
    ]


def _among(products: Collection[str]) -> Any:
    return Log.product_id == any_(literal(list(products), ARRAY(Text)))


def _read(connection: Connection, *conditions: Any) -> list[Action]:
    columns = select(*(getattr(Log, name) for name in Action._fields))
    rows = connection.execute(columns.where(*conditions).order_by(Log.action_id))
    return [Action(*row) for row in rows]

"""What every review action has: a signature, what its author saw, and a turn at the plan."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Engine, Row, func, select

from core.errors import SellthroughError
from db.decisions import Action, actions_after, last_number
from db.models.plans import Run
from db.plans import by_style, planned_products
from db.revisions import revised_since
from db.runs import finished_run, sole_run
from db.upkeep import bring_up_to_date
from flows.config.section import suggestion
from flows.review.outdated_report import mark_outdated


@dataclass(frozen=True)
class Signature:
    """Who acted, and why."""

    actor: str
    reason: str

    def __post_init__(self) -> None:
        if not (self.actor.strip() and self.reason.strip()):
            raise SellthroughError("An action is recorded with who and why. Neither may be blank.")


@dataclass(frozen=True)
class Seen:
    """The plan as someone saw it. What has been done since to other styles does not matter."""

    run_id: int
    action_number: int | None = None
    """The last action by then. Without it, verdicts since are not looked for."""

    @classmethod
    def now(cls, connection: Connection) -> "Seen":
        """Take it in the same snapshot as what is shown."""
        return cls(finished_run(connection).run_id, last_number(connection))


class Stale(SellthroughError):
    """What was seen is no longer so, and nothing was recorded. The message says who did what."""


class Review:
    """One action's turn at the current plan. A style goes by the id that it is stored under."""

    def __init__(self, connection: Connection, signature: Signature, seen: Seen) -> None:
        self.connection, self.signature, self.seen = connection, signature, seen
        self.run = finished_run(connection)
        require_same_plan(connection, self.run, seen)
        self.number = last_number(connection) + 1
        self.time: datetime = connection.scalars(select(func.clock_timestamp())).one()
        self.products = planned_products(connection, self.run.run_id)
        self.style_of = {product.product_id: product.stored_under for product in self.products}
        self.sizes = by_style(self.products)

    def label(self, style: str) -> str:
        return self.sizes[style][0].label

    def styles_of(self, products: Iterable[str]) -> list[str]:
        """Of those that have a plan."""
        return sorted({self.style_of[each] for each in products if each in self.style_of})

    def entry(self, action: str, product_id: str, **details: Any) -> Action:
        """A row of this action for the log."""
        row: dict[str, Any] = dict.fromkeys(Action._fields) | vars(self.signature)
        row |= {"action_number": self.number, "run_id": self.run.run_id, "acted_at": self.time}
        row |= {"action": action, "product_id": product_id, "in_bulk": False, "carried": False}
        return Action(**row | details)

    def entries(self, action: str, styles: Iterable[str], **details: Any) -> list[Action]:
        """One for each size."""
        sizes = (size for style in styles for size in self.sizes[style])
        return [self.entry(action, size.product_id, **details) for size in sizes]

    def require_planned(self, kind: str, names: Sequence[str], known: Iterable[str | None]) -> None:
        planned = set(filter(None, known))
        for name in names:
            if name not in planned:
                advice = f" {suggestion(name, sorted(planned))}" if planned else ""
                raise SellthroughError(
                    f'Run {self.run.run_id} has no plan for {kind} "{name}".{advice}'
                )

    def require_products(self, names: Sequence[str]) -> None:
        """An action may name a product by its own id or by its style's."""
        ids = (name for each in self.products for name in (each.product_id, each.style_id))
        self.require_planned("product", names, ids)

    def require_as_seen(self, styles: Collection[str]) -> None:
        """None has been planned again since it was seen, or been decided on.

        One's own decisions count too: two people may share a name, and a form may be sent twice.
        """
        seen, wanted = self.seen, set(styles)
        revised = revised_since(self.connection, self.run, seen.run_id) & wanted
        if seen.action_number is None and not revised:
            return
        news = {
            each.product_id: each
            for each in actions_after(self.connection, self.run, seen.action_number or 0)
            if each.product_id in revised
            or (each.product_id in wanted and seen.action_number is not None)
        }
        if stale := sorted(revised | news.keys()):
            told = [
                news[style].words(self.label(style))
                if style in news
                else f"{self.label(style)} was planned again"
                for style in stale[:5]
            ]
            more = f"; and {len(stale) - len(told):,} more changed" if stale[len(told) :] else ""
            raise Stale(
                f"Since you saw run {seen.run_id}, {'; '.join(dict.fromkeys(told))}{more}. "
                "Nothing was recorded. Look at the plan as it is now, and decide again."
            )


def require_same_plan(connection: Connection, current: Row[Any], seen: Seen) -> None:
    weekly = select(Run.first_run_id).filter_by(run_id=seen.run_id)
    if connection.scalar(weekly) != current.first_run_id:
        raise Stale(
            f"Run {seen.run_id} is not the current plan: run {current.run_id}, for "
            f"{current.as_of}, is. Nothing was recorded. Look at that plan, and decide again."
        )


@contextmanager
def reviewing(
    engine: Engine, signature: Signature, seen: Seen | None, wait: bool, *, dry_run: bool = False
) -> Iterator[Review]:
    """All that is done in the block is recorded together, or not at all.

    By default, what was seen is the plan that is current before any wait for a run.
    """
    if seen is None:
        with engine.connect() as connection:
            seen = Seen(finished_run(connection).run_id)
    with sole_run(engine, wait=wait) as connection:
        review = Review(connection, signature, seen)
        yield review
        changed = not dry_run and last_number(connection) == review.number
        if dry_run:
            connection.rollback()
        else:
            bring_up_to_date(connection)
    if changed:
        mark_outdated(review.run.run_id)

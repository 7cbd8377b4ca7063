"""Recording an action, and bringing the plan and its approvals into line with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

from sqlalchemy import Row

from core.planning.constraints import Route
from db import decisions
from db.decisions import Action, Part, Standing
from db.revisions import Revision, add_run, finish_run, read_revisions
from flows.review.actions import Review
from flows.review.replanning import replan
from flows.weekly.checks.budgets import over_budget


@dataclass(frozen=True)
class Effects:
    """What an action did to the plan. Styles go by their labels."""

    run_id: int
    """The current run: a new one, if any style's plan was changed."""
    replanned: list[str] = field(default_factory=list)
    gain: Decimal = Decimal(0)
    """The change in their expected net revenue."""
    lapsed: list[str] = field(default_factory=list)
    """Those whose approval has lapsed, because what was approved has changed."""
    over_budget: list[str] = field(default_factory=list)
    """A sentence for each budget that the plan now exceeds."""


def enact(review: Review, entries: Sequence[Action], *, on_trial: bool = False) -> Effects:
    """Log a verdict or an override, and replan the styles whose constraints it changes."""
    connection, run = review.connection, review.run
    styles = review.styles_of(entry.product_id for entry in entries)
    review.require_as_seen(styles)
    in_force = decisions.actions_in_force(connection, run, styles)
    before = decisions.standing_of(in_force, styles)
    after = decisions.standing_of([*in_force, *entries], styles)
    overridden = any(entry.action == "override" for entry in entries)
    changed = styles if overridden else _to_replan(review, before, after)
    if not changed:
        decisions.record(connection, run.first_run_id, entries)
        return Effects(run.run_id, over_budget=over_budget(connection, run.run_id))

    run = add_run(connection, run, on_trial=on_trial)
    decisions.record(connection, run.first_run_id, entries, run_id=run.run_id)
    replan(review, run, changed)
    revisions, lapsed = read_revisions(connection, run.first_run_id, changed), []
    for style in changed:
        sizes = [size.product_id for size in review.sizes[style]]
        numbers = _overtaken(after[style], revisions[style], review.number)
        for number in numbers:
            decisions.lapse_approvals(connection, run, sizes, number)
        lapsed += [style] if numbers else []
    return publish(review, run, changed, lapsed)


def publish(review: Review, run: Row[Any], styles: Sequence[str], lapsed: Sequence[str]) -> Effects:
    """End the run that has revised these styles."""
    revisions = read_revisions(review.connection, run.first_run_id, styles).values()
    finish_run(review.connection, run.run_id)
    return Effects(
        run.run_id,
        replanned=[review.label(style) for style in styles],
        gain=sum((now.value - was.value for *_, was, now in revisions), Decimal(0)),
        lapsed=[review.label(style) for style in lapsed],
        over_budget=over_budget(review.connection, run.run_id),
    )


def _to_replan(
    review: Review, before: dict[str, Standing], after: dict[str, Standing]
) -> list[str]:
    """Those with new constraints, unless all that is new is to refuse transfers that they lack."""
    changed = [style for style in after if before[style].constraints != after[style].constraints]
    stopped = [
        style
        for style in changed
        if replace(before[style].constraints, no_transfers=True) == after[style].constraints
    ]
    revisions = read_revisions(review.connection, review.run.first_run_id, stopped)
    return [style for style in changed if style not in revisions or revisions[style][-1].moves]


def _overtaken(standing: Standing, revisions: Sequence[Revision], own_number: int) -> set[int]:
    """The numbers of the approvals that cover something which the last revision has changed.

    The action that caused it may itself be an approval, which reverses a refusal. That stands as
    long as it brings back something that was published before, and so could be seen.
    """
    *earlier, now = revisions
    lines: list[tuple[Part, Route | None]] = [("prices", None)]
    lines += [("transfers", route) for route in {*earlier[-1].moves, *now.moves}]
    numbers = set()
    for part, route in lines:
        if standing.status(part, route) == "approved" and (ruling := standing.ruling(part, route)):
            seen = earlier if ruling.action_number == own_number else earlier[-1:]
            if all(each.asks(route) != now.asks(route) for each in seen):
                numbers.add(ruling.action_number)
    return numbers

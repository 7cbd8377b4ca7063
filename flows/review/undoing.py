"""Taking back the last review action, whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Engine, Row

from core.errors import SellthroughError
from db import decisions
from db.decisions import Action
from db.revisions import add_run, made_by, read_revisions, restore_revisions
from flows.review.actions import Review, Seen, Signature, Stale, reviewing
from flows.review.effects import Effects, publish
from flows.review.replanning import replan
from flows.weekly.checks.budgets import over_budget
from flows.wording import counted


@dataclass(frozen=True)
class Undone:
    action: str
    """Who had done what, in words."""
    effects: Effects


def undo(
    engine: Engine, signature: Signature, *, seen: Seen | None = None, wait: bool = True
) -> Undone:
    """Take back the last action in force on the current plan, whoever took it.

    Raises `Stale` if another has been taken or undone since `seen`, so that the wrong one never is.
    """
    if seen is None:
        with engine.connect() as connection:
            seen = Seen.now(connection)
    with reviewing(engine, signature, seen, wait) as review:
        connection, run = review.connection, review.run
        if seen.action_number is not None and (
            since := decisions.actions_after(connection, run, seen.action_number)
        ):
            latest = [each for each in since if each.action_number == since[-1].action_number]
            raise Stale(f"Since you looked, {_in_words(review, latest)}. Nothing was undone.")
        if not (rows := decisions.last_action(connection, run)):
            raise SellthroughError(f"There is nothing to undo in the plan for {run.as_of}.")
        if made_by(connection, rows[0].run_id) == rows[0].action_number:
            effects = _restore(review, rows)
        else:
            effects = _replan_without(review, rows)
        return Undone(_in_words(review, rows), effects)


def _restore(review: Review, rows: Sequence[Action]) -> Effects:
    """The action replanned some styles, whose earlier plans are still stored."""
    connection, made = review.connection, rows[0].run_id
    run = add_run(connection, review.run)
    _record(review, run, rows)
    decisions.revive_approvals(connection, run, lapsed_in=made)
    return publish(review, run, restore_revisions(connection, run, replaced_by=made), [])


def _replan_without(review: Review, rows: Sequence[Action]) -> Effects:
    """An action that was carried over shaped the weekly run, so there is no plan to go back to."""
    connection, run, number = review.connection, review.run, rows[0].action_number
    styles = review.styles_of(row.product_id for row in rows if row.carried)
    in_force = decisions.actions_in_force(connection, run, styles)
    before = decisions.standing_of(in_force, styles)
    after = decisions.standing_of((a for a in in_force if a.action_number != number), styles)
    changed = [style for style in styles if before[style].constraints != after[style].constraints]
    if not changed:
        _record(review, run, rows)
        return Effects(run.run_id, over_budget=over_budget(review.connection, run.run_id))

    run = add_run(connection, run)
    _record(review, run, rows)
    replan(review, run, changed)
    revisions = read_revisions(connection, run.first_run_id, changed)
    differing = [style for style, (*_, was, now) in revisions.items() if not now.asks_the_same(was)]
    sizes = [size.product_id for style in differing for size in review.sizes[style]]
    decisions.lapse_approvals(connection, run, sizes)
    return publish(review, run, changed, [s for s in differing if after[s].has_approval])


def _record(review: Review, run: Row[Any], rows: Sequence[Action]) -> None:
    number = rows[0].action_number
    decisions.mark_undone(review.connection, run, number)
    entries = [
        review.entry("undo", product) for product in dict.fromkeys(r.product_id for r in rows)
    ]
    decisions.record(review.connection, run.first_run_id, entries, run_id=run.run_id, undoes=number)


def _in_words(review: Review, rows: Sequence[Action]) -> str:
    products = {row.product_id for row in rows}
    styles = review.styles_of(products)
    subject = review.label(styles[0]) if len(styles) == 1 else counted(len(products), "product")
    alike = len({(row.part, row.route) for row in rows}) == 1
    if not alike and rows[0].route:
        parcels = counted(len({row.route for row in rows}), "parcel")
        subject = f"{parcels} with {subject}"
    whole = rows[0]._replace(part=None, from_store_id=None, to_store_id=None)
    return (rows[0] if alike else whole).words(subject)

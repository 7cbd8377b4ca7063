"""Carrying a week's decisions over to another run of the same week, a what-if included."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Engine, Row, select

from core.planning.constraints import Route
from db import decisions
from db.decisions import Standing
from db.models.plans import StorePlan
from db.plans import PlannedProduct, by_style, fitted_products
from db.revisions import read_revisions
from db.runs import published_for, run_record
from flows.weekly.checks.finding import Finding, passed, warning
from flows.wording import counted, named

Styles = Mapping[str, Sequence[PlannedProduct]]


def carry_decisions(engine: Engine, run_id: int) -> None:
    """Copy the actions in force to a run that has been fitted, so that it plans under them.

    Each goes to the style as it is now, which may have gained a size. Those that cannot apply are
    copied too, in case they can in a later run.
    """
    with engine.begin() as connection:
        earlier = published_for(connection, run_record(connection, run_id).as_of)
        if not (earlier and (actions := decisions.actions_in_force(connection, earlier))):
            return
        products = {each.product_id: each for each in fitted_products(connection, run_id)}
        priced_together, judged_together = by_style(products.values()), defaultdict(list)
        for each in products.values():
            judged_together[each.style_id or each.product_id].append(each)
        copies = {}
        for action in actions:
            own = products[action.product_id]
            sizes = priced_together[own.stored_under]
            if action.action == "reject" and not action.route:
                sizes = judged_together[own.style_id or own.product_id]
            for size in sizes:
                copy = action._replace(product_id=size.product_id, run_id=run_id, carried=True)
                copies[action.action_number, size.product_id, action.route] = copy
        decisions.record(connection, run_id, list(copies.values()))


def settle_decisions(guard: Connection, run_id: int) -> Finding:
    """Once the run is planned: lapse the approvals of what has changed, and say what carried."""
    run = run_record(guard, run_id)
    earlier, actions = published_for(guard, run.as_of), decisions.actions_in_force(guard, run)
    if not (earlier and actions):
        return passed("There are no earlier decisions on this review to carry over.")
    styles = by_style(fitted_products(guard, run_id))
    standing = {s: own for s, own in decisions.standing_of(actions, styles).items() if own.actions}
    revisions = read_revisions(guard, run_id, standing)
    before = read_revisions(guard, earlier.first_run_id, revisions)
    were = by_style(fitted_products(guard, earlier.first_run_id))
    changed = {
        style
        for style in standing
        if style not in before
        or not revisions[style][-1].asks_the_same(before[style][-1])
        or _ids(styles[style]) != _ids(were[style])
    }
    decisions.lapse_approvals(guard, run, [size for s in changed for size in _ids(styles[s])])

    planned = {style: own for style, own in standing.items() if style in revisions}
    sentences = [_carried(earlier, planned, styles, changed)]
    if lapsed := [styles[s][0].label for s in planned if s in changed and planned[s].has_approval]:
        sentences.append(
            f"No longer approved, since the prices or transfers have changed: {named(lapsed)}."
        )
    if void := _without_effect(guard, run_id, standing, planned, styles):
        sentences.append(f"Cannot apply: {named(void)}.")
    return warning(" ".join(sentences))


def _ids(sizes: Sequence[PlannedProduct]) -> list[str]:
    return [size.product_id for size in sizes]


def _carried(
    earlier: Row[Any], standing: Mapping[str, Standing], styles: Styles, changed: Collection[str]
) -> str:
    kinds: dict[str, list[str]] = {"rejection": [], "override": [], "approval": []}
    routes: set[Route] = set()
    for style, own in standing.items():
        label, constraints = styles[style][0].label, own.constraints
        routes |= constraints.refused_routes
        if constraints.hold_prices or constraints.stays_put:
            part = "'s prices" * constraints.hold_prices + "'s transfers" * constraints.no_transfers
            kinds["rejection"].append(label + part)
        if constraints.fixed_prices and own.status("prices") != "rejected":
            kinds["override"].append(label)
        if own.has_approval and style not in changed:
            kinds["approval"].append(label)
    kinds["refused parcel"] = [f"{sender} to {receiver}" for sender, receiver in sorted(routes)]
    told = [
        f"{counted(len(names), kind)} ({named(names)})" for kind, names in kinds.items() if names
    ]
    return f"Carried over from run {earlier.run_id}: {'; '.join(told) or 'no decision'}."


def _without_effect(
    connection: Connection,
    run_id: int,
    standing: Mapping[str, Standing],
    planned: Collection[str],
    styles: Styles,
) -> list[str]:
    """Each decision on a style, or override in a store, that the run has no plan for."""
    overridden = defaultdict(set)
    fixed = select(StorePlan.product_id, StorePlan.store_id).filter_by(overridden=True)
    for style, store in connection.execute(fixed.filter_by(run_id=run_id)):
        overridden[style].add(store)
    void = []
    for style, own in standing.items():
        label, constraints = styles[style][0].label, own.constraints
        if style not in planned:
            void.append(f"{own.actions[-1].words(label)} but it now has no plan")
        elif not constraints.hold_prices:
            missing = sorted(constraints.fixed_prices.keys() - overridden[style])
            void += [f"the override of {label} in {s} as it has no plan there" for s in missing]
    return void

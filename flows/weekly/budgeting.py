"""Planning a run's styles within `[budget]`: the core's allocation, fed from the database."""

import ctypes
import functools
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection

from core.demand import Catalogue
from core.errors import SellthroughError
from core.model.problem import Commitment, Problem
from core.planning.budget.allocation import (
    Allocation,
    Answer,
    Asked,
    allocate,
    broken_alone,
    plan_each_alone,
    used_alone,
)
from core.planning.budget.costs import Cost
from core.planning.budget.limits import Limit, Measure
from core.planning.budget.styles import Style, Unbudgeted, seed_for
from core.planning.budget.table import Group
from core.transfers.parcels import Dispatch
from db import budgets as stored
from db.plans import StoredProblem, fitted_products, refresh_statistics
from flows.config import Config
from flows.config.budget import BudgetSettings
from flows.terms import require_known
from flows.weekly.plan_rows import tickets_of
from flows.weekly.stored_styles import StoredStyles

StorePlans = Callable[[Mapping[str, Dispatch], Mapping[str, Commitment]], None]
_Member = tuple[stored.StyleFacts, Dispatch | None]


def check_budget_names(budget: BudgetSettings, catalogue: Catalogue) -> None:
    """A budget under a misspelt name would otherwise limit nothing."""
    require_known(
        "budget.category", "category", budget.category, set(filter(None, catalogue.category))
    )
    styles_named = defaultdict(set)
    for product, style in enumerate(catalogue.style_of):
        style_id = catalogue.style_ids[product] if catalogue.style_ids else None
        for name in filter(None, (catalogue.product_ids[product], style_id)):
            styles_named[name].add(style)
    group_of: dict[int, str] = {}
    for group, names in budget.same_discount.items():
        require_known(f'budget.same_discount."{group}"', "product", names, styles_named)
        for name, style in ((each, s) for each in names for s in styles_named[each]):
            if group_of.setdefault(style, group) != group:
                raise SellthroughError(
                    f'budget.same_discount: the style of "{name}" is in both "{group_of[style]}" '
                    f'and "{group}". Join them into one.'
                )


def plan_within_budget(
    styles: StoredStyles,
    config: Config,
    dispatches: Mapping[str, Dispatch],
    store_plans: StorePlans,
) -> Allocation:
    """Store the styles' plans, and what each limit cost.

    Keeping one limit can break another that the styles' own plans kept. So the stored plan is
    measured in the views, and chosen again if need be: with those limits too, and then with all.
    """
    reading, writing, run_id = styles.access.reading, styles.access.writing, styles.access.run_id
    limits, groups = config.budget.limits(), _groups(reading, run_id, config.budget)
    grouped = {style for group in groups.values() for style in group}
    facts = stored.style_facts(reading, run_id)

    def workers(
        work: Callable[[Sequence[Style], Asked], Answer],
        jobs: Mapping[Group, Asked],
        description: str,
    ) -> dict[Group, Answer]:
        with_members = {
            group: ([(facts[style], dispatches.get(style)) for style in group], asked)
            for group, asked in jobs.items()
        }
        on_styles = functools.partial(_on_styles, work, config.policy, config.seed)
        return styles.each(on_styles, with_members, description)

    # Those that share parcels may have to pay for the others' part in them.
    concerned = [
        style
        for style in styles.remaining()
        if dispatches or style in grouped or any(x.covers(facts[style].category) for x in limits)
    ]
    alone = plan_each_alone(concerned, workers)
    binding = broken_alone(limits, alone)
    for tries_left in (2, 1, 0):
        with _no_standard_output():
            allocation = allocate(alone, limits, binding, groups, workers, own_plans=tries_left > 0)
        store_plans({**dispatches, **allocation.dispatches}, allocation.commitments)
        refresh_statistics(writing)
        stored.store_limits(writing, run_id, [_row(each, alone, allocation) for each in limits])
        standing = zip(limits, stored.read_budgets(writing, run_id), strict=True)
        broken = {limit for limit, row in standing if row.met is False and not row.out_of_reach}
        if not broken:
            break
        binding |= broken if tries_left > 1 else set(limits)
    return allocation


def store_allocation(writing: Connection, run_id: int, allocation: Allocation) -> None:
    """Once the plans that follow from it are known to stand."""
    stored.store_commitments(writing, run_id, allocation.commitments)
    if (curve := allocation.curve) is not None:
        at = stored.planned_point(writing, run_id, curve.measure.key)
        points = [
            stored.CurvePoint(
                at.measure, at.spend + spend, at.revenue + value, max(at.leftover + left, 0)
            )
            for spend, value, left in zip(*(part.tolist() for part in curve[1:]), strict=True)
        ]
        stored.store_choice(writing, run_id, allocation.value, allocation.bound, points)


@contextmanager
def _no_standard_output() -> Iterator[None]:
    """The HiGHS in scipy 1.17 prints a line for its own developers, which no option turns off."""
    kept, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
        os.close(nowhere)


def _groups(reading: Connection, run_id: int, budget: BudgetSettings) -> dict[str, list[str]]:
    """Each group's styles, by the ids that they are stored under."""
    products = fitted_products(reading, run_id) if budget.same_discount else []
    group_of = {name: group for group, names in budget.same_discount.items() for name in names}
    found = defaultdict(set)
    for product in products:
        for name in {product.product_id, product.style_id} & group_of.keys():
            found[group_of[name or ""]].add(product.stored_under)
    return {group: sorted(styles) for group, styles in found.items()}


def _row(limit: Limit, alone: Mapping[str, Unbudgeted], allocation: Allocation) -> dict[str, Any]:
    price, cost, out_of_reach = allocation.costs.get(limit, Cost())
    used: float | None = used_alone(limit, alone)[0]
    if limit.measure is Measure.SELL_THROUGH:
        supply = sum(plan.supply for plan in alone.values() if limit.covers(plan.category))
        used, price = 1 - (used or 0) / supply if supply else None, price and price * supply / 100
    return {
        "category": limit.category,
        "name": limit.measure.key,
        "limit_value": Decimal(f"{limit.amount:.15g}"),
        "unbudgeted": used and round(used, 4),
        "shadow_price": price and round(price, 6),
        "cost": round(cost, 2),
        "out_of_reach": out_of_reach,
    }


def _on_styles(
    work: Callable[[Sequence[Style], Asked], Answer],
    policy: str,
    seed: int,
    group: Sequence[StoredProblem],
    job: tuple[Sequence[_Member], Asked],
) -> Answer:
    (members, asked), styles = job, []
    for each, (facts, dispatch) in zip(group, members, strict=True):
        problem = Problem.model_validate_json(each.problem_json)
        style = Style(
            each.product_id,
            problem,
            *facts,
            policy=policy,
            seed=seed_for(each.product_id, seed),
            tickets=tickets_of(each, problem),
            dispatch=dispatch,
            constraints=each.constraints,
        )
        styles.append(style)
    return work(styles, asked)

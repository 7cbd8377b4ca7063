"""Planning a run's styles within `[budget]`: the core's allocation, fed from the database."""

import ctypes
import functools
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, NamedTuple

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
from db.models import plans as tables
from db.plans import (
    Rows,
    StoredProblem,
    count_stores,
    fitted_products,
    read_problems,
    refresh_statistics,
)
from flows.batches import in_batches, map_batches
from flows.config import Config
from flows.config.budget import BudgetSettings
from flows.terms import require_known
from flows.weekly.isolation import reason_for
from flows.weekly.plan_rows import tickets_of

StorePlans = Callable[[Sequence[str], Mapping[str, Dispatch], Mapping[str, Commitment]], None]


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
    reading: Connection,
    writing: Connection,
    run_id: int,
    config: Config,
    styles: Sequence[str],
    dispatches: Mapping[str, Dispatch],
    store_plans: StorePlans,
) -> None:
    """Store the styles' plans, and what each limit cost.

    Keeping one limit can break another that the styles' own plans kept. So the stored plan is
    measured in the views, and chosen again if need be: with those limits too, and then with all.
    """
    limits, groups = config.budget.limits(), _groups(reading, run_id, config.budget)
    workers = _Workers(reading, run_id, config, dispatches)
    grouped = {style for group in groups.values() for style in group}
    facts = workers.facts
    covered = [
        s for s in styles if s in grouped or any(x.covers(facts[s].category) for x in limits)
    ]
    # Those that share parcels may have to pay for the others' part in them.
    alone = plan_each_alone(styles if dispatches else covered, workers)
    binding = broken_alone(limits, alone)
    for tries_left in (2, 1, 0):
        with _no_standard_output():
            allocation = allocate(alone, limits, binding, groups, workers, own_plans=tries_left > 0)
        with writing.begin_nested() as attempt:
            planned = [style for style in styles if style not in workers.failures]
            store_plans(planned, {**dispatches, **allocation.dispatches}, allocation.commitments)
            refresh_statistics(writing)
            stored.store_limits(writing, run_id, [_row(each, alone, allocation) for each in limits])
            standing = zip(limits, stored.read_budgets(writing, run_id), strict=True)
            broken = {limit for limit, row in standing if row.met is False and not row.out_of_reach}
            if not (broken and tries_left):
                break
            attempt.rollback()
        binding |= broken if tries_left > 1 else set(limits)

    rows = Rows()
    for style, reason in workers.failures.items():
        rows.add_one(tables.ProductPlan, style, reason=reason)
    rows.write(writing, run_id)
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


class _Stored(NamedTuple):
    problem: StoredProblem
    facts: stored.StyleFacts
    dispatch: Dispatch | None


class _Workers:
    """The run's batches, as `allocation.Workers`. A group that fails gets no plan."""

    def __init__(
        self, reading: Connection, run_id: int, config: Config, dispatches: Mapping[str, Dispatch]
    ) -> None:
        self._reading, self._run_id, self._config = reading, run_id, config
        self._dispatches, self.facts = dispatches, stored.style_facts(reading, run_id)
        self.failures: dict[str, str] = {}

    def __call__(
        self,
        work: Callable[[Sequence[Style], Asked], Answer],
        jobs: Mapping[Group, Asked],
        description: str,
    ) -> dict[Group, Answer]:
        def read(batch: Sequence[Group]) -> list[tuple[list[_Stored], Asked]]:
            problems = read_problems(self._reading, self._run_id, [s for g in batch for s in g])
            found = {
                (s := each.product_id): _Stored(each, self.facts[s], self._dispatches.get(s))
                for each in problems
            }
            return [([found[style] for style in group], jobs[group]) for group in batch]

        config, batches = self._config, in_batches(list(jobs), count_stores(self._reading))
        each_batch = functools.partial(_work_through, work, config.policy, config.seed)
        results = map_batches(
            each_batch, map(read, batches), config.compute, description, len(batches)
        )
        answers: dict[Group, Answer] = {}
        for done, failed in results:
            answers |= done
            self.failures |= failed
        return answers


def _work_through(
    work: Callable[[Sequence[Style], Asked], Answer],
    policy: str,
    seed: int,
    batch: Sequence[tuple[Sequence[_Stored], Asked]],
) -> tuple[dict[Group, Answer], dict[str, str]]:
    answers: dict[Group, Answer] = {}
    failures: dict[str, str] = {}
    for members, asked in batch:
        group = tuple(member.problem.product_id for member in members)
        try:
            answers[group] = work([_style(member, policy, seed) for member in members], asked)
        except Exception as error:
            failures |= dict.fromkeys(group, reason_for("planned", error))
    return answers, failures


def _style(member: _Stored, policy: str, seed: int) -> Style:
    name, problem = (
        member.problem.product_id,
        Problem.model_validate_json(member.problem.problem_json),
    )
    return Style(
        name,
        problem,
        *member.facts,
        policy=policy,
        seed=seed_for(name, seed),
        tickets=tickets_of(member.problem, problem),
        dispatch=member.dispatch,
        constraints=member.problem.constraints,
    )

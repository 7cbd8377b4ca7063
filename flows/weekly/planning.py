"""Planning a run's stored problems in batches, with their parcels chosen together if need be."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from sqlalchemy import Connection

from core.model.problem import Commitment, Problem
from core.planning.budget.styles import seed_for
from core.planning.fulfilment import plan_with_fulfilment, pool_demand
from core.planning.outcomes import Outlook
from core.planning.plan import ProductPlan, plan_product, value_moves
from core.transfers.parcels import Dispatch, choose_parcels
from core.transfers.style_moves import StyleMoves
from db.models import plans as tables
from db.plans import (
    Rows,
    StoredProblem,
    count_stores,
    products_with_problems,
    read_problems,
    record_later_parcels,
    styles_without_a_plan,
)
from flows.batches import in_batches, map_batches
from flows.config import Config
from flows.weekly.budgeting import plan_within_budget
from flows.weekly.dispatches import later_as_stored
from flows.weekly.isolation import reason_for
from flows.weekly.plan_rows import add_plan

Result = TypeVar("Result")
Job = Sequence[tuple[StoredProblem, Dispatch | None]]


def plan_products(reading: Connection, writing: Connection, run_id: int, config: Config) -> None:
    """Store a plan, or the reason that there is none, for every style that has a problem."""
    styles = products_with_problems(reading, run_id)

    def each_batch(
        work: Callable[[Job], Result],
        description: str,
        products: Sequence[str],
        dispatches: Mapping[str, Dispatch],
        commitments: Mapping[str, Commitment],
    ) -> Iterator[Result]:
        def job(batch: Sequence[str]) -> Job:
            found = ((each, each.product_id) for each in read_problems(reading, run_id, batch))
            return [(_under(commitments.get(s), each), dispatches.get(s)) for each, s in found]

        batches = in_batches(products, count_stores(reading))
        return map_batches(work, map(job, batches), config.compute, description, len(batches))

    def store_as_settled(
        products: Sequence[str],
        dispatches: Mapping[str, Dispatch],
        commitments: Mapping[str, Commitment],
    ) -> None:
        work = functools.partial(plan_batch, config.policy, config.seed, config.appraise)
        description = "Planning prices and transfers"
        for rows in each_batch(work, description, products, dispatches, commitments):
            rows.write(writing, run_id)

    def store_plans(products: Sequence[str], dispatches: Mapping[str, Dispatch]) -> None:
        if config.budget.limits() or config.budget.same_discount:
            arguments = reading, writing, run_id, config, products, dispatches
            plan_within_budget(*arguments, store_as_settled)
        else:
            store_as_settled(products, dispatches, {})

    if not (config.rules.shipment_cost or config.rules.max_destinations is not None):
        store_plans(styles, {})
        return

    moves: dict[str, StyleMoves] = {}
    failures: dict[str, str] = {}
    valuing = functools.partial(value_batch, config.policy)
    for valued, failed in each_batch(valuing, "Valuing transfers", styles, {}, {}):
        moves, failures = moves | valued, failures | failed
    while True:
        parcels = choose_parcels(list(moves.values()))
        dispatches = dict.fromkeys(styles, Dispatch([], [], parcels.later))
        dispatches |= zip(moves, parcels.styles, strict=True)
        with writing.begin_nested() as attempt:
            store_plans([style for style in styles if style not in failures], dispatches)
            failed = styles_without_a_plan(writing, run_id)
            if not any(dispatches[style].shipments for style in failed):
                break
            # The parcels counted on a style that has no plan, so they are chosen again without it.
            attempt.rollback()
        failures |= failed
        moves = {style: valued for style, valued in moves.items() if style not in failed}
    record_later_parcels(writing, run_id, later_as_stored(parcels.later))
    rows = Rows()
    for style, reason in failures.items():
        rows.add_one(tables.ProductPlan, style, reason=reason)
    rows.write(writing, run_id)


def _under(commitment: Commitment | None, stored: StoredProblem) -> StoredProblem:
    if commitment is None:
        return stored
    # Adding one key as text spares this process, which feeds every worker, a parse of the whole.
    stated = f'{stored.problem_json.rstrip()[:-1]},"commitment":{commitment.model_dump_json()}}}'
    return replace(stored, problem_json=stated)


def value_batch(policy: str, batch: Job) -> tuple[dict[str, StyleMoves], dict[str, str]]:
    """What each style's possible moves are worth, and why any could not be valued."""
    moves, failures = {}, {}
    for stored, _ in batch:
        try:
            problem = Problem.model_validate_json(stored.problem_json)
            if problem.rules.transfers and not stored.constraints.stays_put:
                moves[stored.product_id] = value_moves(pool_demand(problem), policy)
        except Exception as error:
            failures[stored.product_id] = reason_for("planned", error)
    return moves, failures


def plan_batch(policy: str, seed: int, appraise: bool, batch: Job) -> Rows:
    rows = Rows()
    for stored, dispatch in batch:
        try:
            problem = Problem.model_validate_json(stored.problem_json)
            plan, dispatch = plan_stored(stored, problem, policy, seed, appraise, dispatch)
        except Exception as error:
            rows.add_one(tables.ProductPlan, stored.product_id, reason=reason_for("planned", error))
        else:
            add_plan(rows, stored, problem, plan, dispatch)
    return rows.joined()


def plan_stored(
    stored: StoredProblem,
    problem: Problem,
    policy: str,
    seed: int,
    appraise: bool,
    dispatch: Dispatch | None,
) -> tuple[ProductPlan, Dispatch | None]:
    """A plan to store, within what analysts have decided, and the dispatch that it kept to."""
    arguments = stored.product_id, problem, policy, seed, appraise, stored.outlook()
    return stored.constraints.plan(problem, dispatch, functools.partial(plan_one, *arguments))


def plan_one(
    product_id: str,
    problem: Problem,
    policy: str,
    seed: int,
    appraise: bool,
    outlook: Outlook | None = None,
    dispatch: Dispatch | None = None,
) -> ProductPlan:
    seed = seed_for(product_id, seed)
    return plan_with_fulfilment(
        problem,
        lambda p: plan_product(
            p, policy, seed, appraise=appraise, dispatch=dispatch, outlook=outlook
        ),
    )

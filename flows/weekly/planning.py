"""Planning a run's stored problems in batches, with their parcels chosen together if need be."""

import functools
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
from sqlalchemy import Connection

from core.model.problem import Problem
from core.planning.fulfilment import plan_with_fulfilment, pool_demand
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
    ) -> Iterator[Result]:
        batches = in_batches(products, count_stores(reading))
        problems = (read_problems(reading, run_id, batch) for batch in batches)
        jobs = ([(each, dispatches.get(each.product_id)) for each in batch] for batch in problems)
        return map_batches(work, jobs, config.compute, description, len(batches))

    def store_plans(products: Sequence[str], dispatches: Mapping[str, Dispatch]) -> None:
        work = functools.partial(plan_batch, config.policy, config.seed, config.appraise)
        for rows in each_batch(work, "Planning prices and transfers", products, dispatches):
            rows.write(writing, run_id)

    if not (config.rules.shipment_cost or config.rules.max_destinations is not None):
        store_plans(styles, {})
        return

    moves: dict[str, StyleMoves] = {}
    failures: dict[str, str] = {}
    valuing = functools.partial(value_batch, config.policy)
    for valued, failed in each_batch(valuing, "Valuing transfers", styles, {}):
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
            solve = functools.partial(plan_one, stored.product_id, problem, policy, seed, appraise)
            plan, dispatch = stored.constraints.plan(problem, dispatch, solve)
        except Exception as error:
            rows.add_one(tables.ProductPlan, stored.product_id, reason=reason_for("planned", error))
        else:
            add_plan(rows, stored, problem, plan, dispatch)
    return rows.joined()


def plan_one(
    product_id: str,
    problem: Problem,
    policy: str,
    seed: int,
    appraise: bool,
    dispatch: Dispatch | None = None,
) -> ProductPlan:
    """Each style has its own stream of chance, whatever else is in the catalogue."""
    entropy = np.random.SeedSequence([seed, zlib.crc32(product_id.encode())])
    seed = int(entropy.generate_state(1)[0])
    return plan_with_fulfilment(
        problem, lambda p: plan_product(p, policy, seed, appraise=appraise, dispatch=dispatch)
    )

"""Planning batches of stored problems, and turning the plans into rows."""

import functools
import math
import re
import zlib
from collections.abc import Iterator, Sequence

import numpy as np
from sqlalchemy import Connection

from core.model.problem import Problem
from core.planning.flags import Support, money_at_stake, plan_flags
from core.planning.fulfilment import plan_with_fulfilment
from core.planning.plan import ProductPlan, plan_product
from core.planning.reasons import reasons
from db.models import plans as tables
from db.plans import Rows, StoredProblem, count_stores, products_with_problems, read_problems
from flows.batches import in_batches, map_batches
from flows.config import Config
from flows.weekly.isolation import reason_for

_BETWEEN_FLAGS = re.compile(r"(?<=\.) (?=[A-Z])")  # each is one sentence


def plan_products(connection: Connection, run_id: int, config: Config) -> Iterator[Rows]:
    batches = in_batches(products_with_problems(connection, run_id), count_stores(connection))
    jobs = (read_problems(connection, run_id, batch) for batch in batches)
    work = functools.partial(plan_batch, config.policy, config.seed, config.appraise)
    return map_batches(work, jobs, config.compute, "Planning prices and transfers", len(batches))


def plan_batch(policy: str, seed: int, appraise: bool, batch: Sequence[StoredProblem]) -> Rows:
    rows = Rows()
    for stored in batch:
        try:
            problem = Problem.model_validate_json(stored.problem_json)
            plan = plan_one(stored.product_id, problem, policy, seed, appraise)
        except Exception as error:
            rows.add_one(tables.ProductPlan, stored.product_id, reason=reason_for("planned", error))
        else:
            add_plan(rows, stored, problem, plan)
    return rows.joined()


def plan_one(
    product_id: str, problem: Problem, policy: str, seed: int, appraise: bool
) -> ProductPlan:
    """Each product has its own stream of chance, whatever else is in the catalogue."""
    entropy = np.random.SeedSequence([seed, zlib.crc32(product_id.encode())])
    seed = int(entropy.generate_state(1)[0])
    return plan_with_fulfilment(problem, lambda p: plan_product(p, policy, seed, appraise=appraise))


def add_plan(rows: Rows, stored: StoredProblem, problem: Problem, plan: ProductPlan) -> None:
    store_ids = [store.id for store in problem.stores]
    rows.add_one(
        tables.ProductPlan,
        stored.product_id,
        value=_cents(plan.value),
        standard_error=_cents(plan.standard_error),
        hold_value=_cents(plan.hold_values.sum()),
        bound=None if plan.bound is None else math.ceil(100 * plan.bound) / 100,
        lookahead_value=_cents(plan.lookahead_value),
        target_cost=_cents(plan.target_cost),
        money_at_stake=_cents(money_at_stake(problem, plan)),
        notes=" ".join(plan.notes) or None,
        stock_low=np.round(plan.stock_low, 2).tolist(),
        stock_high=np.round(plan.stock_high, 2).tolist(),
    )
    rows.add(
        tables.StorePlan,
        stored.product_id,
        store_id=store_ids,
        current_price=problem.opening_prices(),
        current_stock=problem.opening_stock(),
        prices=plan.prices.T,
        opening_stock=plan.opening_stock.T.round(4),
        expected_units=plan.expected_units.T.round(4),
        expected_revenue=plan.expected_revenue.T.round(2),
        value=plan.store_values.round(2),
        hold_value=plan.hold_values.round(2),
        overridden=[store.fixed_price is not None for store in problem.stores],
        reason=reasons(problem, plan),
        flags=_flags(stored, problem, plan),
    )
    if len(plan.shipments):
        senders, receivers, units = np.array(plan.shipments).T
        rows.add(
            tables.Shipment,
            stored.product_id,
            from_store_id=[store_ids[i] for i in senders],
            to_store_id=[store_ids[i] for i in receivers],
            units=units,
            cost=(units * problem.transfer_cost).round(6),
        )


def _flags(stored: StoredProblem, problem: Problem, plan: ProductPlan) -> list[str | None]:
    of_fit = [stored.flags[store.id] for store in problem.stores]
    support = Support(
        fit_flags=[_BETWEEN_FLAGS.split(flags) if flags else [] for flags in of_fit],
        low_response=np.array([stored.low_response[store.id] for store in problem.stores]),
        lowest_price_seen=stored.lowest_price_seen,
        best_week_units=stored.best_week_units,
    )
    return [" ".join(flags) or None for flags in plan_flags(problem, plan, support)]


def _cents(amount: float | None) -> float | None:
    return None if amount is None else round(float(amount), 2)

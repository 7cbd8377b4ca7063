"""Setting a price by hand: one product is planned again, and stored as a revision."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from sqlalchemy import Engine

from core.errors import SellthroughError
from core.model.problem import Problem
from core.planning.plan import ProductPlan
from db.plans import Rows, plan_value, planned_categories, read_problems, write_revision
from db.runs import drafting, finished_run, sole_run
from flows.review.actions import Signature, record_action, require_planned
from flows.weekly.planning import add_plan, plan_one

# An override's run is its predecessor's in all but one product.
_INHERITED = (
    "first_run_id",
    "as_of",
    "policy",
    "seed",
    "settings",
    "data_cutoff",
    "last_load_id",
    "forced",
)


@dataclass(frozen=True)
class Override:
    run_id: int
    stores: int
    recommended_value: Decimal
    value: Decimal
    standard_error: float
    cautions: list[str]


def override_price(
    engine: Engine, product: str, stores: Sequence[str], price: float, signature: Signature
) -> Override:
    """Publish the current plan again, with one product replanned around a fixed price."""
    if not 0 < price < float("inf"):
        raise SellthroughError(f"The price is {price:g}. Expected an amount above 0.")
    with sole_run(engine) as connection:
        run = finished_run(connection)
        require_planned(run, "product", [product], planned_categories(connection, run.run_id))
        [stored] = read_problems(connection, run.run_id, [product])
        problem = Problem.model_validate_json(stored.problem_json)
        require_planned(run, f"{product} in store", stores, [s.id for s in problem.stores])
        stores = list(dict.fromkeys(stores)) or _selling(problem)
        problem = _with_fixed_price(problem, stores, price)
        # The run's own seed, so that the difference in value is the override's and not chance.
        plan = plan_one(product, problem, run.policy, run.seed, run.settings["appraise"])
        rows = Rows()
        add_plan(rows, stored, problem, plan)

        inherited = {column: getattr(run, column) for column in _INHERITED}
        with drafting(connection, "published", **inherited) as draft:
            run_id, restated = draft.run_id, problem.model_dump(exclude_defaults=True)
            write_revision(connection, run_id, run.first_run_id, product, restated, rows)
            before, after = (plan_value(connection, r, product) for r in (run.first_run_id, run_id))
            entry = {"store_ids": stores, "price": Decimal(str(price)), "cost": before - after}
            record_action(connection, run, signature, "override", [product], run_id=run_id, **entry)
    cautions = _cautions(problem, plan, stores, price)
    return Override(run_id, len(stores), before, after, plan.standard_error, cautions)


def _selling(problem: Problem) -> list[str]:
    return [store.id for store in problem.stores if np.any(store.arrival_rate)]


def _with_fixed_price(problem: Problem, stores: Sequence[str], price: float) -> Problem:
    fixed = [
        store.model_copy(update={"fixed_price": price}) if store.id in stores else store
        for store in problem.stores
    ]
    return problem.model_copy(update={"stores": fixed})


def _cautions(
    problem: Problem, plan: ProductPlan, stores: Sequence[str], price: float
) -> list[str]:
    """An override outranks the rules, but a slip of the keyboard should not pass unremarked."""
    fixed = np.array([store.id in stores for store in problem.stores])
    raised = np.sum(fixed & (price > problem.opening_prices()))
    emptied = np.sum(fixed & (plan.opening_stock[0] == 0))
    remarks = {
        f"It raises the price in {raised} of the stores.": problem.markdown_only and raised,
        f"It is below the floor of {problem.rules.floor}.": price < (problem.rules.floor or 0),
        "It is not on the ladder.": price not in (problem.ladder or [price]),
        f"The plan leaves {emptied} of the stores with no stock to sell at that price.": emptied,
    }
    return [remark for remark, applies in remarks.items() if applies]

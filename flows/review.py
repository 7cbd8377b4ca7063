"""An analyst's verdicts and overrides on the current plan."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

import numpy as np
from sqlalchemy import Connection, Engine, Row, insert

from core.errors import SellthroughError
from core.model.problem import Problem
from core.planning.plan import ProductPlan
from db.models.plans import ReviewAction
from db.plans import (
    Rows,
    copy_run,
    plan_value,
    planned_categories,
    read_problems,
    refresh_statistics,
    restate,
)
from db.runs import drafting, finished_run, sole_run
from flows.config.section import suggestion
from flows.weekly.planning import add_plan, plan_one

# An override's run is its predecessor's in all but one product.
_INHERITED = ("first_run_id", "as_of", "policy", "seed", "settings", "data_cutoff", "last_load_id")


@dataclass(frozen=True)
class Signature:
    """Who acted, and why."""

    actor: str
    reason: str

    def __post_init__(self) -> None:
        if not (self.actor.strip() and self.reason.strip()):
            raise SellthroughError("An action is recorded with who and why. Neither may be blank.")


@dataclass(frozen=True)
class Override:
    run_id: int
    stores: int
    recommended_value: Decimal
    value: Decimal
    standard_error: float
    cautions: list[str]


def record_verdict(
    engine: Engine,
    action: Literal["approve", "reject"],
    products: Sequence[str],
    categories: Sequence[str],
    signature: Signature,
) -> tuple[int, int]:
    """Judge these products and categories, or with neither all. Gives the run and the count."""
    with sole_run(engine) as connection:
        run = finished_run(connection)
        planned = planned_categories(connection, run.run_id)
        _require_planned(run, "product", products, planned)
        _require_planned(run, "category", categories, planned.values())
        chosen = [
            product
            for product, category in planned.items()
            if product in products or category in categories or not (products or categories)
        ]
        _record(connection, run, signature, action, chosen)
    return run.run_id, len(chosen)


def override_price(
    engine: Engine, product: str, stores: Sequence[str], price: float, signature: Signature
) -> Override:
    """Publish the current plan again, with one product replanned around a fixed price."""
    if not 0 < price < float("inf"):
        raise SellthroughError(f"The price is {price:g}. Expected an amount above 0.")
    with sole_run(engine) as connection:
        run = finished_run(connection)
        _require_planned(run, "product", [product], planned_categories(connection, run.run_id))
        [stored] = read_problems(connection, run.run_id, [product])
        problem = Problem.model_validate_json(stored.problem_json)
        _require_planned(run, f"{product} in store", stores, [s.id for s in problem.stores])
        stores = list(dict.fromkeys(stores)) or _selling(problem)
        problem = _with_fixed_price(problem, stores, price)
        # The run's own seed, so that the difference in value is the override's and not chance.
        plan = plan_one(product, problem, run.policy, run.seed, run.settings["appraise"])
        rows = Rows()
        add_plan(rows, stored, problem, plan)

        inherited = {column: getattr(run, column) for column in _INHERITED}
        with drafting(connection, "published", **inherited) as run_id:
            copy_run(connection, run.run_id, run_id, replanned=product)
            restate(connection, run_id, product, problem.model_dump(exclude_defaults=True))
            rows.write(connection, run_id)
            refresh_statistics(connection)
            before, after = (plan_value(connection, r, product) for r in (run.first_run_id, run_id))
            entry = {"store_ids": stores, "price": Decimal(str(price)), "cost": before - after}
            _record(connection, run, signature, "override", [product], run_id=run_id, **entry)
    cautions = _cautions(problem, plan, stores, price)
    return Override(run_id, len(stores), before, after, plan.standard_error, cautions)


def _record(
    connection: Connection,
    run: Row[Any],
    signature: Signature,
    action: str,
    products: Sequence[str],
    **details: Any,
) -> None:
    entry = {"run_id": run.run_id, "first_run_id": run.first_run_id, **vars(signature), **details}
    if products:
        entries = [{**entry, "action": action, "product_id": product} for product in products]
        connection.execute(insert(ReviewAction), entries)


def _require_planned(
    run: Row[Any], kind: str, names: Sequence[str], planned: Iterable[str | None]
) -> None:
    known = sorted(set(filter(None, planned)))
    for name in names:
        if name not in known:
            advice = f" {suggestion(name, known)}" if known else ""
            raise SellthroughError(f'Run {run.run_id} has no plan for {kind} "{name}".{advice}')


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

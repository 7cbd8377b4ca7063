"""Setting a price by hand: one style is planned again, and stored as a revision."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from sqlalchemy import Engine, Row

from core.errors import SellthroughError
from core.model.problem import Problem
from core.planning.flags import supply_by_size
from core.planning.plan import ProductPlan
from db.plans import (
    PlannedProduct,
    Rows,
    plan_values,
    planned_products,
    read_problems,
    write_revision,
)
from db.runs import drafting, finished_run, sole_run
from flows.review.actions import Signature, names_of, record_action, require_planned
from flows.weekly.dispatches import published_dispatch, shares_parcels
from flows.weekly.plan_rows import add_plan
from flows.weekly.planning import plan_one

# An override's run is its predecessor's in all but one style.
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
    label: str
    """The style that was replanned, or the product if it has none."""


def override_price(
    engine: Engine, product: str, stores: Sequence[str], price: float, signature: Signature
) -> Override:
    """Publish the current plan again, with one style replanned around a fixed price.

    Where styles share parcels it keeps its shipments, so that no other style's plan changes.
    """
    if not 0 < price < float("inf"):
        raise SellthroughError(f"The price is {price:g}. Expected an amount above 0.")
    with sole_run(engine) as connection:
        run = finished_run(connection)
        sizes = _sizes_named(run, product, planned_products(connection, run.run_id))
        style = sizes[0].stored_under
        [stored] = read_problems(connection, run.run_id, [style])
        problem = Problem.model_validate_json(stored.problem_json)
        require_planned(run, f"{product} in store", stores, [s.id for s in problem.stores])
        stores = list(dict.fromkeys(stores)) or _selling(problem)
        problem = _with_fixed_price(problem, stores, price)
        dispatch = None
        if shares_parcels(problem):
            dispatch = published_dispatch(connection, run.first_run_id, style, problem)
        # The run's own seed, so that the difference in value is the override's and not chance.
        plan = plan_one(style, problem, run.policy, run.seed, run.settings["appraise"], dispatch)
        rows = Rows()
        add_plan(rows, stored, problem, plan, dispatch)

        inherited = {column: getattr(run, column) for column in _INHERITED}
        with drafting(connection, "published", **inherited) as draft:
            run_id, restated = draft.run_id, problem.model_dump(exclude_defaults=True)
            write_revision(connection, run_id, run.first_run_id, style, restated, rows)
            before, after = (plan_values(connection, r, style) for r in (run.first_run_id, run_id))
            entry = {"run_id": run_id, "store_ids": stores, "price": Decimal(str(price))}
            for size, was, now in zip(sizes, before, after, strict=True):
                logged = [size.product_id]
                record_action(
                    connection, run, signature, "override", logged, cost=was - now, **entry
                )
    recommended, value = sum(before, Decimal(0)), sum(after, Decimal(0))
    cautions, label = _cautions(problem, plan, stores, price), sizes[0].label
    return Override(run_id, len(stores), recommended, value, plan.standard_error, cautions, label)


def _sizes_named(
    run: Row[Any], name: str, planned: Sequence[PlannedProduct]
) -> list[PlannedProduct]:
    """The products that share a price with the product or style of this id."""
    require_planned(run, "product", [name], names_of(planned))
    named = [p for p in planned if p.product_id == name]
    styles = {p.stored_under for p in named or planned if named or p.style_id == name}
    if len(styles) > 1:
        raise SellthroughError(
            f'The sizes of "{name}" have different list prices, so they are priced apart. '
            f"Name a product of the sizes that you mean: {' or '.join(sorted(styles))}."
        )
    return [product for product in planned if product.stored_under in styles]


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
    emptied = np.sum(fixed & (supply_by_size(problem, plan).sum(axis=1) == 0))
    remarks = {
        f"It raises the price in {raised} of the stores.": problem.markdown_only and raised,
        f"It is below the floor of {problem.rules.floor}.": price < (problem.rules.floor or 0),
        "It is not on the ladder.": price not in (problem.ladder or [price]),
        f"The plan leaves {emptied} of the stores with no stock to sell at that price.": emptied,
        "Its transfers stay as they were, since they share parcels with other products.": (
            shares_parcels(problem) and plan.shipments
        ),
    }
    return [remark for remark, applies in remarks.items() if applies]

"""An analyst's verdicts and overrides on the current plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

from sqlalchemy import Connection, Engine, Row, insert, select, update

from core.errors import SellthroughError
from core.problem import Problem
from db.models.inputs import Product
from db.models.plans import ProductFit, ProductPlan, ReviewAction
from db.plans import Rows, StoredProblem, copy_run, read_problems, refresh_statistics
from db.runs import drafting, finished_run, sole_run
from flows.batches import on_one_thread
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
    standard_error: Decimal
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
        planned = _planned_categories(connection, run.run_id)
        for product in products:
            _require_planned(run.run_id, "product", product, list(planned))
        for category in categories:
            _require_planned(run.run_id, "category", category, list(filter(None, planned.values())))
        chosen = [
            product
            for product, category in planned.items()
            if product in products or category in categories or not (products or categories)
        ]
        entry = {"run_id": run.run_id, "first_run_id": run.first_run_id, **vars(signature)}
        if chosen:
            entries = [{**entry, "action": action, "product_id": product} for product in chosen]
            connection.execute(insert(ReviewAction), entries)
    return run.run_id, len(chosen)


def override_price(
    engine: Engine, product: str, stores: Sequence[str], price: float, signature: Signature
) -> Override:
    """Publish the current plan again with one product replanned around a fixed price."""
    if not 0 < price < float("inf"):
        raise SellthroughError(f"The price is {price:g}. Expected an amount above 0.")
    with sole_run(engine) as connection:
        run = finished_run(connection)
        _require_planned(
            run.run_id, "product", product, list(_planned_categories(connection, run.run_id))
        )
        [stored] = read_problems(connection, run.run_id, [product])
        recommended = Problem.model_validate_json(stored.problem_json)
        selling = [
            s.id
            for s, shoppers in zip(recommended.stores, recommended.shoppers(), strict=True)
            if shoppers.any()
        ]
        for store in stores:
            _require_planned(
                run.run_id, f"{product} in store", store, [s.id for s in recommended.stores]
            )
        stores = list(dict.fromkeys(stores)) or selling
        problem = _with_fixed_price(recommended, stores, price)
        rows = _replan(run, stored, problem)

        inherited = {column: getattr(run, column) for column in _INHERITED}
        with drafting(connection, "published", **inherited) as run_id:
            copy_run(connection, run.run_id, run_id, replanned=product)
            connection.execute(
                update(ProductFit)
                .filter_by(run_id=run_id, product_id=product)
                .values(problem=problem.model_dump(exclude_defaults=True))
            )
            rows.write(connection, run_id)
            refresh_statistics(connection)
            before, after = (
                connection.execute(
                    select(ProductPlan).filter_by(run_id=each, product_id=product)
                ).one()
                for each in (run.first_run_id, run_id)
            )
            connection.execute(
                insert(ReviewAction).values(
                    first_run_id=run.first_run_id,
                    run_id=run_id,
                    action="override",
                    product_id=product,
                    store_ids=stores,
                    price=Decimal(str(price)),
                    cost=before.value - after.value,
                    **vars(signature),
                )
            )
    cautions = _cautions(problem, stores, price)
    return Override(run_id, len(stores), before.value, after.value, after.standard_error, cautions)


def _planned_categories(connection: Connection, run_id: int) -> dict[str, str | None]:
    rows = connection.execute(
        select(Product.product_id, Product.category)
        .join(ProductPlan, ProductPlan.product_id == Product.product_id)
        .where(ProductPlan.run_id == run_id, ProductPlan.value.is_not(None))
        .order_by(Product.product_id)
    )
    return {product: category for product, category in rows}  # noqa: C416


def _require_planned(run_id: int, kind: str, name: str, planned: list[str]) -> None:
    if name not in planned:
        advice = suggestion(name, sorted(set(planned))) if planned else ""
        raise SellthroughError(f'Run {run_id} has no plan for {kind} "{name}". {advice}'.strip())


def _with_fixed_price(problem: Problem, stores: Sequence[str], price: float) -> Problem:
    fixed = [
        store.model_copy(update={"fixed_price": price}) if store.id in stores else store
        for store in problem.stores
    ]
    return problem.model_copy(update={"stores": fixed})


def _replan(run: Row[Any], stored: StoredProblem, problem: Problem) -> Rows:
    """With the run's own seed, so that the difference in value is the override's and not chance."""
    appraise = run.settings["appraise"]
    plan = on_one_thread(
        lambda it: plan_one(stored.product_id, it, run.policy, run.seed, appraise), problem
    )
    rows = Rows()
    add_plan(rows, stored, problem, plan)
    return rows


def _cautions(problem: Problem, stores: Sequence[str], price: float) -> list[str]:
    """An override outranks the rules, but a slip of the keyboard should not pass unremarked."""
    raised = sum(store.id in stores and price > (store.price or price) for store in problem.stores)
    remarks = {
        f"It raises the price in {raised} of the stores.": problem.markdown_only and raised,
        f"It is below the floor of {problem.rules.floor}.": price < (problem.rules.floor or 0),
        "It is not on the ladder.": price not in (problem.ladder or [price]),
    }
    return [remark for remark, applies in remarks.items() if applies]

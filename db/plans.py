"""Writing a run's fits and plans in bulk, and reading its problems back."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, Row, delete, func, select, text, union_all, update

from core.model.problem import Problem
from core.model.uncertainty import Uncertainty
from core.planning.constraints import Constraints
from core.planning.flags import FlagLimits
from core.planning.outcomes import Outlook
from db.bulk import analyse_keys, copy_in
from db.decisions import read_standing
from db.models.base import Base
from db.models.inputs import Product, Store
from db.models.plans import DemandFit, ProductFit, ProductPlan, Run, Shipment, StorePlan, StyleSize
from db.runs import run_record

# Parents come first.
_PARTS_OF_A_RUN = (ProductFit, StyleSize, DemandFit, ProductPlan, StorePlan, Shipment)

_PROBLEMS = """
SELECT f.product_id, f.problem::text, stores.*, f.best_week_units,
       f.uncertainty::text, f.list_price::float8, f.usual_calendar
FROM product_fits f,
LATERAL (
    SELECT json_object_agg(store_id, flags),
           json_object_agg(store_id, CASE WHEN elasticity > elasticity_low
                                          THEN greatest(elasticity_low, 0) / elasticity ELSE 1 END),
           least(min(price_seen_min)::float8, f.category_lowest_price),
           json_object_agg(store_id, size_prices) FILTER (WHERE size_prices IS NOT NULL)
    FROM demand_fits d WHERE (d.run_id, d.product_id) = (f.run_id, f.product_id)) AS stores
WHERE f.run_id = :run AND f.product_id = ANY (:products)
ORDER BY f.product_id COLLATE "C"
"""
_CATEGORY_LOWEST = """
WITH seen AS MATERIALIZED (
    SELECT product_id, p.category, (
        SELECT min(price_seen_min) FROM demand_fits d
        WHERE (d.run_id, d.product_id) = (f.run_id, f.product_id))::float8 / f.list_price AS share
    FROM product_fits f JOIN products p USING (product_id) WHERE run_id = :run
), categories AS MATERIALIZED (
    SELECT array_agg(product_id) AS products,
           CASE WHEN count(share) >= :fewest
                THEN percentile_cont(:quantile) WITHIN GROUP (ORDER BY share)
                ELSE (SELECT percentile_cont(:quantile) WITHIN GROUP (ORDER BY share) FROM seen)
           END AS share
    FROM seen GROUP BY category
)
UPDATE product_fits f SET category_lowest_price = list_price * share
FROM categories, unnest(products) AS member
WHERE (f.run_id, f.product_id) = (:run, member)
"""
_FITTED = """
SELECT z.size_id, z.style_id, p.category, z.product_id, coalesce(f.label, f.product_id),
       p.department
FROM style_sizes z JOIN product_fits f USING (run_id, product_id)
JOIN products p ON p.product_id = z.size_id
WHERE z.run_id = :run ORDER BY z.product_id, z.position
"""


class Rows:
    """Rows bound for a run's tables. Workers make them, and they pickle. NaN is stored as null."""

    def __init__(self) -> None:
        self._blocks: dict[type[Base], list[pa.Table]] = defaultdict(list)
        # An Arrow table costs as much for one row as for a hundred, so single rows wait.
        self._singles: dict[type[Base], list[dict[str, Any]]] = defaultdict(list)

    def add_one(self, model: type[Base], product_id: str, **values: Any) -> None:
        self._singles[model].append({"product_id": product_id, **values})

    def add(self, model: type[Base], product_id: str, **columns: Any) -> None:
        """A row of a two-dimensional array is stored as an array."""
        arrays = [_column(values) for values in columns.values()]
        keys = pa.array([product_id] * len(arrays[0]), pa.string())
        self._blocks[model].append(pa.Table.from_arrays([*arrays, keys], [*columns, "product_id"]))

    def extend(self, other: Self) -> None:
        for model in _PARTS_OF_A_RUN:
            self._blocks[model] += other._blocks[model]
            self._singles[model] += other._singles[model]

    def table(self, model: type[Base]) -> pa.Table | None:
        blocks = list(self._blocks[model])
        if singles := self._singles[model]:
            names = dict.fromkeys(name for row in singles for name in row)
            blocks.append(pa.table({n: _column([row.get(n) for row in singles]) for n in names}))
        if not blocks:
            return None
        return pa.concat_tables(blocks, promote_options="permissive").combine_chunks()

    def write(self, connection: Connection, run_id: int, first_run_id: int | None = None) -> None:
        """`first_run_id` is the weekly run, if these rows revise one."""
        for model in _PARTS_OF_A_RUN:
            if (table := self.table(model)) is not None:
                keyed = table.append_column("run_id", pa.repeat(run_id, len(table)))
                if model is ProductPlan:
                    first = pa.repeat(first_run_id or run_id, len(table))
                    keyed = keyed.append_column("first_run_id", first)
                copy_in(connection, model.__tablename__, keyed)


def _column(values: Any) -> pa.Array:
    if isinstance(values, np.ndarray) and values.ndim == 2:
        offsets = np.arange(len(values) + 1, dtype=np.int32) * values.shape[1]
        return pa.ListArray.from_arrays(offsets, values.ravel())
    return pa.array(values, from_pandas=True)


@dataclass(frozen=True)
class StoredProblem:
    product_id: str
    problem_json: str
    flags: Mapping[str, str | None]
    low_response: Mapping[str, float]
    """By store: the low end of the elasticity's interval, as a share of the elasticity."""
    lowest_price_seen: float | None
    """Its own, or its category's as a share of its list price, whichever is lower."""
    size_prices: Mapping[str, Sequence[float]] | None
    """By store: each size's own ticket today, which may differ from the style's."""
    best_week_units: float | None
    uncertainty_json: str | None
    list_price: float
    usual_calendar: list[float] | None
    constraints: Constraints = field(default_factory=Constraints)
    """`problem_json` has those on prices already."""

    def outlook(self) -> Outlook | None:
        """None for a fit that release 0.1.0 stored."""
        if self.uncertainty_json is None:
            return None
        uncertainty = Uncertainty.model_validate_json(self.uncertainty_json)
        return Outlook(uncertainty, self.list_price, self.usual_calendar)


@dataclass(frozen=True)
class PlannedProduct:
    product_id: str
    style_id: str | None
    category: str | None
    stored_under: str
    """The first product of those that share its plan."""
    label: str
    department: str | None


def record_category_lowest_prices(connection: Connection, run_id: int, limits: FlagLimits) -> None:
    """Once all the run's fits are stored. Products whose season has ended count too."""
    parameters = {"quantile": limits.category_quantile, "fewest": limits.fewest_in_category}
    connection.execute(text(_CATEGORY_LOWEST), {"run": run_id, **parameters})


def products_with_problems(connection: Connection, run_id: int) -> list[str]:
    """Sorted here, so that the order does not depend on the server's collation."""
    styles = select(ProductFit.product_id).filter_by(run_id=run_id)
    return sorted(connection.scalars(styles.where(ProductFit.problem.is_not(None))))


def read_problems(
    connection: Connection, run_id: int, product_ids: Sequence[str]
) -> list[StoredProblem]:
    """Each style's problem, under what analysts have decided as of this run."""
    run = run_record(connection, run_id)
    standing = read_standing(connection, run, product_ids)
    parameters = {"run": run.first_run_id, "products": list(product_ids)}
    rows = connection.execute(text(_PROBLEMS), parameters)
    return [_under(standing[row.product_id].constraints, StoredProblem(*row)) for row in rows]


def _under(constraints: Constraints, stored: StoredProblem) -> StoredProblem:
    stated = stored.problem_json
    if constraints.fixed_prices or constraints.hold_prices:
        problem = constraints.restate(Problem.model_validate_json(stated))
        stated = problem.model_dump_json(exclude_defaults=True)
    return replace(stored, problem_json=stated, constraints=constraints)


def fitted_products(connection: Connection, first_run_id: int) -> list[PlannedProduct]:
    """Every product of a weekly run, with a plan or without, each style's sizes in order."""
    rows = connection.execute(text(_FITTED), {"run": first_run_id})
    return [PlannedProduct(*row) for row in rows]


def planned_products(connection: Connection, run_id: int) -> list[PlannedProduct]:
    """Those that have a plan in a finished run."""
    first = run_record(connection, run_id).first_run_id
    plans = select(ProductPlan.product_id).filter_by(run_id=first, reason=None)
    styles = set(connection.scalars(plans))
    return [each for each in fitted_products(connection, first) if each.stored_under in styles]


def by_style(products: Iterable[PlannedProduct]) -> dict[str, list[PlannedProduct]]:
    """By the id that their plan is stored under."""
    sizes = defaultdict(list)
    for product in products:
        sizes[product.stored_under].append(product)
    return dict(sizes)


def count_schedules(connection: Connection, run_id: int, at_most: int) -> int:
    """A style in a store is one."""
    first = run_record(connection, run_id).first_run_id
    some = select(StorePlan.store_id).filter_by(run_id=first).limit(at_most).subquery()
    return connection.scalars(select(func.count()).select_from(some)).one()


def read_shipments(connection: Connection, run_id: int, product_id: str) -> Sequence[Row[Any]]:
    """A style's shipments in the revision that this run made."""
    shipments = select(Shipment).filter_by(run_id=run_id, product_id=product_id)
    return connection.execute(shipments).all()


def discard_plans(connection: Connection, run_id: int) -> None:
    """Of a run in the making, which will plan again from the same fits."""
    connection.execute(delete(ProductPlan).filter_by(run_id=run_id))


def record_later_parcels(connection: Connection, run_id: int, later: dict[str, Any] | None) -> None:
    connection.execute(update(Run).filter_by(run_id=run_id).values(later_parcels=later))


def has_a_plan(connection: Connection, run_id: int) -> bool:
    """Whether the run has planned any product, even if it has yet to finish."""
    planned = select(ProductPlan).where(
        ProductPlan.run_id == run_id, ProductPlan.value.is_not(None)
    )
    return bool(connection.scalar(select(planned.exists())))


def reason_with(connection: Connection, run_id: int, words: str) -> str | None:
    """The reason of some product that was not fitted or not planned, if one has these words."""
    reasons = (
        select(model.reason).where(model.run_id == run_id, model.reason.contains(words))
        for model in (ProductFit, ProductPlan)
    )
    return connection.scalars(union_all(*reasons).limit(1)).first()


def plan_values(connection: Connection, run_id: int, product_id: str) -> list[Decimal]:
    """Each size's value, in the revision of a style's plan that this run made."""
    values = select(ProductPlan.value, ProductPlan.size_values)
    value, by_size = connection.execute(
        values.filter_by(run_id=run_id, product_id=product_id)
    ).one()
    return by_size or [value or Decimal(0)]


def refresh_statistics(connection: Connection) -> None:
    """Postgres has never seen a new run's id, and would plan queries as if it had no rows."""
    analyse_keys(
        connection,
        *(f"{model.__tablename__} (run_id, product_id)" for model in _PARTS_OF_A_RUN),
        "product_plans (first_run_id, replaced_by)",
        "style_sizes (size_id, position)",
        # Too small for autovacuum to notice, but every view of a run joins it.
        "plan_runs (run_id, first_run_id)",
    )


def count_products(connection: Connection) -> int:
    return connection.scalars(select(func.count()).select_from(Product)).one()


def count_stores(connection: Connection) -> int:
    return connection.scalars(select(func.count()).select_from(Store)).one()

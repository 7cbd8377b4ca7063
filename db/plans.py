"""Writing a run's fits and plans in bulk, and reading its problems back."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pyarrow as pa
from sqlalchemy import (
    Connection,
    Double,
    Text,
    cast,
    func,
    insert,
    literal,
    select,
    text,
    union_all,
    update,
)

from db.bulk import copy_in
from db.models.base import Base
from db.models.inputs import Product, Store
from db.models.plans import DemandFit, ProductFit, ProductPlan, Shipment, StorePlan

_PARTS_OF_A_RUN = (ProductFit, DemandFit, ProductPlan, StorePlan, Shipment)  # parents first


@dataclass
class Rows:
    """Rows bound for a run's tables, gathered by column. Workers make them; they pickle."""

    _parts: dict[str, list[pa.Table]] = field(default_factory=lambda: defaultdict(list))

    def add_one(self, model: type[Base], product_id: str, **values: Any) -> None:
        self.add(model, product_id, **{name: [value] for name, value in values.items()})

    def add(self, model: type[Base], product_id: str, **columns: Any) -> None:
        """NaN is stored as null, and a row of a two-dimensional array as an array."""
        table = pa.table({name: _column(values) for name, values in columns.items()})
        keyed = table.append_column("product_id", pa.repeat(product_id, len(table)))
        self._parts[model.__tablename__].append(keyed)

    def joined(self) -> Self:
        for parts in self._parts.values():
            parts[:] = [pa.concat_tables(parts, promote_options="permissive").combine_chunks()]
        return self

    def write(self, connection: Connection, run_id: int) -> None:
        for model in _PARTS_OF_A_RUN:
            for part in self._parts[model.__tablename__]:
                keyed = part.append_column("run_id", pa.repeat(run_id, len(part)))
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
    lowest_price_seen: float | None


def products_with_problems(connection: Connection, run_id: int) -> Sequence[str]:
    return connection.scalars(
        select(ProductFit.product_id)
        .where(ProductFit.run_id == run_id, ProductFit.problem.is_not(None))
        .order_by(ProductFit.product_id)
    ).all()


def read_problems(
    connection: Connection, run_id: int, product_ids: Sequence[str]
) -> list[StoredProblem]:
    fit = DemandFit
    by_store = (
        select(
            func.json_object_agg(fit.store_id, fit.flags),
            cast(func.min(fit.price_seen_min), Double),
        )
        .where(fit.run_id == ProductFit.run_id, fit.product_id == ProductFit.product_id)
        .lateral()
    )
    rows = connection.execute(
        select(ProductFit.product_id, cast(ProductFit.problem, Text), *by_store.c)
        .join(by_store, literal(True))
        .where(ProductFit.run_id == run_id, ProductFit.product_id.in_(product_ids))
        .order_by(ProductFit.product_id)
    )
    return [StoredProblem(*row) for row in rows]


def copy_run(connection: Connection, source: int, target: int, replanned: str) -> None:
    """Give a new run another's fits, and its plans for every product but one."""
    for model in _PARTS_OF_A_RUN:
        columns = [column for column in model.__table__.c if column.name != "run_id"]
        rows = select(literal(target), *columns).where(model.run_id == source)
        if model not in (ProductFit, DemandFit):
            rows = rows.where(model.product_id != replanned)
        names = ["run_id", *(column.name for column in columns)]
        connection.execute(insert(model).from_select(names, rows))


def restate(connection: Connection, run_id: int, product_id: str, problem: dict[str, Any]) -> None:
    fit = update(ProductFit).filter_by(run_id=run_id, product_id=product_id)
    connection.execute(fit.values(problem=problem))


def planned_categories(connection: Connection, run_id: int) -> dict[str, str | None]:
    """The category of each product that has a plan."""
    rows = connection.execute(
        select(Product.product_id, Product.category)
        .join(ProductPlan, ProductPlan.product_id == Product.product_id)
        .where(ProductPlan.run_id == run_id, ProductPlan.value.is_not(None))
        .order_by(Product.product_id)
    )
    return {row.product_id: row.category for row in rows}


def reason_with(connection: Connection, run_id: int, words: str) -> str | None:
    """The reason of some product that was not fitted or not planned, if one has these words."""
    reasons = (
        select(model.reason).where(model.run_id == run_id, model.reason.contains(words))
        for model in (ProductFit, ProductPlan)
    )
    return connection.scalars(union_all(*reasons).limit(1)).first()


def plan_value(connection: Connection, run_id: int, product_id: str) -> Decimal:
    value = select(ProductPlan.value).filter_by(run_id=run_id, product_id=product_id)
    return connection.scalar(value) or Decimal(0)


def refresh_statistics(connection: Connection) -> None:
    """Postgres has never seen a new run's id, and would plan queries as if it had no rows."""
    for model in _PARTS_OF_A_RUN:
        connection.execute(text(f"ANALYZE {model.__tablename__} (run_id, product_id)"))


def count_stores(connection: Connection) -> int:
    return connection.scalars(select(func.count()).select_from(Store)).one()

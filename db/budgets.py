"""Storing what a run's budgets settled and cost, and reading how the plan stands against them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, insert, select, text, update

from core.model.problem import Commitment
from db.models.budgets import BudgetChoice, BudgetLimit
from db.models.plans import ProductFit, Run
from db.reports import TICKETS_CHANGED
from db.runs import run_record

_COMMIT = """
UPDATE product_fits f
SET problem = (f.problem::jsonb || jsonb_build_object('commitment', c.value))::json
FROM jsonb_each(CAST(:commitments AS jsonb)) AS c WHERE (f.run_id, f.product_id) = (:run, c.key)
"""
_COUNT_CHANGES = f"""
UPDATE budget_limits b SET store_changes = (
    SELECT jsonb_object_agg(store_id, changes) FROM (
        SELECT store_id, sum({TICKETS_CHANGED}) AS changes
        FROM product_fits f JOIN store_plans s USING (run_id, product_id)
        WHERE run_id = :run AND (b.category IS NULL OR f.category = b.category)
        GROUP BY store_id) AS stores)
WHERE run_id = :run AND name = 'max_price_changes'
"""
_BUDGETS = """
SELECT category, name, limit_value, used, met, unbudgeted, shadow_price, cost, out_of_reach,
       dual_gap_pct
FROM budgets WHERE run_id = :run ORDER BY position
"""
_CURVE = """
SELECT measure, markdown_spend::float8, expected_net_revenue::float8, leftover_units
FROM budget_curves WHERE run_id = :run ORDER BY markdown_spend
"""
_TOTALS = """
SELECT sum(markdown_spend)::float8 AS markdown,
       sum(season_markdown_spend)::float8 AS season_markdown,
       sum(value)::float8 AS revenue, sum(leftover_units) AS leftover
FROM product_plans WHERE run_id = :run
"""


@dataclass(frozen=True)
class Budget:
    """A row of the view `budgets`."""

    category: str | None
    name: str
    limit: Decimal
    used: Decimal | None
    met: bool | None
    unbudgeted: float | None
    shadow_price: float | None
    cost: Decimal
    out_of_reach: bool
    dual_gap_pct: Decimal | None


class CurvePoint(NamedTuple):
    measure: str
    spend: float
    revenue: float
    leftover: float


class StyleFacts(NamedTuple):
    list_price: float
    category: str | None
    units_sold: int


def read_budgets(connection: Connection, run_id: int) -> list[Budget]:
    """As the run's plan stands now. It may still be in the making."""
    run = run_record(connection, run_id)
    if not connection.scalar(
        select(BudgetLimit.run_id).filter_by(run_id=run.first_run_id).limit(1)
    ):
        return []
    with connection.begin_nested() as trial:
        if run.status == "running":  # the views show only finished runs
            connection.execute(update(Run).filter_by(run_id=run_id).values(status="what-if"))
        rows = connection.execute(text(_BUDGETS), {"run": run_id}).all()
        trial.rollback()
    return [Budget(*row) for row in rows]


def read_curve(connection: Connection, run_id: int) -> list[CurvePoint]:
    """In order of spend. It is empty unless some limit bound."""
    return [CurvePoint(*row) for row in connection.execute(text(_CURVE), {"run": run_id})]


def style_facts(connection: Connection, run_id: int) -> dict[str, StyleFacts]:
    fit = ProductFit
    columns = select(fit.product_id, fit.list_price, fit.category, fit.units_sold)
    return {
        style: StyleFacts(float(list_price), category, sold or 0)
        for style, list_price, category, sold in connection.execute(
            columns.filter_by(run_id=run_id)
        )
    }


def planned_point(connection: Connection, run_id: int, measure: str) -> CurvePoint:
    """Where a weekly run's plan lies against its curve."""
    totals = connection.execute(text(_TOTALS), {"run": run_id}).one()
    return CurvePoint(
        measure, getattr(totals, measure) or 0, totals.revenue or 0, totals.leftover or 0
    )


def store_commitments(
    connection: Connection, run_id: int, commitments: Mapping[str, Commitment]
) -> None:
    """Each goes into its style's stored problem, so that every later replan keeps to it."""
    stated = {style: each.model_dump(exclude_defaults=True) for style, each in commitments.items()}
    connection.execute(text(_COMMIT), {"run": run_id, "commitments": json.dumps(stated)})


def store_limits(connection: Connection, run_id: int, limits: Sequence[dict[str, Any]]) -> None:
    """Once the run's plans are stored."""
    for position, columns in enumerate(limits, start=1):
        connection.execute(insert(BudgetLimit).values(run_id=run_id, position=position, **columns))
    connection.execute(text(_COUNT_CHANGES), {"run": run_id})
    connection.execute(text("ANALYZE budget_limits"))


def discard_limits(connection: Connection, run_id: int) -> None:
    connection.execute(delete(BudgetLimit).filter_by(run_id=run_id))


def store_choice(
    connection: Connection, run_id: int, value: float, bound: float, curve: Sequence[CurvePoint]
) -> None:
    measures, spends, revenues, leftovers = map(list, zip(*curve, strict=True))
    figures = {"value": value, "dual_bound": bound, "measure": measures[0]}
    points = {"spends": spends, "revenues": revenues, "leftovers": leftovers}
    connection.execute(insert(BudgetChoice).values(run_id=run_id, **figures, **points))

"""A run's figures by category, with departments' subtotals and the chain's total."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date
from decimal import Decimal
from itertools import groupby
from typing import Any, Literal, Self

from sqlalchemy import Connection, Row, text

Level = Literal["total", "department", "category"]

_SUMMARY = "SELECT * FROM summaries WHERE run_id = :run"


@dataclass(frozen=True)
class Figures:
    """Those of the plan, of holding prices or of last season. None is not known."""

    markdown_spend: Decimal | None
    season_markdown_spend: Decimal | None
    net_revenue: Decimal
    margin: Decimal | None
    leftover_units: float | None
    stock_units: int | None
    supply_units: int | None

    @property
    def sell_through(self) -> float | None:
        if self.leftover_units is None or not self.supply_units:
            return None
        return 1 - self.leftover_units / float(self.supply_units)

    @classmethod
    def sum(cls, parts: Sequence[Self]) -> Self:
        """A figure that any part lacks is not known."""
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        totals: list[Any] = [None if None in column else sum(column) for column in columns]
        return cls(*totals)


@dataclass(frozen=True)
class SummaryRow:
    level: Level
    department: str | None
    category: str | None
    styles: int
    styles_without_cost: int
    rejected_markdown_spend: Decimal
    plan: Figures
    hold: Figures
    last_season: Figures | None
    """A subtotal has it only if all its categories do."""
    last_season_end: date | None

    @property
    def name(self) -> str:
        return {
            "total": "All",
            "department": self.department or "No department",
            "category": self.category or "No category",
        }[self.level]

    @property
    def place(self) -> list[object]:
        """Sorts rows by name, with each subtotal before its parts and the nameless last."""
        names = {"total": 0, "department": 1, "category": 2}[self.level]
        path = (self.department, self.category)[:names]
        return [(name is None, (name or "").casefold(), name) for name in path]


def by_category(connection: Connection, run_id: int) -> list[SummaryRow]:
    """The total, then the categories, each department's after its subtotal. Empty with no plan."""
    categories = [_category(row) for row in connection.execute(text(_SUMMARY), {"run": run_id})]
    if not categories:
        return []
    categories.sort(key=lambda row: row.place)
    rows = [_subtotal("total", None, categories)]
    if not any(row.department for row in categories):
        return rows + categories
    for department, group in groupby(categories, lambda row: row.department):
        members = list(group)
        rows += [_subtotal("department", department, members), *members]
    return rows


def shortened(rows: Sequence[SummaryRow], most: int) -> list[SummaryRow]:
    """The total, and the `most` departments and `most` categories with the largest revenue."""
    kept = set()
    for level in ("total", "department", "category"):
        alike = (row for row in rows if row.level == level)
        kept |= set(sorted(alike, key=lambda row: -row.plan.net_revenue)[:most])
    return [row for row in rows if row in kept]


def _category(row: Row[Any]) -> SummaryRow:
    stock, nothing = (row.stock_units, row.supply_units), Decimal(0)
    plan = Figures(
        row.markdown_spend,
        row.season_markdown_spend,
        row.expected_net_revenue,
        row.margin,
        row.leftover_units,
        *stock,
    )
    hold = Figures(
        nothing, nothing, row.hold_revenue, row.hold_margin, row.hold_leftover_units, *stock
    )
    last_season = Figures(
        row.last_season_markdown_spend,
        row.last_season_total_markdown_spend,
        row.last_season_net_revenue,
        row.last_season_margin,
        row.last_season_leftover_units,
        row.last_season_stock_units,
        row.last_season_supply_units,
    )
    return SummaryRow(
        "category",
        row.department,
        row.category,
        row.styles,
        row.styles_without_cost,
        row.rejected_markdown_spend,
        plan,
        hold,
        last_season if row.last_season_end else None,
        row.last_season_end,
    )


def _subtotal(level: Level, department: str | None, rows: Sequence[SummaryRow]) -> SummaryRow:
    past = [row.last_season for row in rows if row.last_season]
    return SummaryRow(
        level,
        department,
        None,
        sum(row.styles for row in rows),
        sum(row.styles_without_cost for row in rows),
        sum((row.rejected_markdown_spend for row in rows), Decimal(0)),
        Figures.sum([row.plan for row in rows]),
        Figures.sum([row.hold for row in rows]),
        Figures.sum(past) if len(past) == len(rows) else None,
        max(filter(None, (row.last_season_end for row in rows)), default=None),
    )

"""A weekly run's budgets and targets, and what they cost. Its revisions share them.

What a budget settled for a style is the `commitment` of the style's stored problem.
"""

from decimal import Decimal
from typing import Any

from sqlalchemy import ARRAY, BigInteger, Double, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from db.models.base import Base


class _OfRun:
    run_id: Mapped[int] = mapped_column(
        BigInteger, ForeignKey("plan_runs.run_id", ondelete="CASCADE"), primary_key=True
    )


class BudgetLimit(_OfRun, Base):
    """The view `budgets` describes the columns, and measures each limit's use."""

    __tablename__ = "budget_limits"

    position: Mapped[int] = mapped_column(primary_key=True)
    category: Mapped[str | None]
    name: Mapped[str]
    limit_value: Mapped[Decimal]
    unbudgeted: Mapped[float | None]
    shadow_price: Mapped[float | None]
    cost: Mapped[Decimal]
    out_of_reach: Mapped[bool]
    store_changes: Mapped[dict[str, Any] | None]
    """Under a limit on price changes: each store's count, as first planned."""


class BudgetChoice(_OfRun, Base):
    """Only a run in which some limit bound has one. The arrays are the points of its curve."""

    __tablename__ = "budget_choices"

    value: Mapped[float]
    dual_bound: Mapped[float]
    measure: Mapped[str]
    spends: Mapped[list[float]] = mapped_column(ARRAY(Double))
    revenues: Mapped[list[float]] = mapped_column(ARRAY(Double))
    leftovers: Mapped[list[float]] = mapped_column(ARRAY(Double))

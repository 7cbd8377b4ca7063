"""What a backtest stores. Every figure but the recorded ones is simulated."""

import datetime as dt
from decimal import Decimal
from typing import Any

from sqlalchemy import ARRAY, BigInteger, CheckConstraint, ForeignKey, Identity, Text, func
from sqlalchemy.orm import Mapped, mapped_column

from db.models.base import Base


class _Trust:
    """How well the simulation matches the record."""

    recorded_takings: Mapped[Decimal | None]
    simulated_takings: Mapped[Decimal | None]
    """Takings at the prices really charged, to set beside `recorded_takings`."""
    forecast_wape: Mapped[float | None]
    """Of recorded periods forecast from the start: absolute errors over units sold."""
    forecast_total_wape: Mapped[float | None]
    """The same for each style's weekly total over the stores, where most of the luck cancels."""
    forecast_bias: Mapped[float | None]
    """Units forecast over units sold, less 1."""
    forecast_coverage: Mapped[float | None]
    """The share of outcomes inside the 80% intervals."""


class Backtest(_Trust, Base):
    __tablename__ = "backtests"
    __table_args__ = (CheckConstraint("start_date <= end_date AND seasons > 1", name="extent"),)

    backtest_id: Mapped[int] = mapped_column(BigInteger, Identity(), primary_key=True)
    start_date: Mapped[dt.date]
    end_date: Mapped[dt.date]
    policies: Mapped[list[str]] = mapped_column(ARRAY(Text))
    seasons: Mapped[int]
    seed: Mapped[int] = mapped_column(BigInteger)
    settings: Mapped[dict[str, Any]]
    version: Mapped[str]
    notes: Mapped[list[str]] = mapped_column(ARRAY(Text))
    """Plain sentences on what was assumed, for whoever reads the results."""
    finished_at: Mapped[dt.datetime] = mapped_column(server_default=func.now())


class _OfBacktest:
    backtest_id: Mapped[int] = mapped_column(
        BigInteger,
        ForeignKey("backtests.backtest_id", ondelete="CASCADE"),
        primary_key=True,
        sort_order=-3,
    )


class BacktestProduct(_OfBacktest, _Trust, Base):
    """A product that was asked for: replayed, or left out for `reason`."""

    __tablename__ = "backtest_products"

    product_id: Mapped[str] = mapped_column(primary_key=True, sort_order=-2)
    reason: Mapped[str | None]
    opening_stock: Mapped[int | None] = mapped_column(BigInteger)
    inferred_stores: Mapped[int | None]
    """Stores whose opening stock is later sales plus the next stock figure."""


class _Score(_OfBacktest):
    """Means over the seasons; `low` and `high` are 95% confidence intervals of the mean."""

    policy: Mapped[str] = mapped_column(primary_key=True, sort_order=-2)
    revenue: Mapped[Decimal]
    """Takings and salvage, less `costs`."""
    revenue_low: Mapped[Decimal]
    revenue_high: Mapped[Decimal]
    uplift: Mapped[Decimal]
    """Revenue less that of `actual` in the same seasons."""
    uplift_low: Mapped[Decimal]
    uplift_high: Mapped[Decimal]
    margin: Mapped[Decimal | None]
    salvage: Mapped[Decimal]
    costs: Mapped[Decimal]
    """Of transfers and price changes."""
    units_sold: Mapped[float]
    leftover_units: Mapped[float]
    units_moved: Mapped[float]


class BacktestScore(_Score, Base):
    __tablename__ = "backtest_scores"

    uplift_from_prices: Mapped[Decimal | None]
    """The uplift of its twin that makes no transfers, if that was replayed."""
    rival: Mapped[str | None]
    """For a planning policy, the best baseline replayed that may do no more than it may."""
    over_rival: Mapped[Decimal | None]
    over_rival_low: Mapped[Decimal | None]
    over_rival_high: Mapped[Decimal | None]


class BacktestProductScore(_Score, Base):
    __tablename__ = "backtest_product_scores"

    product_id: Mapped[str] = mapped_column(primary_key=True, sort_order=-1)


class BacktestWeek(_OfBacktest, Base):
    """All products in one period, under a policy or, as policy "recorded", in reality."""

    __tablename__ = "backtest_weeks"

    policy: Mapped[str] = mapped_column(primary_key=True)
    review_date: Mapped[dt.date] = mapped_column(primary_key=True)
    units_sold: Mapped[float]
    takings: Mapped[Decimal]
    discount_pct: Mapped[float | None]
    """Off the list price, on what was sold."""
    closing_stock: Mapped[float | None]

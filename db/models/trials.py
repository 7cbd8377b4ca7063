"""Holdout trials."""

import datetime as dt
from decimal import Decimal

from sqlalchemy import (
    ARRAY,
    BigInteger,
    CheckConstraint,
    Double,
    ForeignKey,
    Identity,
    Integer,
    Text,
    func,
)
from sqlalchemy.orm import Mapped, mapped_column

from db.models.base import Base


class Trial(Base):
    """The whole draw is one row, so nothing can be added to it. A trigger refuses to delete the
    row, or to change anything in it but to set `stopped_on` once.
    """

    __tablename__ = "trials"
    __table_args__ = (
        CheckConstraint("start_date <= end_date AND stopped_on <= end_date", name="period"),
        CheckConstraint("cardinality(product_ids) = cardinality(units)", name="draw"),
    )

    trial_id: Mapped[int] = mapped_column(BigInteger, Identity(), primary_key=True)
    start_date: Mapped[dt.date]
    end_date: Mapped[dt.date]
    stopped_on: Mapped[dt.date | None]
    """The first day that is no longer in it, if it was stopped early."""
    category: Mapped[str | None]
    holdout_pct: Mapped[float]
    seed: Mapped[int] = mapped_column(BigInteger)
    detectable_pct: Mapped[float]
    started_by: Mapped[str]
    started_at: Mapped[dt.datetime] = mapped_column(server_default=func.now())
    product_ids: Mapped[list[str]] = mapped_column(ARRAY(Text))
    units: Mapped[list[int]] = mapped_column(ARRAY(Integer))
    """Each product's unit, which is numbered by its place in the order of the draw."""
    holdouts: Mapped[list[int]] = mapped_column(ARRAY(Integer))
    """The units that were held out."""


class TrialOutcome(Base):
    """It follows from the draw and the data (db/upkeep.py)."""

    __tablename__ = "trial_outcomes"

    trial_id: Mapped[int] = mapped_column(
        BigInteger, ForeignKey("trials.trial_id"), primary_key=True
    )
    baseline: Mapped[list[list[float]]] = mapped_column(ARRAY(Double))
    """Its `Baseline`, which is slow to read and seldom changes."""
    sales_to: Mapped[dt.date | None]
    plan_value: Mapped[Decimal | None]
    holdout_value: Mapped[Decimal | None]
    uplift_pct: Mapped[float | None]
    uplift_low_pct: Mapped[float | None]
    uplift_high_pct: Mapped[float | None]

"""How each past review turned out. The rows follow from the plans and the sales (db/upkeep.py).

They have no foreign key to a run, so that they outlive it.
"""

import datetime as dt
from decimal import Decimal

from sqlalchemy import ARRAY, BigInteger, ForeignKey, Text
from sqlalchemy.orm import Mapped, mapped_column

from db.models.base import Base


class ScoredReview(Base):
    """A review whose week has sales. It has scores only if they are all loaded."""

    __tablename__ = "scored_reviews"

    review_date: Mapped[dt.date] = mapped_column(primary_key=True)
    run_id: Mapped[int] = mapped_column(BigInteger)
    last_action: Mapped[int] = mapped_column(BigInteger)
    """These two say which plan, under which verdicts, was scored."""
    is_whole: Mapped[bool]
    unreported: Mapped[list[str]] = mapped_column(ARRAY(Text))


class _Figures:
    review_date: Mapped[dt.date] = mapped_column(
        ForeignKey("scored_reviews.review_date", ondelete="CASCADE"),
        primary_key=True,
        sort_order=-2,
    )
    forecast_units: Mapped[float]
    actual_units: Mapped[float]
    price_changes: Mapped[int]
    price_changes_made: Mapped[int]
    price_changes_ignored: Mapped[int]
    transfers: Mapped[int]
    transfers_made: Mapped[int]
    transfers_ignored: Mapped[int]
    ignored_cost: Mapped[Decimal]


class ProductScore(_Figures, Base):
    __tablename__ = "product_scores"

    product_id: Mapped[str] = mapped_column(primary_key=True, sort_order=-1)
    markdown_units: Mapped[float]
    markdown_forecast_units: Mapped[float]
    markdown_base_units: Mapped[float]
    fell_flat: Mapped[bool]
    transfer_cost: Mapped[Decimal]


class StoreScore(_Figures, Base):
    __tablename__ = "store_scores"

    store_id: Mapped[str] = mapped_column(primary_key=True, sort_order=-1)

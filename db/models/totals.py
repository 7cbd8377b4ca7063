"""Totals that a weekly run stores, because adding them up again would hold up a page."""

from decimal import Decimal

from sqlalchemy import ARRAY, BigInteger, ForeignKey, Text
from sqlalchemy.orm import Mapped, mapped_column

from db.models.base import Base


class _OfRun:
    run_id: Mapped[int] = mapped_column(
        BigInteger,
        ForeignKey("plan_runs.run_id", ondelete="CASCADE"),
        primary_key=True,
        sort_order=-1,
    )


class RouteTotal(_OfRun, Base):
    """A route's shipments as first planned. The view `parcels` corrects it for the review.

    Styles may differ in their days and cost, and a parcel takes the largest. A largest cannot be
    corrected by subtracting, so both are part of the key.
    """

    __tablename__ = "route_totals"

    from_store_id: Mapped[str] = mapped_column(primary_key=True)
    to_store_id: Mapped[str] = mapped_column(primary_key=True)
    transfer_days: Mapped[int] = mapped_column(primary_key=True)
    parcel_cost: Mapped[Decimal] = mapped_column(primary_key=True)
    shipments: Mapped[int] = mapped_column(BigInteger)
    units: Mapped[int] = mapped_column(BigInteger)
    cost: Mapped[Decimal]
    gain: Mapped[Decimal | None]
    styles: Mapped[list[str]] = mapped_column(ARRAY(Text))


class FollowUpCount(_OfRun, Base):
    """A store's rows of the view `current_follow_up`, as they were when the run was published."""

    __tablename__ = "follow_up_counts"

    store_id: Mapped[str] = mapped_column(primary_key=True)
    prices_followed: Mapped[int]
    prices: Mapped[int]
    transfers_followed: Mapped[int]
    transfers: Mapped[int]

"""What each run promises, summed once so that no reader need add up its styles' draws."""

from decimal import Decimal

from sqlalchemy import BigInteger, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from db.models.base import Base


class PromisedFigure(Base):
    """A field of a run's `Promise`."""

    __tablename__ = "promised_figures"

    run_id: Mapped[int] = mapped_column(
        BigInteger, ForeignKey("plan_runs.run_id", ondelete="CASCADE"), primary_key=True
    )
    figure: Mapped[str] = mapped_column(primary_key=True)
    expected: Mapped[Decimal]
    low: Mapped[Decimal]
    high: Mapped[Decimal]
    baseline: Mapped[str | None]
    """For a gain: what it is a gain over."""

"""What only a run in the making has."""

from uuid import UUID

from sqlalchemy import BigInteger, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from db.models.base import Base


class PendingBatch(Base):
    """A batch whose rows the run is waiting for. `db/drafts.py` says how it guards them."""

    __tablename__ = "pending_batches"

    batch_id: Mapped[UUID] = mapped_column(primary_key=True)
    run_id: Mapped[int] = mapped_column(
        BigInteger, ForeignKey("plan_runs.run_id", ondelete="CASCADE")
    )

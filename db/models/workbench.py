"""The workbench's logins, and the work that was started from its pages.

Row-level security hides the rows of users and sessions from every database login but the owner's.
"""

import datetime as dt
from typing import Any
from uuid import UUID

from sqlalchemy import BigInteger, CheckConstraint, ForeignKey, func
from sqlalchemy.orm import Mapped, mapped_column

from db.models.base import Base


class Login(Base):
    __tablename__ = "workbench_users"
    __table_args__ = (CheckConstraint("role IN ('viewer', 'analyst', 'approver')", name="role"),)

    name: Mapped[str] = mapped_column(primary_key=True)
    role: Mapped[str]
    password_hash: Mapped[str]
    added_at: Mapped[dt.datetime] = mapped_column(server_default=func.now())


class BrowserSession(Base):
    """A browser that is signed in. The token itself is only in its cookie."""

    __tablename__ = "workbench_sessions"

    token_digest: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(ForeignKey("workbench_users.name", ondelete="CASCADE"))
    expires_at: Mapped[dt.datetime]


class Job(Base):
    """A load, run or backtest, with who asked for it. It outlives what it made, as a record."""

    __tablename__ = "workbench_jobs"
    __table_args__ = (
        CheckConstraint("status IN ('waiting', 'running', 'done', 'failed')", name="status"),
    )

    job_id: Mapped[UUID] = mapped_column(primary_key=True)
    request: Mapped[dict[str, Any]]
    actor: Mapped[str]
    asked_at: Mapped[dt.datetime] = mapped_column(server_default=func.now())
    flow_run_id: Mapped[UUID | None]
    status: Mapped[str] = mapped_column(server_default="waiting")
    step: Mapped[str | None]
    share_done: Mapped[float | None]
    """Of the step, from 0 to 1."""
    finished_at: Mapped[dt.datetime | None]
    message: Mapped[str | None]
    """What a load did, or why the job failed."""
    run_id: Mapped[int | None] = mapped_column(BigInteger)
    backtest_id: Mapped[int | None] = mapped_column(BigInteger)


ACCESS_TABLES = (Login.__tablename__, BrowserSession.__tablename__)

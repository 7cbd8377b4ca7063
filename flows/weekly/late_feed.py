"""Telling a feed that may yet arrive from a fault that waiting will not mend."""

import contextlib
import time
from collections.abc import Iterable
from datetime import date
from pathlib import Path

from sqlalchemy import Connection, func, select

from core.errors import SellthroughError
from db.models.inputs import Load
from db.models.plans import Run
from db.standing import failed_checks
from flows.config import Config
from flows.ingest.limits import InputError
from flows.weekly.publication import PlanHeld

# The checks that a missing or partial file fails.
_FEED_CHECKS = (
    "sales_up_to_date",
    "stores_reported",
    "products_reported",
    "sales_volume",
    "stock_accounted_for",
)
_SETTLING_SECONDS = 30  # a copy that is under way writes far more often than this


class FeedLate(SellthroughError):
    """The inbox does not yet have all that the week needs."""


def why_late(error: Exception) -> str | None:
    """None if more files would not help. A file that is refused may be half of one."""
    if isinstance(error, PlanHeld):
        failed = [check.name for check in error.summary.checks if not check.passed]
        return _held_for_feed(error.summary.headlines.run_id, failed)
    return str(error) if isinstance(error, FeedLate | InputError) else None


def require_settled(inbox: Path) -> None:
    """A try may fall in the middle of a copy, and half a CSV file can look like a whole one."""
    files = _files(inbox)
    ages = [abs(time.time() - changed) for _, changed in files.values()]
    if (wait := _SETTLING_SECONDS - min(ages, default=_SETTLING_SECONDS)) > 0:
        time.sleep(wait)
        if _files(inbox) != files:
            raise FeedLate(f"Files are still arriving in {inbox}.")


def require_new_data(connection: Connection, review: date, config: Config) -> None:
    """A plan that was held back for its feed would be again, on the same data and settings."""
    run = connection.execute(
        select(Run.run_id, Run.settings, Run.last_load_id)
        .where(Run.status == "held", Run.as_of == review)
        .order_by(Run.run_id.desc())
    ).first()
    present = (config.model_dump(mode="json"), connection.scalar(select(func.max(Load.load_id))))
    if run is None or (run.settings, run.last_load_id) != present:
        return
    if why := _held_for_feed(run.run_id, failed_checks(connection, run.run_id)):
        raise FeedLate(f"{why} Nothing has arrived since.")


def _held_for_feed(run_id: int, failed: Iterable[str]) -> str | None:
    names = ", ".join(name for name in failed if name in _FEED_CHECKS)
    return f"Run {run_id} was held back by the checks {names}." if names else None


def _files(inbox: Path) -> dict[str, tuple[int, float]]:
    """Each one's size, and when it was last written."""
    found = {}
    for path in inbox.glob("*"):
        with contextlib.suppress(OSError):  # it has just been renamed
            details = path.stat()
            found[path.name] = (details.st_size, details.st_mtime)
    return found

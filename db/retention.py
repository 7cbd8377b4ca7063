"""Deleting old runs."""

from sqlalchemy import Engine, delete, func, select

from db.models.plans import ReviewAction, Run
from db.runs import sole_run


def prune_runs(engine: Engine, keep: int) -> int:
    """Delete every run older than the newest `keep` published ones, and return how many.

    A run and the revisions that its review made of it count as one. The review log stays.
    """
    kept = (
        select(Run.first_run_id)
        .where(Run.status == "published")
        .distinct()
        .order_by(Run.first_run_id.desc())
        .limit(keep)
        .subquery()
    )
    with sole_run(engine) as connection:
        count, oldest = connection.execute(select(func.count(), func.min(kept.c[0]))).one()
        if count < keep:
            return 0
        copies = delete(ReviewAction).filter_by(carried=True)
        connection.execute(copies.where(ReviewAction.first_run_id < oldest))
        return connection.execute(delete(Run).where(Run.run_id < oldest)).rowcount

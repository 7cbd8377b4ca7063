"""Past loads, runs and backtests, newest first, as statements that a page can take a part of."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, Select, column, func, select, table, text
from sqlalchemy.dialects.postgresql import distinct_on

from db.models.backtests import Backtest
from db.models.inputs import Load, Product, RejectedRow, Store
from db.models.workbench import Job
from db.reports import STORE_ORDER

# Unlike the table, the view tells a killed run from a live one.
_RUN_COLUMNS = "run_id as_of status revises_run_id policy data_cutoff started_at error forced"
_RUNS = table("runs", *map(column, _RUN_COLUMNS.split()))


def loaded_files() -> Select[Any]:
    return select(Load).order_by(Load.loaded_at.desc(), Load.load_id)


def files_of_load(connection: Connection, number: int) -> list[str]:
    names = connection.scalars(select(Load.file).where(Load.load_number == number))
    return sorted(set(names))


def rejected_rows(load_id: int) -> Select[Any]:
    rows = select(RejectedRow).where(RejectedRow.load_id == load_id)
    return rows.order_by(RejectedRow.row_number)


def data_changed_since(connection: Connection, run: Row[Any]) -> bool:
    """Whether a load was made or taken back that the run did not see."""
    later = (Load.load_id > (run.last_load_id or 0)) & Load.undone_at.is_(None)
    undone = (Load.load_id <= (run.last_load_id or 0)) & (Load.undone_at > run.started_at)
    return bool(connection.scalar(select(select(Load).where(later | undone).exists())))


def runs(run_id: int | None = None) -> Select[Any]:
    """Without the revisions that reviewers made of them, unless one is asked for by its number."""
    which = _RUNS.c.run_id == run_id if run_id else _RUNS.c.revises_run_id.is_(None)
    return (
        select(_RUNS, Job.actor)
        .outerjoin(Job, Job.run_id == _RUNS.c.run_id)
        .where(which)
        .order_by(_RUNS.c.run_id.desc())
    )


def unpublished_since(connection: Connection, run_id: int) -> Sequence[Row[Any]]:
    """Of the later runs, the newest that is running, that was held back, and that failed."""
    runs, status = _RUNS.c, _RUNS.c.status
    later = select(_RUNS).where(runs.run_id > run_id, status.in_(("running", "held", "failed")))
    newest = later.ext(distinct_on(status)).order_by(status, runs.as_of.desc(), runs.run_id.desc())
    return sorted(connection.execute(newest), key=lambda run: -run.run_id)


def store_names(connection: Connection) -> dict[str, str | None]:
    rows = connection.execute(select(Store.store_id, Store.name).order_by(text(STORE_ORDER)))
    return {row.store_id: row.name for row in rows}


def backtests() -> Select[Any]:
    return (
        select(Backtest, Job.actor, Job.request["category"].as_string().label("category"))
        .outerjoin(Job, Job.backtest_id == Backtest.backtest_id)
        .order_by(Backtest.backtest_id.desc())
    )


def categories(connection: Connection) -> list[str]:
    names = select(Product.category).group_by(Product.category)
    return [
        name for name in connection.scalars(names.order_by(func.lower(Product.category))) if name
    ]

"""Storing a finished backtest, and reading its headlines back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, func, insert, select, text

from db.models.backtests import Backtest
from db.models.base import Base
from db.models.inputs import Inventory, Sale

Values = dict[str, Any]


@dataclass(frozen=True)
class Headlines:
    backtest: Row[Any]  # of `backtests`
    policies: Sequence[Row[Any]]  # of `backtest_results` joined to `backtest_comparisons`


def store_backtest(
    connection: Connection, backtest: Values, parts: Mapping[type[Base], Sequence[Values]]
) -> int:
    """Insert a backtest with the rows of its other tables, and return its identifier."""
    statement = insert(Backtest).values(backtest).returning(Backtest.backtest_id)
    backtest_id: int = connection.execute(statement).scalar_one()
    for table, rows in parts.items():
        connection.execute(insert(table).values(backtest_id=backtest_id), rows)
    return backtest_id


def read_headlines(connection: Connection, backtest_id: int) -> Headlines:
    backtest = connection.execute(select(Backtest).where(Backtest.backtest_id == backtest_id)).one()
    results = text(
        """SELECT * FROM backtest_results
           JOIN backtest_comparisons USING (backtest_id, policy, simulated_uplift)
           WHERE backtest_id = :id"""
    )
    rows = connection.execute(results, {"id": backtest_id})
    return Headlines(backtest, sorted(rows, key=lambda row: backtest.policies.index(row.policy)))


def last_dates(connection: Connection) -> tuple[date | None, date | None]:
    """The day that the newest sales period ends on, and that of the newest stock count."""
    newest = select(Sale.date + Sale.days - 1).order_by(Sale.date.desc()).limit(1)
    return connection.scalar(newest), connection.scalar(select(func.max(Inventory.date)))

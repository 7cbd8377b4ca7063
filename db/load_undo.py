"""Keeping the rows that a load replaces, and taking the load back."""

import datetime as dt
from dataclasses import dataclass

from sqlalchemy import Connection, delete, func, select, text, update

from core.errors import SellthroughError
from db import locks
from db.models.base import Base
from db.models.inputs import Coverage, Load, RejectedRow, ReplacedRow
from db.upkeep import bring_up_to_date, days_changed

_HISTORY = ("sales", "inventory", "stock_movements", "deliveries")
_CATALOGUE = ("stores", "products")


@dataclass(frozen=True)
class Undone:
    """`removed` and `restored` count rows of all tables. A changed row of history is in both."""

    loaded_at: dt.datetime
    files: list[str]
    removed: int
    restored: int

    def __str__(self) -> str:
        return (
            f"Took back the load of {self.loaded_at:%Y-%m-%d %H:%M} ({', '.join(self.files)}): "
            f"{self.removed:,} rows removed, {self.restored:,} restored. "
            "Stores and products that it added stay. Published plans are unchanged."
        )


def next_load_number(connection: Connection) -> int:
    """Valid while the load lock is held."""
    return (connection.scalar(select(func.max(Load.load_number))) or 0) + 1


def keep(connection: Connection, number: int, table: str, condition: str) -> None:
    """Save the rows `old` of a table that meet an SQL condition, before a load changes them."""
    earlier = "old.load_number IS DISTINCT FROM :number" if table in _HISTORY else "true"
    statement = f"""
        INSERT INTO replaced_rows (load_number, table_name, position, content)
        SELECT :number, :table, kept.last + row_number() OVER (), to_jsonb(old)
        FROM {table} AS old, (SELECT coalesce(max(position), 0) AS last FROM replaced_rows
                              WHERE load_number = :number AND table_name = :table) AS kept
        WHERE {condition} AND {earlier}
    """
    connection.execute(text(statement), {"number": number, "table": table})


def last_standing_load(connection: Connection) -> int | None:
    """The number of the load that would be taken back."""
    return connection.scalar(select(func.max(Load.load_number)).where(Load.undone_at.is_(None)))


def undo_last_load(connection: Connection, by: str | None = None) -> Undone:
    """Put back what the newest standing load replaced. Called again, it takes the one before."""
    locks.take(connection, locks.Lock.LOAD)
    number = last_standing_load(connection)
    if number is None:
        raise SellthroughError(
            "There is no load to take back. Loads made before the upgrade that brought --undo "
            "kept no copy of what they replaced."
        )
    removed = restored = 0
    changed = days_changed(connection, number, _HISTORY)
    for table in _HISTORY:
        statement = text(f"DELETE FROM {table} WHERE load_number = :number")
        removed += connection.execute(statement, {"number": number}).rowcount
    for table in (*_CATALOGUE, *_HISTORY):
        restored += _restore(connection, number, table)
    for model in (ReplacedRow, Coverage):
        connection.execute(delete(model).where(model.load_number == number))
    # The files stay on record, so that a scheduled run does not take them for new.
    undoing = update(Load).where(Load.load_number == number)
    undoing = undoing.values(undone_at=func.now(), undone_by=by)
    files = sorted(connection.execute(undoing.returning(Load.load_id, Load.file, Load.loaded_at)))
    connection.execute(delete(RejectedRow).where(RejectedRow.load_id.in_([f[0] for f in files])))
    bring_up_to_date(connection, changed)
    names = list(dict.fromkeys(file.file for file in files))
    return Undone(files[0].loaded_at, names, removed, restored)


def _restore(connection: Connection, number: int, table: str) -> int:
    statement = f"""
        INSERT INTO {table}
        SELECT saved.* FROM replaced_rows, jsonb_populate_record(NULL::{table}, content) AS saved
        WHERE replaced_rows.load_number = :number AND table_name = :table
    """
    if table in _CATALOGUE:
        key, *others = Base.metadata.tables[table].columns.keys()
        assignments = ", ".join(f"{name} = excluded.{name}" for name in others)
        statement += f"ON CONFLICT ({key}) DO UPDATE SET {assignments}"
    return connection.execute(text(statement), {"number": number, "table": table}).rowcount

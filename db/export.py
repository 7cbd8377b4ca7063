"""Reading a whole view in a stable order."""

from collections.abc import Iterator
from typing import Any

from psycopg import sql
from sqlalchemy import Boolean, Connection, inspect

from db.bulk import driver

_TABLES_TOO = ("loads", "rejected_rows")
_ORDERING = ("week_start", "review_date", "policy", "row_number")


def view_names(connection: Connection) -> list[str]:
    return sorted([*inspect(connection).get_view_names(), *_TABLES_TOO])


class View:
    def __init__(self, connection: Connection, name: str) -> None:
        self.name = name
        self._connection = driver(connection)
        types = {column["name"]: column["type"] for column in inspect(connection).get_columns(name)}
        self.columns = list(types)
        keys = [column for column in types if column.endswith("_id") or column in _ORDERING]
        self._query = sql.SQL("SELECT {} FROM {} ORDER BY {}").format(
            sql.SQL(", ").join(
                # COPY would write t and f, which few readers take for truth values.
                sql.SQL("{}::text" if isinstance(kind, Boolean) else "{}").format(
                    sql.Identifier(column)
                )
                for column, kind in types.items()
            ),
            sql.Identifier(name),
            sql.SQL(", ").join(map(sql.Identifier, keys or self.columns[:1])),
        )

    def csv(self) -> Iterator[bytes]:
        """The header and the rows exactly as stored, in UTF-8."""
        statement = sql.SQL("COPY ({}) TO STDOUT (FORMAT csv, HEADER)").format(self._query)
        with self._connection.cursor() as cursor, cursor.copy(statement) as copy:
            yield from map(bytes, copy)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        with self._connection.cursor(name="export") as cursor:
            cursor.itersize = 10_000
            yield from cursor.execute(self._query)

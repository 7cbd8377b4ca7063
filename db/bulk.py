"""Sending many rows from Arrow to Postgres with COPY."""

from typing import Any

import psycopg
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from psycopg import sql
from sqlalchemy import Connection

_ROWS_A_WRITE = 50_000


def driver(connection: Connection) -> psycopg.Connection[Any]:
    """The psycopg connection underneath, inside SQLAlchemy's transaction."""
    if not connection.in_transaction():
        connection.begin()
    raw = connection.connection.driver_connection
    assert isinstance(raw, psycopg.Connection)
    return raw


def copy_in(connection: Connection, table: str, rows: pa.Table) -> None:
    """Append rows to the columns of the same names. Empty text stays apart from null."""
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT csv)").format(
        sql.Identifier(table), sql.SQL(", ").join(map(sql.Identifier, rows.column_names))
    )
    options = pyarrow.csv.WriteOptions(include_header=False)
    with driver(connection).cursor() as cursor, cursor.copy(statement) as copy:
        for batch in rows.to_batches(_ROWS_A_WRITE):
            text = pa.BufferOutputStream()
            columns = [_as_postgres_reads_it(column) for column in batch.columns]
            pyarrow.csv.write_csv(pa.record_batch(columns, rows.column_names), text, options)
            copy.write(memoryview(text.getvalue()).cast("B"))


def analyse_keys(connection: Connection, *tables: str) -> None:
    """ANALYZE each "table (columns)" from a tenth of the usual sample, which is enough for keys."""
    connection.exec_driver_sql("SET LOCAL default_statistics_target = 10")
    connection.exec_driver_sql(f"ANALYZE {', '.join(tables)}")
    connection.exec_driver_sql("SET LOCAL default_statistics_target TO DEFAULT")


def _as_postgres_reads_it(column: pa.Array) -> pa.Array:
    """A list of numbers becomes an array's text, such as {1,2.5}."""
    if not pa.types.is_list(column.type):
        return column
    items = pc.binary_join(column.cast(pa.list_(pa.string())), ",")
    return pc.binary_join_element_wise("{", items, "}", "")

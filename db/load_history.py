"""Storing sales, stock counts and stock movements in place of the rows that they restate.

Table and column names in the statements here come from the code, never from a file.
"""

import datetime as dt
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import Connection

from db.bulk import copy_in
from db.load import Changes, execute, row_of, stage
from db.load_undo import keep
from db.models.base import Base

_KEY = ("product_id", "store_id", "date")
_SAME_KEY = " AND ".join(f"new.{name} = old.{name}" for name in _KEY)
_COVER = """unnest(CAST(:stores AS text[]), CAST(:starts AS date[]), CAST(:ends AS date[]))
    AS cover (store_id, starts, ends)"""
_DIFFERING = "old.ctid = ANY(ARRAY(SELECT place FROM differences))"


@dataclass(frozen=True)
class Replacement:
    """What a load brings to one table.

    `rows` take the place of all stored rows in `cover` (`store_id`, `date` and `days`), or with
    `listed_only` of those of the same products. Each of the `strays`, which lie outside the cover,
    replaces only its own product's row. `late_returns` are entered on the stored sales of their
    period, which stay. `returns_are_new` says that each came with sales that no other file of the
    load has. `all_products` is recorded with a count's cover.
    """

    table: str
    rows: pa.Table
    cover: pa.Table
    strays: pa.Table
    late_returns: pa.Table | None = None
    listed_only: bool = False
    all_products: bool | None = None
    returns_are_new: bool = False

    @property
    def quantity(self) -> str:
        return "on_hand" if self.table == "inventory" else "units"

    @property
    def everything(self) -> pa.Table:
        parts = (self.rows, self.strays, self.late_returns)
        return pa.concat_tables([part for part in parts if part is not None])

    def days(self, alias: str) -> str:
        """SQL for the days that a row stands for."""
        return "1" if self.table == "inventory" else f"{alias}.days"


class Extent(NamedTuple):
    """The size of some rows. `days` is their sum, which compares weekly rows with daily ones."""

    rows: int = 0
    days: int = 0
    units: int = 0
    unlisted: int = 0  # of stored rows, those of products that the load does not mention


def brought(replacement: Replacement) -> Extent:
    rows = replacement.rows
    days = pc.sum(rows["days"]).as_py() if "days" in rows.column_names else len(rows)
    return Extent(len(rows), days or 0, pc.sum(rows[replacement.quantity]).as_py() or 0)


def covered(connection: Connection, replacement: Replacement) -> Extent:
    """The stored rows that the replacement's cover speaks for."""
    if not len(replacement.cover):
        return Extent()
    condition, parameters = _in_cover(replacement)
    query = f"""
        SELECT count(*), coalesce(sum({replacement.days("old")}), 0),
               coalesce(sum({replacement.quantity}), 0),
               count(*) FILTER (WHERE old.product_id <> ALL(:products))
        FROM {replacement.table} AS old WHERE {condition}
    """
    return Extent(*execute(connection, query, **parameters).one())


def replace(
    connection: Connection, replacement: Replacement, stored: Extent, number: int
) -> Changes:
    """Store the rows as those of load `number`. `stored` is what `covered` found."""
    table = replacement.table
    if stored.rows:
        changes = _replace_covered(connection, replacement, number)
    else:
        changes = _append(connection, table, replacement.rows, number)
    if len(replacement.strays):
        changes += _replace_strays(connection, replacement, number)
    if replacement.late_returns is not None and len(replacement.late_returns):
        add = replacement.returns_are_new and len(replacement.rows) > 0 and not stored.rows
        changes += _enter_returns(connection, replacement, replacement.late_returns, number, add)
    # The next command may be a run, which cannot wait for autovacuum to tell the planner.
    size = execute(connection, f"SELECT reltuples FROM pg_class WHERE oid = '{table}'::regclass")
    if changes.added > max(size.scalar_one(), 0) / 4:
        execute(connection, f"ANALYZE {table} ({', '.join(_KEY)})")
    return changes


def record_cover(connection: Connection, replacement: Replacement, number: int) -> bool:
    """Note which stores were counted on which days, and say whether any of that was new."""
    if not len(replacement.cover):
        return False
    statement = f"""
        INSERT INTO coverage (kind, store_id, date, days, load_number, all_products)
        SELECT :kind, *, :number, CAST(:all_products AS boolean) FROM (
            SELECT store_id, starts, ends - starts FROM {_COVER}
            EXCEPT
            SELECT store_id, date, days FROM (
                SELECT DISTINCT ON (store_id, date, days) * FROM coverage
                WHERE kind = :kind AND date >= :first
                ORDER BY store_id, date, days, load_number DESC) AS latest
            WHERE all_products IS NOT DISTINCT FROM CAST(:all_products AS boolean)) AS new
    """
    values = {"kind": replacement.table, "all_products": replacement.all_products}
    _, parameters = _in_cover(replacement)
    return bool(execute(connection, statement, number=number, **values, **parameters).rowcount)


def _append(connection: Connection, table: str, rows: pa.Table, number: int) -> Changes:
    numbers = pa.repeat(pa.scalar(number, pa.int32()), len(rows))
    copy_in(connection, table, rows.append_column("load_number", numbers))
    return Changes(added=len(rows))


def _in_cover(replacement: Replacement) -> tuple[str, dict[str, Any]]:
    """The condition that a stored row `old` shares a day with the cover, and its parameters."""
    cover = replacement.cover.to_pydict()
    ends = [d + dt.timedelta(n) for d, n in zip(cover["date"], cover["days"], strict=True)]
    parameters = {
        "stores": cover["store_id"],
        "starts": cover["date"],
        "ends": ends,
        "first": min(cover["date"]),
        "end": max(ends),
        "products": pc.unique(replacement.rows["product_id"]).to_pylist(),
    }
    listed = "AND old.product_id = ANY(:products)" if replacement.listed_only else ""
    condition = f"""old.date > :first - 7 AND old.date < :end {listed}
        AND EXISTS (SELECT FROM {_COVER} WHERE {_meets_cover(replacement)})"""
    return condition, parameters


def _meets_cover(replacement: Replacement) -> str:
    last = f"old.date + {replacement.days('old')}"
    return f"cover.store_id = old.store_id AND old.date < ends AND {last} > starts"


def _overlap(replacement: Replacement) -> str:
    """The condition that rows `old` and `new` are of one product and store, and share a day."""
    return f"""old.product_id = new.product_id AND old.store_id = new.store_id
        AND old.date > new.date - 7 AND old.date < new.date + {replacement.days("new")}
        AND old.date + {replacement.days("old")} > new.date"""


def _replace_covered(connection: Connection, replacement: Replacement, number: int) -> Changes:
    condition, parameters = _in_cover(replacement)
    stage(connection, replacement.table, replacement.rows)
    # One day of a week may be missing because the store is shut on it.
    partly_covered = f"""{replacement.days("old")} - 1 > (
        SELECT sum(least(ends, old.date + {replacement.days("old")}) - greatest(starts, old.date))
        FROM {_COVER} WHERE {_meets_cover(replacement)})"""
    notes = f"""old.product_id <> ALL(:products) AS unlisted,
        CASE WHEN {replacement.days("old")} > coalesce({replacement.days("new")}, 1)
             THEN {partly_covered} END AS straddling"""
    return _write_differences(connection, replacement, number, condition, notes, **parameters)


def _replace_strays(connection: Connection, replacement: Replacement, number: int) -> Changes:
    table, overlap = replacement.table, _overlap(replacement)
    stage(connection, table, replacement.strays)
    left_out = 0
    if table == "sales":
        # A day cannot stand in for its week, unless it is the same row read anew as a day.
        left_out = execute(
            connection,
            f"""DELETE FROM staged AS new USING sales AS old
                WHERE {overlap} AND old.days > new.days
                    AND (old.date, old.units) <> (new.date, new.units)""",
        ).rowcount
    changes = _write_differences(connection, replacement, number, _met(table, overlap))
    return changes + Changes(left_out=left_out)


def _enter_returns(
    connection: Connection, replacement: Replacement, returns: pa.Table, number: int, add: bool
) -> Changes:
    """Returns that come with new periods are added. Others may be repeats: the larger stands."""
    stage(connection, "sales", returns)
    overlap = _overlap(replacement)
    # Returns that have a stored period leave `staged`, and come back as that period's whole row.
    execute(
        connection,
        f"""
        CREATE TEMP TABLE late_returns AS
        WITH matched AS (
            DELETE FROM staged AS new WHERE EXISTS (SELECT FROM sales AS old WHERE {overlap})
            RETURNING product_id, store_id, returned, refunds,
                      (SELECT min(old.date) FROM sales AS old WHERE {overlap}) AS date
        )
        SELECT product_id, store_id, date, sum(returned) AS returned, sum(refunds) AS refunds
        FROM matched GROUP BY 1, 2, 3
        """,
    )
    both = "coalesce(old.{0} + new.{0}, old.{0}, new.{0})" if add else "greatest(old.{0}, new.{0})"
    entered = {name: both.format(name) for name in ("returned", "refunds")}
    columns = Base.metadata.tables["sales"].columns.keys()
    execute(
        connection,
        f"""INSERT INTO staged ({", ".join(columns)})
            SELECT {", ".join(entered.get(name, f"old.{name}") for name in columns)}
            FROM late_returns AS new JOIN sales AS old ON {_SAME_KEY}""",
    )
    execute(connection, "DROP TABLE late_returns")
    return _write_differences(connection, replacement, number, _met("sales", _SAME_KEY))


def _met(table: str, join: str) -> str:
    """The condition that a stored row `old` joins one of the staged rows."""
    return f"old.ctid = ANY(ARRAY(SELECT old.ctid FROM staged AS new, {table} AS old WHERE {join}))"


def _write_differences(
    connection: Connection,
    replacement: Replacement,
    number: int,
    condition: str,
    notes: str = "false AS unlisted, false AS straddling",
    **parameters: Any,
) -> Changes:
    """Put the table `staged` in place of the rows that meet the condition, where they differ.

    `notes` is SQL for the flags `unlisted` and `straddling` of a stored row that goes.
    """
    table = replacement.table
    columns = [c.name for c in Base.metadata.tables[table].columns if c.name != "load_number"]
    execute(connection, f"ANALYZE staged ({', '.join(_KEY)})")
    # A full join can only be hashed or merged, so stale statistics cannot make it quadratic.
    execute(
        connection,
        f"""
        CREATE TEMP TABLE differences AS
        SELECT old.place, new.*, {notes}
        FROM (SELECT ctid AS place, * FROM {table} AS old WHERE {condition}) AS old
        FULL JOIN staged AS new ON {_SAME_KEY}
        WHERE {row_of("old", columns)} IS DISTINCT FROM {row_of("new", columns)}
        """,
        **parameters,
    )
    keep(connection, number, table, _DIFFERING)
    execute(connection, f"DELETE FROM {table} AS old WHERE {_DIFFERING}")
    names = ", ".join(columns)
    execute(
        connection,
        f"INSERT INTO {table} ({names}, load_number) SELECT {names}, :number FROM differences "
        f"WHERE date IS NOT NULL ORDER BY {', '.join(_KEY)}",
        number=number,
    )
    staged, added, changed, removed, unlisted, straddled = execute(
        connection,
        """
        SELECT (SELECT count(*) FROM staged),
               count(*) FILTER (WHERE place IS NULL),
               count(*) FILTER (WHERE place IS NOT NULL AND date IS NOT NULL),
               count(*) FILTER (WHERE date IS NULL),
               count(*) FILTER (WHERE place IS NOT NULL AND unlisted),
               count(*) FILTER (WHERE straddling)
        FROM differences
        """,
    ).one()
    execute(connection, "DROP TABLE staged, differences")
    return Changes(added, changed, staged - added - changed, removed, unlisted, straddled)

"""Storing validated rows, touching only those that differ from what is stored.

Table and column names in the statements here come from the code, never from a file.
"""

import datetime as dt
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import Connection, Double, select, text

from core.errors import SellthroughError
from db.bulk import copy_in
from db.models.inputs import Product, Sale, Store

_SAMPLED_PAGES = 1000
_KEY = ("product_id", "store_id", "date")
_SAME_KEY = " AND ".join(f"new.{name} = old.{name}" for name in _KEY)


class LatestSale(NamedTuple):
    date: dt.date
    days: int
    units: float  # the mean of such rows in the last week, or NaN if too few to estimate


@dataclass(frozen=True)
class Stored:
    """What a load must know of the database: the catalogue and the last period."""

    stores: Sequence[str] = ()
    list_prices: Mapping[str, float] = field(default_factory=dict)  # by product
    latest: LatestSale | None = None


@dataclass(frozen=True)
class Replacement:
    """Rows that take the place of all stored rows in `cover`: `store_id`, `date` and `days`."""

    table: str
    rows: pa.Table
    cover: pa.Table


@dataclass(frozen=True)
class Changes:
    added: int = 0
    changed: int = 0
    unchanged: int = 0
    removed: int = 0
    removed_unlisted: int = 0  # of products that the load does not mention
    removed_straddling: int = 0  # weeks that reach outside the load's period

    @property
    def made(self) -> bool:
        return bool(self.added or self.changed or self.removed)


def read_stored(connection: Connection) -> Stored:
    stores = connection.scalars(select(Store.store_id)).all()
    prices = connection.execute(select(Product.product_id, Product.list_price.cast(Double)))
    return Stored(stores, dict(prices.all()), _latest_sale(connection))


def _latest_sale(connection: Connection) -> LatestSale | None:
    """A history loaded at once has its last week on every page, so this reads only a sample."""
    newest = select(Sale.date, Sale.days).order_by(Sale.date.desc()).limit(_SAMPLED_PAGES)
    periods = Counter((row.date, row.days) for row in connection.execute(newest))
    if not periods:
        return None
    date, days = max(periods, key=lambda period: (period[0], periods[period]))
    units = _execute(
        connection,
        """
        SELECT CAST(avg(units) AS float8) FROM sales
        TABLESAMPLE SYSTEM (least(100, 100.0 * :bytes / pg_relation_size('sales'))) REPEATABLE (0)
        WHERE date > :date - 7 AND days = :days
        """,
        bytes=_SAMPLED_PAGES * 8192,
        date=date,
        days=days,
    ).scalar_one()
    return LatestSale(date, days, math.nan if units is None else units)


def upsert(connection: Connection, table: str, files: Sequence[pa.Table]) -> Changes:
    """Add or update stores or products. A later file wins; a column that it lacks is kept."""
    key = files[0].column_names[0]
    _execute(
        connection, f"CREATE TEMP TABLE draft (LIKE {table} INCLUDING DEFAULTS, UNIQUE ({key}))"
    )
    ids = sorted({identifier for rows in files for identifier in rows[key].to_pylist()})
    _execute(
        connection, f"INSERT INTO draft SELECT * FROM {table} WHERE {key} = ANY(:ids)", ids=ids
    )
    stored = _execute(connection, "SELECT count(*) FROM draft").scalar_one()
    for rows in files:
        _stage(connection, table, rows)
        _execute(connection, _merge("draft", "staged", rows.column_names, overlay=True))
        _execute(connection, "DROP TABLE staged")
    if table == "products":
        _require_seasons_in_order(connection)
    columns = list(_execute(connection, "SELECT * FROM draft LIMIT 0").keys())
    written = _execute(connection, _merge(table, "draft", columns, overlay=False)).rowcount
    _execute(connection, "DROP TABLE draft")
    added = len(ids) - stored
    return Changes(added, written - added, len(ids) - written)


def replace(connection: Connection, replacement: Replacement, listed_only: bool) -> Changes:
    """Make the covered stretches hold the given rows, for all products or the listed only."""
    table, rows = replacement.table, replacement.rows
    if not len(rows):
        return Changes()
    if count_covered(connection, replacement, listed_only):
        changes = _replace_differences(connection, replacement, listed_only)
    else:
        copy_in(connection, table, rows)
        changes = Changes(added=len(rows))
    # The next command may be a run, which cannot wait for autovacuum to tell the planner.
    size = _execute(connection, f"SELECT reltuples FROM pg_class WHERE oid = '{table}'::regclass")
    if changes.added > max(size.scalar_one(), 0) / 4:
        _execute(connection, f"ANALYZE {table} ({', '.join(_KEY)})")
    return changes


def count_covered(connection: Connection, replacement: Replacement, listed_only: bool) -> int:
    """How many stored rows the replacement speaks for."""
    if not len(replacement.rows):
        return 0
    covered, parameters = _covered(replacement, listed_only)
    query = f"SELECT count(*) FROM {replacement.table} AS old WHERE {covered}"
    return int(_execute(connection, query, **parameters).scalar_one())


def _covered(replacement: Replacement, listed_only: bool) -> tuple[str, dict[str, Any]]:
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
    if replacement.table == "sales":
        window = "old.date > :first - 7 AND old.date < :end"
        overlap = "old.date < ends AND old.date + old.days > starts"
    else:
        window, overlap = "old.date >= :first AND old.date < :end", "old.date = starts"
    listed = "AND old.product_id = ANY(:products)" if listed_only else ""
    return f"{window} {listed} AND {_in_cover(overlap)}", parameters


def _in_cover(condition: str) -> str:
    return f"""EXISTS (
        SELECT FROM unnest(CAST(:stores AS text[]), CAST(:starts AS date[]), CAST(:ends AS date[]))
            AS cover (store_id, starts, ends)
        WHERE cover.store_id = old.store_id AND {condition})"""


def _replace_differences(
    connection: Connection, replacement: Replacement, listed_only: bool
) -> Changes:
    table, rows = replacement.table, replacement.rows
    covered, parameters = _covered(replacement, listed_only)
    values = [name for name in rows.column_names if name not in _KEY]
    straddling = "false"
    if table == "sales":
        straddling = "NOT " + _in_cover("old.date >= starts AND old.date + old.days <= ends")
    _stage(connection, table, rows)
    _execute(connection, f"ANALYZE staged ({', '.join(_KEY)})")
    # A full join can only be hashed or merged, so stale statistics cannot make it quadratic.
    _execute(
        connection,
        f"""
        CREATE TEMP TABLE differences AS
        SELECT old.place, new.*, old.product_id <> ALL(:products) AS unlisted,
               CASE WHEN old.place IS NOT NULL THEN {straddling} END AS straddling
        FROM (SELECT ctid AS place, * FROM {table} AS old WHERE {covered}) AS old
        FULL JOIN staged AS new ON {_SAME_KEY}
        WHERE {_row("old", values)} IS DISTINCT FROM {_row("new", values)}
        """,
        **parameters,
    )
    _execute(
        connection, f"DELETE FROM {table} WHERE ctid = ANY(ARRAY(SELECT place FROM differences))"
    )
    columns = ", ".join(rows.column_names)
    _execute(
        connection,
        f"INSERT INTO {table} ({columns}) SELECT {columns} FROM differences "
        f"WHERE date IS NOT NULL ORDER BY {', '.join(_KEY)}",
    )
    added, changed, removed, unlisted, straddled = _execute(
        connection,
        """
        SELECT count(*) FILTER (WHERE place IS NULL),
               count(*) FILTER (WHERE place IS NOT NULL AND date IS NOT NULL),
               count(*) FILTER (WHERE date IS NULL),
               count(*) FILTER (WHERE unlisted), count(*) FILTER (WHERE straddling)
        FROM differences
        """,
    ).one()
    _execute(connection, "DROP TABLE staged, differences")
    return Changes(added, changed, len(rows) - added - changed, removed, unlisted, straddled)


def _stage(connection: Connection, table: str, rows: pa.Table) -> None:
    columns = ", ".join(rows.column_names)
    _execute(connection, f"CREATE TEMP TABLE staged AS SELECT {columns} FROM {table} WITH NO DATA")
    copy_in(connection, "staged", rows)


def _merge(target: str, source: str, columns: Sequence[str], *, overlay: bool) -> str:
    """With `overlay`, a store keeps the attributes that the file has no column for."""
    key, *others = columns
    values = {name: f"excluded.{name}" for name in others}
    selected = list(columns)
    if "attributes" in values and overlay:
        values["attributes"] = "old.attributes || excluded.attributes"
    elif "attributes" in values:
        selected[selected.index("attributes")] = "jsonb_strip_nulls(attributes)"
    return f"""
        INSERT INTO {target} AS old ({", ".join(columns)})
        SELECT {", ".join(selected)} FROM {source}
        ON CONFLICT ({key}) DO UPDATE SET ({", ".join(others)}) = ROW({", ".join(values.values())})
        WHERE {_row("old", others)} IS DISTINCT FROM ROW({", ".join(values.values())})
    """


def _require_seasons_in_order(connection: Connection) -> None:
    """A file that gives only one end of a season may contradict the stored other end."""
    query = "SELECT product_id, season_start, season_end FROM draft WHERE season_start > season_end"
    for product_id, start, end in _execute(connection, query):
        raise SellthroughError(
            f'Nothing was loaded: the season of product "{product_id}" would start on {start} and '
            f"end on {end}. Give both season_start and season_end in the file."
        )


def _row(alias: str, columns: Sequence[str]) -> str:
    return f"ROW({', '.join(f'{alias}.{name}' for name in columns)})"


def _execute(connection: Connection, statement: str, **parameters: Any) -> Any:
    return connection.execute(text(statement), parameters)

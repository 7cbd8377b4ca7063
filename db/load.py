"""What a load must know of the database, and storing its stores and products.

Table and column names in the statements here come from the code, never from a file.
"""

import datetime as dt
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
from sqlalchemy import Connection, Double, func, select, text

from core.errors import SellthroughError
from db.bulk import copy_in
from db.load_undo import keep
from db.models.inputs import Load, Product, Sale, Store

_SAMPLED_PAGES = 1000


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
    names: Mapping[str, str | None] = field(default_factory=dict)  # by product
    currencies: Sequence[str] = ()  # the codes and signs that loaded files showed
    tax_included: bool | None = None  # in list prices, by the latest file that showed it
    sizes: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # style and size, by product


@dataclass(frozen=True)
class Changes:
    added: int = 0
    changed: int = 0
    unchanged: int = 0
    removed: int = 0
    removed_unlisted: int = 0  # of products that the load does not mention
    removed_straddling: int = 0  # weeks that reach outside the load's period
    left_out: int = 0  # stray days inside a stored week

    def __add__(self, other: "Changes") -> "Changes":
        return Changes(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def made(self) -> bool:
        return bool(self.added or self.changed or self.removed)


def read_stored(connection: Connection, *, revision: str | None = None) -> Stored:
    """A check may meet an older `revision`, with no currency (before 0004) or sizes (0006)."""
    migrated, sized = (revision is None or revision >= first for first in ("0004", "0006"))
    styles = select(Product.product_id, Product.style_id, func.coalesce(Product.size, ""))
    sizes = connection.execute(styles.where(Product.style_id.is_not(None))).all() if sized else []
    columns = select(Product.product_id, Product.list_price.cast(Double), Product.name)
    products = connection.execute(columns).all()
    shown = select(Load.currency, Load.tax_included).where(Load.undone_at.is_(None))
    loads = connection.execute(shown.order_by(Load.load_id.desc())).all() if migrated else []
    return Stored(
        stores=connection.scalars(select(Store.store_id)).all(),
        list_prices={product: price for product, price, _ in products},
        latest=_latest_sale(connection),
        names={product: name for product, _, name in products},
        currencies=sorted({currency for currency, _ in loads if currency}),
        tax_included=next((included for _, included in loads if included is not None), None),
        sizes={product: (style, size) for product, style, size in sizes if style},
    )


def days_after_last_sales(connection: Connection, stores: Sequence[str]) -> dict[str, dt.date]:
    """For each of those stores that has ever sold anything."""
    query = select(Sale.store_id, func.max(Sale.date + Sale.days)).group_by(Sale.store_id)
    return dict(connection.execute(query.where(Sale.store_id.in_(stores), Sale.units > 0)).all())


def _latest_sale(connection: Connection) -> LatestSale | None:
    """A history loaded at once has its last week on every page, so this reads only a sample."""
    # A late return may be stored as a day among weeks, so it must not pass for the usual period.
    selling = select(Sale.date, Sale.days).where((Sale.units > 0) | Sale.price.is_not(None))
    newest = selling.order_by(Sale.date.desc()).limit(_SAMPLED_PAGES)
    periods = Counter((row.date, row.days) for row in connection.execute(newest))
    if not periods:
        return None
    date, days = max(periods, key=lambda period: (period[0], periods[period]))
    units = execute(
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


def upsert(connection: Connection, table: str, files: Sequence[pa.Table], number: int) -> Changes:
    """Add or update stores or products. A later file wins; a column that it lacks is kept."""
    key = files[0].column_names[0]
    execute(
        connection, f"CREATE TEMP TABLE draft (LIKE {table} INCLUDING DEFAULTS, UNIQUE ({key}))"
    )
    ids = sorted({identifier for rows in files for identifier in rows[key].to_pylist()})
    execute(connection, f"INSERT INTO draft SELECT * FROM {table} WHERE {key} = ANY(:ids)", ids=ids)
    stored = execute(connection, "SELECT count(*) FROM draft").scalar_one()
    for rows in files:
        stage(connection, table, rows)
        execute(connection, _merge("draft", "staged", rows.column_names, overlay=True))
        execute(connection, "DROP TABLE staged")
    if table == "products":
        _require_seasons_in_order(connection)
    columns = list(execute(connection, "SELECT * FROM draft LIMIT 0").keys())
    keep(
        connection,
        number,
        table,
        f"""EXISTS (SELECT FROM draft WHERE draft.{key} = old.{key}
                    AND jsonb_strip_nulls(to_jsonb(draft)) <> jsonb_strip_nulls(to_jsonb(old)))""",
    )
    written = execute(connection, _merge(table, "draft", columns, overlay=False)).rowcount
    execute(connection, "DROP TABLE draft")
    if table == "stores":
        _require_direct_fulfilment(connection)
    added = len(ids) - stored
    return Changes(added, written - added, len(ids) - written)


def stage(connection: Connection, table: str, rows: pa.Table) -> None:
    """Make the temporary table `staged`, with all the table's columns, and fill it."""
    execute(connection, f"CREATE TEMP TABLE staged (LIKE {table} INCLUDING DEFAULTS)")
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
        WHERE {row_of("old", others)} IS DISTINCT FROM ROW({", ".join(values.values())})
    """


def _require_seasons_in_order(connection: Connection) -> None:
    """A file that gives only one end of a season may contradict the stored other end."""
    query = "SELECT product_id, season_start, season_end FROM draft WHERE season_start > season_end"
    for product_id, start, end in execute(connection, query):
        raise SellthroughError(
            f'Nothing was loaded: the season of product "{product_id}" would start on {start} and '
            f"end on {end}. Give both season_start and season_end in the file."
        )


def _require_direct_fulfilment(connection: Connection) -> None:
    query = """
        SELECT store.store_id, source.store_id, source.fulfilled_from
        FROM stores AS store JOIN stores AS source ON source.store_id = store.fulfilled_from
        WHERE source.fulfilled_from IS NOT NULL
    """
    for store, source, further in execute(connection, query):
        raise SellthroughError(
            f'Nothing was loaded: store "{store}" would be fulfilled from "{source}", which is '
            f'itself fulfilled from "{further}". Name the place that holds the stock.'
        )


def row_of(alias: str, columns: Sequence[str]) -> str:
    return f"ROW({', '.join(f'{alias}.{name}' for name in columns)})"


def execute(connection: Connection, statement: str, **parameters: Any) -> Any:
    return connection.execute(text(statement), parameters)

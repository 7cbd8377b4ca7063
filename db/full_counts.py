"""Finding each store's newest count that lists all of its stock."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Row, text

from core.arrays import Flags, Floats
from core.demand import Catalogue, calendar_date, day_number
from core.planning.full_counts import StoreCount, full_counts, passed_over
from core.planning.stock import STOCK, day_traded

_WEEKS_OF_COUNTS = 26  # before the newest count; chains count everything at least twice a year
_COUNTS_TRIED = 3  # for each store, newest first

_COUNTS = """
    SELECT store_id, date, count(*) AS listed, coalesce(bool_or(on_hand = 0), false) AS has_zeros,
           date_part('epoch', max(counted_at)) / 3600 AS hour, (
        SELECT all_products FROM coverage c
        WHERE (c.kind, c.store_id, c.date) = ('inventory', i.store_id, i.date)
        ORDER BY load_number DESC LIMIT 1) AS declared
    FROM inventory i JOIN products USING (product_id)
    WHERE date <= :as_of AND date <= coalesce(season_end, date) AND date >= (
        SELECT max(date) - 7 * :weeks FROM inventory WHERE date <= :as_of)
    GROUP BY 1, 2 ORDER BY date DESC
"""
# The pairs that a count lacks, but that should have had stock: by their last figure since the
# count before, less sales, or because they have been selling without a figure.
_MISSING = """
    WITH lacking AS MATERIALIZED (
        SELECT p.product_id, c.*
        FROM unnest(CAST(:stores AS text[]), CAST(:days AS date[]), CAST(:since AS date[]))
            AS c (store_id, day, since)
        JOIN products p ON c.day <= coalesce(p.season_end, c.day)
        WHERE NOT EXISTS (
            SELECT FROM inventory i
            WHERE (i.product_id, i.store_id, i.date) = (p.product_id, c.store_id, c.day)
              AND i.date = ANY(CAST(:days AS date[]))))
    SELECT x.store_id, x.product_id FROM lacking x
    LEFT JOIN LATERAL (
        SELECT date, on_hand FROM inventory
        WHERE (product_id, store_id) = (x.product_id, x.store_id)
          AND date >= x.since AND date < x.day AND on_hand IS NOT NULL
        ORDER BY date DESC LIMIT 1) AS counted ON true,
    LATERAL (
        SELECT coalesce(sum(units - returned), 0) AS units,
               (array_agg(on_hand ORDER BY date DESC))[1] AS left
        FROM sales
        WHERE (product_id, store_id) = (x.product_id, x.store_id)
          AND date >= coalesce(counted.date, x.day - :recent_days) AND date < x.day) AS sold
    WHERE coalesce(sold.left, counted.on_hand - sold.units, sold.units) > 0
       OR sold.left IS NULL AND sold.units - counted.on_hand >= :oversold
"""
_PRODUCTS_LISTED = """
    SELECT product_id FROM products p
    WHERE (SELECT true FROM inventory i
           WHERE i.product_id = p.product_id AND date = ANY(CAST(:days AS date[])) LIMIT 1)
"""
_PRODUCTS_EVER_COUNTED = """
    SELECT id FROM unnest(CAST(:products AS text[])) AS wanted (id)
    WHERE (SELECT true FROM inventory WHERE product_id = id AND date <= :as_of LIMIT 1)
"""


class FullCounts(NamedTuple):
    day: Floats
    """As `Catalogue.full_count_day`."""
    covered: Flags
    """As `Catalogue.in_full_counts`."""
    doubtful: tuple[str, ...]
    """The stores whose newest count may be full, and was not taken to be."""


def read_full_counts(
    connection: Connection, catalogue: Catalogue, first: date, as_of: date
) -> FullCounts:
    """Judge the counts from `first` to `as_of`."""
    candidates = _candidates(connection, as_of)
    found: dict[int, StoreCount] = {}
    doubtful = set()
    for attempt in range(_COUNTS_TRIED):
        waiting = {store: rows[attempt:] for store, rows in candidates.items() if rows[attempt:]}
        if not waiting:
            break
        counts = _read_counts(connection, catalogue, waiting, first)
        found |= {count.store: count for count in full_counts(counts)}
        for count in counts:
            store_id = catalogue.store_ids[count.store]
            if count.store in found:
                del candidates[store_id]
            elif attempt == 0 and count.share_listed >= 0.5:
                doubtful.add(store_id)

    day = np.full(len(catalogue.store_ids), np.nan)
    for count in found.values():
        day[count.store] = count.day + min(float(day_traded(np.array(count.hour))), 0.999)
    covered, passed = _products_covered(connection, catalogue, list(found.values()), as_of)
    doubtful |= {catalogue.store_ids[c.store] for c in found.values() if c.missing & passed}
    return FullCounts(day, covered, tuple(sorted(doubtful)))


def _candidates(connection: Connection, as_of: date) -> dict[str, list[Row[Any]]]:
    """Each store's counts that could be full, newest first. A much smaller one is a cycle count."""
    by_store: dict[str, list[Row[Any]]] = defaultdict(list)
    for row in connection.execute(text(_COUNTS), {"as_of": as_of, "weeks": _WEEKS_OF_COUNTS}):
        by_store[row.store_id].append(row)
    found = {}
    for store_id, rows in by_store.items():
        kept: list[Row[Any]] = []
        for row in reversed(rows):
            large = not kept or 3 * row.listed >= kept[-1].listed
            kept += [row] if (large if row.declared is None else row.declared) else []
        found[store_id] = kept[::-1]
    return found


def _read_counts(
    connection: Connection,
    catalogue: Catalogue,
    waiting: Mapping[str, Sequence[Row[Any]]],
    first: date,
) -> list[StoreCount]:
    """The first of each store's `waiting` counts, with what it lacks."""
    values = {
        "stores": list(waiting),
        "days": [rows[0].date for rows in waiting.values()],
        "since": [_last_as_large(rows, first) for rows in waiting.values()],
        "recent_days": STOCK.recent_days,
        "oversold": STOCK.oversold_units,
    }
    products = {product_id: index for index, product_id in enumerate(catalogue.product_ids)}
    stores = {store_id: index for index, store_id in enumerate(catalogue.store_ids)}
    missing = defaultdict(set)
    for store_id, product_id in connection.execute(text(_MISSING), values):
        missing[store_id].add(products[product_id])
    return [
        StoreCount(
            store=stores[store_id],
            day=day_number(row.date),
            hour=np.nan if row.hour is None else row.hour,
            listed=row.listed,
            has_zeros=row.has_zeros,
            missing=frozenset(missing[store_id]),
            declared=row.declared,
        )
        for store_id, (row, *_) in waiting.items()
    ]


def _last_as_large(rows: Sequence[Row[Any]], first: date) -> date:
    """From when earlier figures show what `rows[0]` should list.

    That is the last four weeks, in which a rolling count goes round the range, and back to a
    larger count if there was one: the same few products may be counted every week.
    """
    larger = (row.date for row in rows[1:] if STOCK.full_count_share * row.listed > rows[0].listed)
    previous: date = next(larger, rows[1].date if rows[1:] else first)
    day: date = rows[0].date
    return min(previous, day - timedelta(days=STOCK.recent_days))


def _products_covered(
    connection: Connection, catalogue: Catalogue, counts: Sequence[StoreCount], as_of: date
) -> tuple[Flags, set[int]]:
    """The products that the full counts speak for, [products], and those that they passed over."""
    ids = catalogue.product_ids
    days = [calendar_date(day) for day in {count.day for count in counts}]
    listed = set(connection.scalars(text(_PRODUCTS_LISTED), {"days": days}))
    categories = {catalogue.category[p] for p, name in enumerate(ids) if name in listed}
    in_season = ~(catalogue.season_end < max((count.day for count in counts), default=np.inf))
    others = [ids[p] for p in np.flatnonzero(in_season) if ids[p] not in listed]
    values = {"products": others, "as_of": as_of}
    # A product that no count has ever listed is not tracked in them.
    gone = set(connection.scalars(text(_PRODUCTS_EVER_COUNTED), values))
    passed = {
        product
        for product, name in enumerate(ids)
        if name in gone and passed_over(product, counts, catalogue.category[product] in categories)
    }
    covered = [name in listed or (name in gone and p not in passed) for p, name in enumerate(ids)]
    return np.array(covered, dtype=bool), passed

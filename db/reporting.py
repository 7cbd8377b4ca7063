"""Reading which stores have reported their sales."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
from sqlalchemy import Connection, text

from core.arrays import Floats
from core.demand import Catalogue, calendar_date, day_number
from core.demand.data import WEEK
from core.planning.facts import RunFacts, UnreportedStore
from core.planning.reporting import REPORTING, Silence, StoreTotals, who_reported

_TOTALS = """
    SELECT store_id, date, days, count(*), sum(units) FROM {rows}
    WHERE date >= :first AND date < :before AND date + days <= :as_of
      AND (units > 0 OR returned = 0)
    GROUP BY 1, 2, 3
"""
# No index leads with the store, so some stores' rows are looked up product by product.
_SOME_STORES = """
    (SELECT s.* FROM products p, unnest(CAST(:stores AS text[])) AS wanted (id), LATERAL (
        SELECT * FROM sales WHERE (product_id, store_id) = (p.product_id, wanted.id)
        OFFSET 0) AS s) AS rows
"""
# For each product that a store sold before it fell silent: the units, whether the sales themselves
# show that it ran out or its season ended, and whether a later count found none.
_LAST_PRODUCTS = """
    SELECT sold.units, coalesce(sold.left = 0 OR p.season_end < :since, false), coalesce((
        SELECT on_hand = 0 FROM inventory
        WHERE (product_id, store_id) = (p.product_id, :store) AND date BETWEEN sold.last AND :as_of
        ORDER BY date DESC LIMIT 1), false)
    FROM products p, LATERAL (
        SELECT sum(units) AS units, max(date) AS last,
               (array_agg(on_hand ORDER BY date DESC))[1] AS left
        FROM sales
        WHERE (product_id, store_id) = (p.product_id, :store) AND date >= :first AND date < :since
    ) AS sold
    WHERE sold.units > 0
"""


def read_reporting(
    connection: Connection, catalogue: Catalogue, closes: Floats, first: date, as_of: date
) -> tuple[Catalogue, RunFacts]:
    """The catalogue with `reported_until` and `reporting_gaps`, and the facts about who reported.

    `closes`, [stores], is the day from which each store is closed, or inf.
    """
    ids, is_closed = catalogue.store_ids, closes <= day_number(as_of)
    reporting = who_reported(_read_totals(connection, ids, first, as_of), closes)
    closed = tuple(ids[store] for store in np.flatnonzero(is_closed))
    until, unreported, idle = closes.copy(), [], []
    if reporting.until is None:
        return replace(catalogue, reported_until=until), RunFacts(closed=closed)
    for silence in reporting.silences:
        products, in_stock, counted = _stock_left(connection, ids[silence.store], silence, as_of)
        if not silence.is_implausible(in_stock):
            continue
        has_stock = silence.is_implausible(counted)
        share = float(reporting.sales_share[silence.store]) if has_stock else 0.0
        store = UnreportedStore(ids[silence.store], calendar_date(silence.since - 1), share)
        if has_stock or products >= REPORTING.wide_range:
            until[silence.store] = silence.since
            unreported += [] if is_closed[silence.store] else [store]
        elif (
            reporting.until - silence.since >= REPORTING.idle_days and not is_closed[silence.store]
        ):
            idle.append(store)
    unreported.sort(key=lambda store: -store.sales_share)
    last_day = calendar_date(reporting.until - 1)
    gaps = tuple(
        (ids[store], calendar_date(a), calendar_date(b)) for store, a, b in reporting.recent_gaps
    )
    catalogue = replace(catalogue, reported_until=until, reporting_gaps=reporting.gaps)
    return catalogue, RunFacts(
        last_day, tuple(unreported), closed=closed, idle=tuple(idle), gaps=gaps
    )


def _read_totals(
    connection: Connection, store_ids: tuple[str, ...], first: date, as_of: date
) -> StoreTotals:
    """The chain's last weeks, and the earlier ones too of a store with few or no rows in them."""
    newest = "SELECT max(date) FROM sales WHERE date < :as_of AND date + days <= :as_of"
    last = connection.scalar(text(newest), {"as_of": as_of}) or as_of
    start = last - timedelta(weeks=REPORTING.window_weeks)
    recent = {"first": start, "before": as_of, "as_of": as_of}
    # A load stores each pair's rows together, so reading in the order of the dates' index would
    # pass over the whole table once for each date. A bitmap scan passes over it once.
    connection.exec_driver_sql("SET LOCAL enable_indexscan = off")
    rows = list(connection.execute(text(_TOTALS.format(rows="sales")), recent))
    connection.exec_driver_sql("SET LOCAL enable_indexscan TO DEFAULT")
    enough = start + timedelta(weeks=REPORTING.usual_weeks)
    quiet = set(store_ids).difference(row.store_id for row in rows if row.date >= enough)
    if quiet:
        earlier = {"first": first, "before": start, "as_of": as_of, "stores": sorted(quiet)}
        rows += connection.execute(text(_TOTALS.format(rows=_SOME_STORES)), earlier)
    place = {store_id: index for index, store_id in enumerate(store_ids)}
    table = [(place[store], day_number(day), *figures) for store, day, *figures in rows]
    store, day, days, products, units = np.array(table, np.int64).reshape(-1, 5).T
    return StoreTotals(store, day, days, products.astype(float), units.astype(float))


def _stock_left(
    connection: Connection, store_id: str, silence: Silence, as_of: date
) -> tuple[int, float, float]:
    """How many products the store last sold, and the share of those units that it could still
    have sold: going by its sales alone, and by its later counts too.
    """
    values = {
        "store": store_id,
        "first": calendar_date(silence.since - REPORTING.usual_weeks * WEEK),
        "since": calendar_date(silence.since),
        "as_of": as_of,
    }
    rows = [tuple(row) for row in connection.execute(text(_LAST_PRODUCTS), values)]
    units, ran_out, counted_out = np.array(rows, dtype=float).reshape(-1, 3).T
    left = units * (1 - ran_out) / max(units.sum(), 1)
    return len(rows), float(left.sum()), float(left @ (1 - counted_out))

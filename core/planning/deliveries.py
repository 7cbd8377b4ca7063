"""What recorded deliveries do to stock: those that have arrived, and those still due."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.data import Deliveries, History, Movements, StockCounts
from core.planning.stock import STOCK

_DAY_SPAN = 2**20  # pair * _DAY_SPAN + day orders rows by product and store, and then by day


class Due(NamedTuple):
    """Stock on order or in transit. Arrays are [rows]."""

    store: Ints
    """A place in `Position.stores`."""
    size: Ints
    """A place among the style's sizes; 0 for a product without any."""
    day: Ints
    units: Ints
    sender: Ints | None = None
    """An index into the catalogue's stores, or -1 for a supplier. None if all are suppliers."""


class Received(NamedTuple):
    """Transfers that arrived lately, which should not go straight back. Arrays are as in `Due`."""

    store: Ints
    size: Ints
    sender: Ints


def departure_days(arrival: Ints, stated: Floats, transfer_days: int, as_of: int) -> Ints:
    """When each transfer leaves. With no `stated` day it is in transit, so it has left by now."""
    assumed = np.minimum(arrival - transfer_days, as_of - 1)
    return np.where(np.isnan(stated), assumed, stated).astype(np.int64)


def with_deliveries(history: History, deliveries: Deliveries, as_of: int) -> History:
    """The history with the deliveries, and with their arrivals and departures as movements.

    Where the sales files' own receipts and transfers already show one, their figure stands.
    """
    came = deliveries[deliveries.day < as_of]
    left = deliveries[(deliveries.sender >= 0) & (deliveries.sent < as_of)]
    moved = Movements.join(
        [
            Movements(came.product, came.store, came.day, np.ones_like(came.day), came.units),
            Movements(left.product, left.sender, left.sent, np.ones_like(left.day), -left.units),
        ]
    )
    if len(history.movements) and len(moved):
        moved = moved[~_already_booked(moved, history.movements)]
    movements = Movements.join([history.movements, moved])
    return replace(history, movements=movements, deliveries=deliveries)


def _already_booked(moved: Movements, ledger: Movements) -> Flags:
    """[moved rows]. The ledger has net units a period, so units in and out may hide each other."""
    stores = 1 + max(moved.store.max(), ledger.store.max())
    time, start = ((r.product * stores + r.store) * _DAY_SPAN + r.day for r in (moved, ledger))
    order = np.argsort(start)
    start, end, units = start[order], (start + ledger.days)[order], ledger.units[order]

    def period_near(periods: Flags, slack: int) -> Ints:
        """Which of the ledger's `periods` lies within `slack` days of each row, or -1."""
        rows = np.append(np.flatnonzero(periods), -1)
        row = rows[np.searchsorted(start[periods], time + slack, side="right") - 1]
        return np.where((row >= 0) & (end[row] + slack > time), row, -1)

    incoming = moved.units > 0
    receipt, dispatch = (period_near(way, STOCK.booking_days) for way in (units > 0, units < 0))
    own = period_near(np.ones(len(start), bool), 0)
    netted = (own >= 0) & np.isin(own, own[incoming]) & np.isin(own, own[~incoming])
    return np.asarray((np.where(incoming, receipt, dispatch) >= 0) | netted)


def with_first_counts(history: History, as_of: int) -> History:
    """A store whose only record of a product is a delivery had none of it before."""
    deliveries = history.deliveries
    if not len(deliveries):
        return history
    sales, counts = history.sales, history.counts
    stores = 1 + max(rows.store.max(initial=0) for rows in (deliveries, sales, counts))
    telling = sales[(sales.units > 0) | ~np.isnan(sales.on_hand)]
    known = np.concatenate([rows.product * stores + rows.store for rows in (telling, counts)])
    deliveries = deliveries[np.argsort(deliveries.day, kind="stable")]
    pairs, first = np.unique(deliveries.product * stores + deliveries.store, return_index=True)
    new = deliveries[first[~np.isin(pairs, known)]]
    none = np.zeros(len(new))
    empty = StockCounts(new.product, new.store, np.minimum(new.day, as_of), none, none + np.nan)
    return replace(history, counts=StockCounts.join([counts, empty]))


def promised(deliveries: Deliveries, as_of: int, stores: int) -> Floats:
    """Units still on each sender's shelf that a transfer will take, [stores]."""
    waiting = deliveries[(deliveries.sender >= 0) & (deliveries.sent >= as_of)]
    return np.bincount(waiting.sender, waiting.units, stores).astype(np.float64)

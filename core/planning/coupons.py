"""Taking single shoppers' discounts out of the prices that demand is fitted to.

A coupon shows only on a day with a sale, and drew nobody else into the shop. Read as a price cut
that sold no more, it makes demand look far less sensitive to price than it is.
"""

from dataclasses import replace

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand import Catalogue, DemandSettings, History, Sales, StockCounts
from core.demand.data import WEEK
from core.planning.price_evidence import STORE_KEY, TICKETS, markdown_booked_as_discount
from core.planning.tickets import PriceHints, ticket_path


def without_coupons(catalogue: Catalogue, history: History, settings: DemandSettings) -> History:
    """The history with the prices that any shopper was offered, and those paid in `Sales.paid`.

    A week's row with no stated ticket is left alone: its dip is as likely to have been an offer.
    """
    sales = history.sales
    if sales.ticket is None and not (sales.days == 1).any():
        return history
    offered, promoted = sales.price.copy(), settings.promoted(sales.covariates)
    order = np.lexsort((sales.day, sales.store, sales.product))
    order = order[(sales.price > 0)[order] & ~promoted[order]]
    products, first = np.unique(sales.product[order], return_index=True)
    own_rows = np.split(order, first)[1:]
    for product, rows, counts in zip(
        products, own_rows, history.counts.split(products.tolist()), strict=True
    ):
        offered[rows] = _offered(sales[rows], counts, catalogue.list_price[product])
    if np.array_equal(offered, sales.price, equal_nan=True):
        return history
    return replace(history, sales=replace(sales, price=offered, paid=sales.price))


def _offered(sales: Sales, counts: StockCounts, list_price: float) -> Floats:
    """For one product's rows outside promotions, sorted by store and day; [rows]."""
    stated = ticket = sales.column("ticket")
    # A file with prices on days without sales gives the shelf's prices, not the till's.
    unstated = np.isnan(stated) & (sales.days == 1) & bool(sales.units.all())
    if unstated.any() and np.ptp(sales.price) > 0:
        ticket = np.where(unstated, _inferred_tickets(sales, counts, list_price), stated)
    depth = np.nan_to_num(1 - sales.price / ticket)
    well_below = depth >= TICKETS.clear_change
    offer = (depth >= TICKETS.deep_change) & (sales.units >= TICKETS.many_units)
    offer |= well_below & (
        _in_most(sales.day, well_below) | _in_most(sales.day // WEEK, well_below)
    )
    offer |= markdown_booked_as_discount(sales, sales.price, stated)
    coupons = (depth > 1e-9) & (sales.units > 0) & ~offer
    if _everyone_paid_less(depth[coupons], sales.units[coupons], bool((stated > 0).any())):
        return sales.price
    return np.where(coupons, ticket, sales.price)


def _inferred_tickets(sales: Sales, counts: StockCounts, list_price: float) -> Floats:
    """The ticket at each row. A cheap sale just before a markdown is first seen came after it."""
    stores = 1 + int(max(sales.store.max(), counts.store.max(initial=0)))
    ordinary, end = np.zeros(len(sales), dtype=bool), int((sales.day + sales.days).max())
    path = ticket_path(
        end, stores, sales, counts[counts.day <= end], ordinary, list_price, PriceHints()
    )
    keys = path.store * STORE_KEY + path.day
    after = np.searchsorted(keys, sales.store * STORE_KEY + sales.day, side="right")
    known = (after > 0) & (path.store[after - 1] == sales.store)
    before, coming = np.where(known, path.ticket[after - 1], list_price), path.ticket[after]
    cut = (sales.price <= coming) & (sales.price < before) & ((coming < before) | ~known)
    return np.where(cut, coming, before)


def _in_most(period: Ints, discounted: Flags) -> Flags:
    """Whether several of the rows of each row's period were discounted, and most of them."""
    _, group = np.unique(period, return_inverse=True)
    found = np.bincount(group, discounted)
    return np.asarray(((found >= TICKETS.several) & (2 * found > np.bincount(group)))[group])


def _everyone_paid_less(depth: Floats, units: Floats, stated: bool) -> bool:
    """Whether rows of several units are nearly as far below the ticket as rows of one.

    A coupon is spread over the other shoppers' units, and a short offer is not. Without rows
    of one, only a `stated` ticket shows a small gap to be coupons.
    """
    several, single = depth[units > 1], depth[units == 1]
    if len(several) < TICKETS.several:
        return False
    like_single = TICKETS.majority * single.mean() if len(single) else 0.0
    return bool(np.median(several) >= max(like_single, TICKETS.clear_change * stated))

"""The price in periods without a sale, which exports do not record.

It matters more than it seems. A slow seller's zeros are most of its evidence, and at the wrong
price they say that cuts do nothing. Tables are [stores, periods], with the periods consecutive.
"""

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.availability import earliest, latest, pick
from core.demand.data import WEEK, Sales

_FEWEST_STORES = 3  # for their median to be the chain's price
_LARGE_ERROR = 0.3  # in log price; a worse guess counts no more
_SPARSE = 0.2  # the share of periods without a row
_DISCOUNTED = 0.88  # of the list price
_SALE_SHARE = 0.2  # of the products selling
_SALE_LEFT = 0.35
_FEWEST_PRODUCTS = 10


def fill_prices(price: Floats, promoted: Flags, *, smooth: bool = False) -> Floats:
    """Give a price to every period that lacks one, if the product has any.

    With `smooth`, a slow seller that stores price together takes the chain's price throughout.
    A store's own prices are single sales, with their coupons, and exist only where it sold. Set
    against its zeros, they would measure that accident and not the response to price.
    """
    known = price > 0
    if known.all() or not known.any():
        return price
    ordinary = known & ~promoted
    ordinary |= known & ~ordinary.any(axis=1, keepdims=True)
    stated = np.where(ordinary, price, np.nan)
    chain = _between_sales(_chain_price(stated, smooth)[None])
    if not _priced_together(stated, chain[0]):
        own = _between_sales(stated)
        return np.where(known, price, np.where(np.isnan(own), chain, own))
    guess = chain * np.nan_to_num(_median(stated / chain), nan=1.0)[:, None]
    selling = (latest(known) >= 0) & (earliest(known) < price.shape[1])
    slow = smooth and (selling & ~known).sum() >= _SPARSE * selling.sum()
    return np.where(known & ~(slow & ordinary), price, guess)


def _chain_price(stated: Floats, smooth: bool) -> Floats:
    """The stores' median in each period. Smoothed, a few stores must agree with a period beside."""
    price, stores = _median(stated.T), (stated > 0).sum(axis=0)
    priced = np.flatnonzero(stores)
    if smooth and len(priced) > 2 and stores.max() >= _FEWEST_STORES:
        around = np.pad(price[priced], 1, mode="edge")
        steady = np.median([around[:-2], around[1:-1], around[2:]], axis=0)
        price[priced] = np.where(stores[priced] < _FEWEST_STORES, steady, price[priced])
    return price


def _between_sales(price: Floats) -> Floats:
    """A gap takes the dearer of the prices around it, at which a silence is the likelier."""
    known = ~np.isnan(price)
    return np.asarray(np.fmax(pick(price, latest(known)), pick(price, earliest(known))))


def _priced_together(stated: Floats, chain: Floats) -> bool:
    """Whether a store's next price is better guessed from the chain's moves than from its last."""
    before = np.pad(latest(~np.isnan(stated))[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
    own_move = np.log(stated / pick(stated, before))
    chain_move = np.log(chain / chain[before])
    judged = ~np.isnan(own_move) & ((stated > 0).sum(axis=0) >= _FEWEST_STORES)
    errors = np.abs([own_move[judged], (own_move - chain_move)[judged]])
    alone, together = np.minimum(errors, _LARGE_ERROR).sum(axis=1)
    return bool(together <= alone)


def _median(values: Floats) -> Floats:
    """The upper median of each row's known values, NaN where it has none."""
    count = (~np.isnan(values)).sum(axis=1)
    return np.asarray(np.sort(values)[np.arange(len(values)), count // 2])


def sale_end_days(sales: Sales, list_price: Floats) -> Ints:
    """The days on which chain-wide sales ended. `list_price` is [products].

    Many products were discounted the week before, and few of them sold at a discount again.
    """
    sales = sales[sales.price > 0]
    if not len(sales):
        return np.empty(0, np.int64)
    first, product = int(sales.day.min()), np.unique(sales.product, return_inverse=True)[1]
    week, share = (sales.day - first) // WEEK, sales.price / list_price[sales.product]
    size = product.max() + 1, week.max() + 1
    rows, cut_rows = (
        np.bincount(product * size[1] + week, weights, size[0] * size[1]).reshape(size)
        for weights in (None, share < _DISCOUNTED)
    )
    discounted = 2 * cut_rows > rows
    before = discounted[:, :-1].sum(axis=0)
    wide = (before >= _SALE_SHARE * (rows[:, :-1] > 0).sum(axis=0)) & (before >= _FEWEST_PRODUCTS)
    ends = wide & ((discounted[:, :-1] & discounted[:, 1:]).sum(axis=0) < _SALE_LEFT * before)
    return first + WEEK * (1 + np.flatnonzero(ends))


def after_a_sale(share: Floats, recorded: Flags, sale_ends: Flags) -> Flags:
    """The periods in which a discounted product has been silent everywhere since its sale ended.

    It may have been withdrawn or gone back to full price, so the silence says nothing of the cut.
    `share` is the filled price over the regular one, and `sale_ends` is [periods].
    """
    silent_since = latest(sale_ends[None]) > latest(np.atleast_2d(recorded.any(axis=0)))
    return np.asarray(silent_since & (share < _DISCOUNTED))

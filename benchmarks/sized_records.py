"""The sized chain as a retailer's records: a catalogue, and a history of sales and stock."""

import numpy as np

from benchmarks.sized_chain import SIZES
from core.demand import Catalogue, History, Sales, StockCounts

LAUNCH = 20_000  # of this season; the last began half a year earlier
LAUNCHES = LAUNCH - 26 * 7, LAUNCH


def catalogue_of(chain, summed=False):
    """Last season's styles, then this season's. With `summed`, each is one product."""
    design, sizes = chain.design, ("",) if summed else SIZES
    seasons = chain.last, chain.current
    styles = [f"P{n:04}" for n in range(2 * design.styles)]
    starts = np.repeat(LAUNCHES, design.styles * len(sizes)).astype(float)
    return Catalogue(
        product_ids=tuple(style + size for style in styles for size in sizes),
        store_ids=tuple(f"S{n:03}" for n in range(design.stores)),
        category=tuple(f"C{n}" for season in seasons for n in season.category for _ in sizes),
        list_price=np.concatenate([season.list_price for season in seasons]).repeat(len(sizes)),
        season_start=starts,
        season_end=starts + 7 * design.weeks - 1,
        style_ids=None if summed else tuple(style for style in styles for _ in sizes),
        sizes=None if summed else sizes * len(styles),
    )


def history_of(chain, trade, summed=False):
    """Both seasons as far as `trade`: rows for the weeks that sold, and a count every week."""
    sales, counts, first = [], [], 0
    for launch, season in zip(LAUNCHES, (chain.last_season, trade), strict=True):
        sold, shelves = np.array(season.sold), np.array(season.shelves)
        if summed:
            sold, shelves = sold.sum(axis=3, keepdims=True), shelves.sum(axis=3, keepdims=True)
        week, style, store, size = np.indices(sold.shape).reshape(4, -1)
        keys = first + style * sold.shape[3] + size, store, launch + 7 * week
        units, left = sold.ravel().astype(float), (shelves - sold).ravel().astype(float)
        prices, blank = np.array(season.charged)[week, style, store], np.full(len(week), np.nan)
        rows = Sales(*keys, np.full(len(week), 7), units, prices, left, blank[:, None])
        sales.append(rows[units > 0])
        counts.append(StockCounts(*keys[:2], keys[2] + 7, left, blank))
        first += sold.shape[1] * sold.shape[3]
    return History(tuple(range(first)), Sales.join(sales), StockCounts.join(counts))

"""A style's rows by size: what each size sold, and when it was on the shelf."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from core.arrays import Floats, Ints
from core.demand.availability import closing_stock, implausible_silences, stock_figures
from core.demand.data import Sales, StockCounts


class SizeRows(NamedTuple):
    """A style's rows, in which `product` is the size's place in the style."""

    sizes: int
    sales: Sales
    counts: StockCounts

    @classmethod
    def of(cls, sizes: list[tuple[Sales, StockCounts]]) -> Self:
        sales, counts = zip(*sizes, strict=True)
        places = np.arange(len(sizes))
        return cls(
            len(sizes),
            replace(Sales.join(sales), product=places.repeat([len(own) for own in sales])),
            replace(StockCounts.join(counts), product=places.repeat([len(own) for own in counts])),
        )


class SizeTables(NamedTuple):
    """[stores, periods, sizes]. The stock is 0 where a size is out, and NaN where it is unknown."""

    units: Floats
    closing: Floats
    figures: Floats  # [stores, 1 + periods] the style's, as `closing_stock` takes them

    @property
    def style_closing(self) -> Floats:
        """The stock that is known of, [stores, periods]; 0 only where every size is out."""
        known = np.nansum(self.closing, axis=2)
        return np.asarray(np.where(known > 0, known, self.closing.sum(axis=2)))


def size_tables(rows: SizeRows, stores: Ints, day: Ints, step: int) -> SizeTables:
    """Lay the rows over periods of `step` days that start on `day`."""
    sales, counts, size = rows.sales, rows.counts, (len(stores), rows.sizes)
    lines = np.arange(len(stores) * rows.sizes)  # one for each store and size

    def line(own: Sales | StockCounts) -> Ints:
        return np.asarray(np.searchsorted(stores, own.store) * rows.sizes + own.product)

    cells = line(sales), (sales.day - day[0]) // step
    units, on_hand = np.full((2, len(lines), len(day)), np.nan)
    units[cells], on_hand[cells] = sales.units, sales.on_hand
    recorded, units = ~np.isnan(units), np.nan_to_num(units)
    figures = stock_figures(lines, replace(counts, store=line(counts)), on_hand, day[0], step)
    closing = closing_stock(units, figures)

    # A size that left no trace was never stocked: by a store that was counted, or by any store.
    traced = (recorded.any(axis=1) | ~np.isnan(figures).all(axis=1)).reshape(size)
    counted = np.isin(stores, counts.store[~np.isnan(counts.on_hand)])
    closing[(~traced & (counted[:, None] | ~traced.any(axis=0))).ravel()] = 0

    # Without a figure, a size is out only if it was silent while the others sold too many.
    by_size, unknown = units.reshape(*size, -1), np.isnan(closing) & ~recorded
    if unknown.any():
        sold = by_size.sum(axis=(0, 2))[:, None]
        expected = (by_size.sum(axis=1, keepdims=True) - by_size) * sold / (sold.sum() - sold + 1)
        closing[implausible_silences(expected.reshape(units.shape), unknown)] = 0

    figures = figures.reshape(*size, -1)
    totals = np.where(np.isnan(figures).all(axis=1), np.nan, np.nansum(figures, axis=1))
    return SizeTables(by_size.mT, closing.reshape(by_size.shape).mT, totals)

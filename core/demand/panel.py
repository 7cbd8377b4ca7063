"""One product's rows as a table of stores by periods, with the gaps accounted for."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.availability import absent_zeros, closing_stock, latest, stock_figures
from core.demand.data import WEEK, Sales, StockCounts
from core.demand.outliers import Outlier, odd_quantities, with_decimals_mended
from core.demand.prices import after_a_sale, fill_prices
from core.demand.size_tables import SizeRows, size_tables
from core.demand.trading import Trading


@dataclass(frozen=True)
class Panel:
    """Tables are [stores, periods]. A cell that was not on sale has no units and a NaN price.

    A style's tables are of its sizes together, except that its stock is kept only by size.
    """

    stores: Ints
    day: Ints
    days: Ints
    units: Floats
    price: Floats
    on_sale: Flags
    sold_out: Flags
    opening_stock: Floats  # NaN where it is not known
    closing_stock: Floats
    quiet_weeks: Floats  # [stores] at the end, left out as too quiet, with the stock unknown
    covariates: Floats  # [stores, periods, covariates], standardised
    outliers: tuple[Outlier, ...]
    size_units: Floats  # [stores, periods, sizes]; a product without sizes has none
    size_stock: Floats  # the same, at the close

    @property
    def size_on_sale(self) -> Flags:
        had_stock = (self.size_units > 0) | (self.size_stock != 0)
        return np.asarray(self.on_sale[..., None] & had_stock)

    @property
    def size_sold_out(self) -> Flags:
        return np.asarray((self.size_units > 0) & (self.size_stock == 0))


def build_panel(
    sales: Sales,
    counts: StockCounts,
    first_day: int,
    until: int,
    trading: Trading,
    regular_price: float,
    by_size: SizeRows | None = None,
) -> Panel:
    """Lay out a product that was on sale from `first_day` to the day before `until`.

    Rows whose price or quantity cannot be believed are left out. For a style, `sales` are the
    sums of `by_size`.
    """
    if not len(sales):
        return _empty_panel(trading.effects)
    sales, mended, odd_price = with_decimals_mended(sales, regular_price)
    stores = np.flatnonzero(np.bincount(np.concatenate([sales.store, counts.store])))
    # Daily rows, and weekly rows for each weekday that starts a week, need a table each.
    calendar = _calendar(sales)
    kinds = np.flatnonzero(np.bincount(calendar))
    parts = []
    for kind in kinds:
        own = sales if len(kinds) == 1 else sales[calendar == kind]
        start, end = np.full(len(stores), float(first_day)), np.full(len(stores), float(until))
        end = np.minimum(end, trading.closed[stores])
        if len(kinds) > 1:
            _keep_clear(start, end, stores, own, sales[calendar != kind])
        sizes = by_size and by_size._replace(sales=by_size.sales[_calendar(by_size.sales) == kind])
        odd = odd_price[calendar == kind]
        parts.append(_lay_out(stores, own, odd, counts, start, end, trading, regular_price, sizes))
    return _without_empty_lines(stores, parts, mended)


def _calendar(sales: Sales) -> Ints:
    return np.where(sales.days == 1, WEEK, sales.day % WEEK)


def _keep_clear(start: Floats, end: Floats, stores: Ints, own: Sales, others: Sales) -> None:
    """Narrow each store's span so that no zero is restored where another calendar reports."""
    for place, store in enumerate(stores):
        mine, theirs = own.day[own.store == store], others.day[others.store == store]
        if not len(mine) or not len(theirs):
            end[place] = end[place] if len(mine) else start[place]
        elif theirs.max() < mine.min():
            start[place] = mine.min()
        elif theirs.min() > mine.max():
            end[place] = min(mine.max(), end[place])
        else:
            end[place] = start[place]


def _lay_out(
    stores: Ints,
    sales: Sales,
    odd_price: Flags,
    counts: StockCounts,
    start: Floats,
    end: Floats,
    trading: Trading,
    regular_price: float,
    by_size: SizeRows | None,
) -> Panel:
    step, first = int(sales.days[0]), int(sales.day.min())
    first -= max(first - int(start.min()), 0) // step * step
    day = np.arange(first, max(int(sales.day.max()) + 1, int(end.max()) - step + 1), step)
    days = np.full(len(day), step)
    size, opened = (len(stores), len(day)), trading.opened[stores]
    cells = np.searchsorted(stores, sales.store), (sales.day - first) // step

    def table(values: Floats, otherwise: float) -> Floats:
        filled = np.full(size + values.shape[1:], otherwise)
        filled[cells] = values
        return filled

    units, recorded = table(sales.units, 0.0), table(np.ones(len(sales)), 0.0) > 0
    if by_size is None:
        figures = stock_figures(stores, counts, table(sales.on_hand, np.nan), first, step)
        closing, (size_units, size_stock) = closing_stock(units, figures), np.empty((2, *size, 0))
    else:
        size_units, size_stock, figures = tables = size_tables(by_size, stores, day, step)
        closing = tables.style_closing
    on_sale = recorded & ((units > 0) | (closing != 0))
    standardised = table(trading.standardise(sales.covariates), 0.0)
    stated, mispriced = table(sales.price, np.nan), table(odd_price.astype(np.float64), 0.0) > 0
    promoted = trading.promoted(standardised)
    price = fill_prices(np.where(mispriced, np.nan, stated), promoted, smooth=True)
    unexplained = np.zeros(size, bool)
    if not recorded.all() and (price > 0).any():
        # A count that comes later does not show since when a store without a row has had stock.
        stocked = (latest(recorded) >= 0) | (latest(figures > 0)[:, :-1] >= 0)
        unproven = ~stocked & ~recorded.any(axis=1, keepdims=True) & (closing > 0)
        possible = (stocked | (day >= opened[:, None])) & (day >= start[:, None])
        possible &= (day + step <= end[:, None]) & ~trading.in_gaps(stores, day, days)
        stock, trade = np.where(unproven, np.nan, closing), trading.weeks_of_trade(day, days)
        withdrawn = after_a_sale(price / regular_price, recorded, trading.sale_ends_in(day, days))
        listed = possible & ~(withdrawn & np.isnan(stock))
        on_sale |= absent_zeros(units, recorded, listed, stock, trade, price)
        last = np.maximum(latest(on_sale | recorded)[:, -1:], 0)
        unexplained = possible & (np.arange(len(day)) > last) & np.isnan(closing) & stocked

    covariates = trading.with_overlap(standardised)
    if (on_sale & ~recorded).any():
        typical = covariates.sum(axis=0) / np.maximum(recorded.sum(axis=0), 1)[:, None]
        covariates = np.where(recorded[..., None], covariates, typical)
    on_sale &= (price > 0) & ~mispriced
    miscounted = odd_quantities(units, price, on_sale, promoted)
    on_sale &= ~miscounted
    outliers = tuple(
        Outlier(int(stores[store]), int(day[period]), column, float(values[store, period]))
        for column, odd, values in (("price", mispriced, stated), ("units", miscounted, units))
        for store, period in np.argwhere(odd)
    )
    # Stock that arrived within a period is judged by the close, which its sales cannot inflate.
    before = np.column_stack([figures[:, 0], closing[:, :-1]])
    opening = np.where(before > 0, np.fmax(before, closing), closing + units)
    # Stock worked out backwards from a later count depends on the sales that it should explain.
    opening[latest(~np.isnan(figures))[:, 1:] < 0] = np.nan
    in_total = on_sale & (by_size is None)
    return Panel(
        stores=stores,
        day=day,
        days=days,
        units=units * on_sale,
        price=np.where(on_sale, price, np.nan),
        on_sale=on_sale,
        sold_out=on_sale & (closing == 0),
        opening_stock=np.where(in_total, opening, np.nan),
        closing_stock=np.where(in_total, closing, np.nan),
        quiet_weeks=unexplained @ days / WEEK,
        covariates=covariates,
        outliers=outliers,
        size_units=size_units * on_sale[..., None],
        size_stock=size_stock,
    )


def _without_empty_lines(stores: Ints, parts: list[Panel], mended: list[Outlier]) -> Panel:
    day, days = (np.concatenate([getattr(p, name) for p in parts]) for name in ("day", "days"))
    tables = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=1)
        for name in (
            "units",
            "price",
            "on_sale",
            "sold_out",
            "opening_stock",
            "closing_stock",
            "covariates",
            "size_units",
            "size_stock",
        )
    }
    rows, columns = tables["on_sale"].any(axis=1), np.flatnonzero(tables["on_sale"].any(axis=0))
    columns = columns[np.argsort(2 * day[columns] + days[columns], kind="stable")]
    kept = {name: np.ascontiguousarray(table[rows][:, columns]) for name, table in tables.items()}
    quiet = np.sum([part.quiet_weeks for part in parts], axis=0)[rows]
    outliers = (*mended, *(outlier for part in parts for outlier in part.outliers))
    return Panel(
        stores[rows], day[columns], days[columns], quiet_weeks=quiet, outliers=outliers, **kept
    )


def _empty_panel(covariates: int) -> Panel:
    index, table, flags = np.empty(0, np.int64), np.empty((0, 0)), np.empty((0, 0), bool)
    return Panel(
        index,
        index,
        index,
        table,
        table,
        flags,
        flags,
        table,
        table,
        np.empty(0),
        np.empty((0, 0, covariates)),
        (),
        np.empty((0, 0, 0)),
        np.empty((0, 0, 0)),
    )

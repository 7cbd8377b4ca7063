"""One product's rows as a table of stores by periods, with the gaps accounted for."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.availability import absent_zeros, closing_stock, earliest, latest, pick
from core.demand.data import WEEK, Sales, StockCounts
from core.demand.freaks import freaks
from core.demand.trading import Trading


@dataclass(frozen=True)
class Panel:
    """Tables are [stores, periods]. A cell that was not on sale has no units and a NaN price."""

    stores: Ints
    day: Ints
    days: Ints
    units: Floats
    price: Floats
    on_sale: Flags
    sold_out: Flags
    freaks: Ints  # [stores] periods left out for a quantity that cannot be believed
    covariates: Floats  # [stores, periods, covariates], standardised


def build_panel(
    sales: Sales, counts: StockCounts, first_day: int, until: int, trading: Trading
) -> Panel:
    """Lay out a product that was on sale from `first_day` to the day before `until`."""
    if not len(sales):
        return _empty_panel(trading.effects)
    stores = np.flatnonzero(np.bincount(np.concatenate([sales.store, counts.store])))
    # Daily rows, and weekly rows for each weekday that starts a week, need a table each.
    calendar = np.where(sales.days == 1, WEEK, sales.day % WEEK)
    kinds = np.flatnonzero(np.bincount(calendar))
    parts = []
    for kind in kinds:
        own = sales if len(kinds) == 1 else sales[calendar == kind]
        start, end = np.full(len(stores), float(first_day)), np.full(len(stores), float(until))
        if len(kinds) > 1:
            _keep_clear(start, end, stores, own, sales[calendar != kind])
        parts.append(_lay_out(stores, own, counts, start, end, trading))
    return _without_empty_lines(stores, parts)


def _keep_clear(start: Floats, end: Floats, stores: Ints, own: Sales, others: Sales) -> None:
    """Narrow each store's span so that no zero is restored where another calendar reports."""
    for place, store in enumerate(stores):
        mine, theirs = own.day[own.store == store], others.day[others.store == store]
        if not len(mine) or not len(theirs):
            end[place] = end[place] if len(mine) else start[place]
        elif theirs.max() < mine.min():
            start[place] = mine.min()
        elif theirs.min() > mine.max():
            end[place] = mine.max()
        else:
            end[place] = start[place]


def _lay_out(
    stores: Ints, sales: Sales, counts: StockCounts, start: Floats, end: Floats, trading: Trading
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
    figures = _stock_figures(stores, counts, table(sales.on_hand, np.nan), first, step)
    closing = closing_stock(units, figures)
    on_sale = recorded & ((units > 0) | (closing != 0))
    if not recorded.all():
        # A count that comes later does not show since when a store without a row has had stock.
        stocked = (latest(recorded) >= 0) | (latest(figures > 0)[:, :-1] >= 0)
        unproven = ~stocked & ~recorded.any(axis=1, keepdims=True) & (closing > 0)
        possible = (stocked | (day >= opened[:, None])) & (day >= start[:, None])
        possible &= day + step <= end[:, None]
        stock, trade = np.where(unproven, np.nan, closing), trading.weeks_of_trade(day, days)
        on_sale |= absent_zeros(units, recorded, possible, stock, trade)

    standardised = table(trading.standardise(sales.covariates), 0.0)
    price = fill_prices(table(sales.price, np.nan), on_sale, trading.promoted(standardised))
    covariates = trading.with_overlap(standardised)
    if (on_sale & ~recorded).any():
        typical = covariates.sum(axis=0) / np.maximum(recorded.sum(axis=0), 1)[:, None]
        covariates = np.where(recorded[..., None], covariates, typical)
    on_sale &= price > 0
    freak = freaks(units, price, on_sale, trading.promoted(standardised))
    on_sale &= ~freak
    return Panel(
        stores=stores,
        day=day,
        days=days,
        units=units * on_sale,
        price=np.where(on_sale, price, np.nan),
        on_sale=on_sale,
        sold_out=on_sale & (closing == 0),
        freaks=freak.sum(axis=1),
        covariates=covariates,
    )


def _stock_figures(
    stores: Ints, counts: StockCounts, on_hand: Floats, first: int, step: int
) -> Floats:
    """Stock before the first period and at each close, [stores, 1 + periods]."""
    figures = np.full((len(stores), on_hand.shape[1] + 1), np.nan)
    counts = counts[np.argsort(counts.day, kind="stable")]
    # A count within a period stands for its close. One made long after the season says nothing.
    column = np.maximum(-((first - counts.day) // step), 0)
    column[(column >= figures.shape[1]) & (counts.day < first + on_hand.shape[1] * step + WEEK)] = (
        figures.shape[1] - 1
    )
    kept = column < figures.shape[1]
    figures[np.searchsorted(stores, counts.store[kept]), column[kept]] = counts.on_hand[kept]
    np.copyto(figures[:, 1:], on_hand, where=~np.isnan(on_hand))
    return figures


def fill_prices(price: Floats, needed: Flags, promoted: Flags) -> Floats:
    """Give a price to periods without one.

    The store's own last ordinary price is the guess, unless the stores that shared that price
    have since moved together: a slow store's empty weeks then follow the chain's markdown.
    """
    known = price > 0
    if (known | ~needed).all() or not known.any():
        return price
    ordinary = known & ~promoted
    ordinary |= known & ~ordinary.any(axis=1, keepdims=True)
    before, after = latest(ordinary), earliest(ordinary)
    source = np.where(before >= 0, before, after)
    guess = pick(price, source)

    ranked, count = np.sort(np.where(known, price, np.nan), axis=0), known.sum(axis=0)
    middle = ranked[np.maximum(count - 1, 0) // 2, np.arange(len(count))][None]
    agreeing = (np.abs(price - middle) <= 0.02 * middle).sum(axis=0)
    unanimous = (agreeing >= 0.7 * count) & (count > 0)
    priced = count[None] > 0
    nearest = latest(priced)
    chain = pick(middle, np.where(nearest >= 0, nearest, earliest(priced)))
    chain_then = pick(np.broadcast_to(chain, price.shape), source)
    # Where stores have mostly priced apart, one store's sale says nothing about another's price.
    together = (agreeing - 1)[count > 1].sum() >= 0.85 * (count - 1)[count > 1].sum()
    follows = (np.abs(guess - chain_then) <= 0.02 * guess) & (together | unanimous & (count > 3))
    steady = pick(price, after) == guess
    steady &= (before >= 0) & ~together
    return np.where(known, price, np.where(np.isnan(guess) | follows & ~steady, chain, guess))


def _without_empty_lines(stores: Ints, parts: list[Panel]) -> Panel:
    day, days = (np.concatenate([getattr(p, name) for p in parts]) for name in ("day", "days"))
    tables = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=1)
        for name in ("units", "price", "on_sale", "sold_out", "covariates")
    }
    rows, columns = tables["on_sale"].any(axis=1), np.flatnonzero(tables["on_sale"].any(axis=0))
    columns = columns[np.argsort(2 * day[columns] + days[columns], kind="stable")]
    kept = {name: np.ascontiguousarray(table[rows][:, columns]) for name, table in tables.items()}
    left_out = np.sum([part.freaks for part in parts], axis=0)[rows]
    return Panel(stores[rows], day[columns], days[columns], freaks=left_out, **kept)


def _empty_panel(covariates: int) -> Panel:
    index, table, flags = np.empty(0, np.int64), np.empty((0, 0)), np.empty((0, 0), bool)
    return Panel(
        index, index, index, table, table, flags, flags, index, np.empty((0, 0, covariates))
    )

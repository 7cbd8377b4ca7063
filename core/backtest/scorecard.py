"""Scoring a review: the plan's own demand, at the real prices and for the real stock."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.backtest.scorecard_evidence import SCORES, Advice, PricesSeen, StockSeen, within
from core.demand.data import WEEK, History, Movements, Sales, StockCounts
from core.model.reservation import buying_chance
from core.model.sizes import key_sizes, range_is_broken
from core.store.poisson import expected_sales

Rows = TypeVar("Rows", Sales, StockCounts, Movements)


class Score(NamedTuple):
    """One style's. Arrays are [its stores, sizes], and are 0 where a store has not reported."""

    forecast_units: Floats
    actual_units: Floats
    price_changes: Floats
    price_changes_made: Floats
    price_changes_ignored: Floats
    transfers: Floats
    """At the sender, as are the next two."""
    transfers_made: Floats
    transfers_ignored: Floats
    ignored_cost: Floats
    markdown_units: Floats
    """Sold where a cut was made."""
    markdown_forecast_units: Floats
    markdown_base_units: Floats
    """The forecast there without the cut."""
    transfer_cost: Floats
    """Of the transfers that were not seen to be ignored, whoever has reported."""

    @property
    def fell_flat(self) -> bool:
        sold, base = self.markdown_units.sum(), self.markdown_base_units.sum()
        forecast = self.markdown_forecast_units.sum()
        luck = np.sqrt(forecast + (SCORES.style_spread * forecast) ** 2)
        is_short = sold < forecast - SCORES.flat_deviations * luck
        return bool(is_short and sold - base < SCORES.flat_share * (forecast - base))


def score_styles(
    start: int, styles: Sequence[Advice], history: History, reported: Flags
) -> Iterator[Score]:
    """The week from the day `start`. `reported` is by the catalogue's stores."""
    rows = list(_by_style(start, styles, history, len(reported)))
    prices = [PricesSeen.of(start, *each) for each in zip(styles, rows, strict=True)]
    balance = np.zeros(len(reported), np.int64)
    for advice, seen in zip(styles, prices, strict=True):
        balance[advice.stores] += seen.ignored.astype(np.int64) - seen.made
    for advice, own, seen in zip(styles, rows, prices, strict=True):
        stock = StockSeen.of(start, advice, own)
        score = _score(advice, own.sales, seen, stock, balance[advice.stores] > 0)
        counts = reported[advice.stores, None]
        yield Score._make([*(figure * counts for figure in score[:-1]), score.transfer_cost])


def _by_style(
    start: int, styles: Sequence[Advice], history: History, stores: int
) -> Iterator[History]:
    """Each style's rows of the week, with `product` and `store` numbered as in its plan."""
    style_of, size_of = np.zeros((2, 1 + max(history.products)), np.int64)
    place = np.full((len(styles), stores), -1)
    for number, advice in enumerate(styles):
        style_of[list(advice.products)] = number
        size_of[list(advice.products)] = range(len(advice.products))
        place[number, advice.stores] = range(len(advice.stores))
    ends = start + np.array([round(WEEK * advice.problem.periods[0]) for advice in styles])

    def split(rows: Rows, wanted: Flags) -> Iterator[Rows]:
        style = style_of[rows.product]
        rows = replace(rows, product=size_of[rows.product], store=place[style, rows.store])
        order: Ints = np.flatnonzero(wanted & (rows.store >= 0))
        order = order[np.argsort(style[order], kind="stable")]
        for part in np.split(order, np.searchsorted(style[order], range(1, len(styles)))):
            yield rows[part]

    sales, counts, moved = within(start, history.sales), history.counts, history.movements
    for own_sales, own_counts, own_moved in zip(
        split(sales, sales.day < ends[style_of[sales.product]]),
        split(counts, (counts.day >= start) & (counts.day <= start + WEEK)),
        split(moved, (moved.day >= start) & (moved.day < start + WEEK)),
        strict=True,
    ):
        yield History((), own_sales, own_counts, movements=own_moved)


def _score(
    advice: Advice, sales: Sales, seen: PricesSeen, stock: StockSeen, store_ignores: Flags
) -> Score:
    demand, moves = _Demand(advice, stock), advice.moves
    old, new = advice.problem.opening_prices(), advice.prices[:, 0]
    charged, followed = seen.completed(advice, store_ignores)
    forecast, actual = demand.week(charged), advice.table(sales.store, sales.product, sales.units)
    cut = (followed & (new < old))[:, None]
    base = demand.week(np.where(cut, old[:, None], charged)) if cut.any() else forecast

    def of_stores(flags: Flags) -> Floats:
        return flags[:, None] * np.ones(actual.shape)

    def of_moves(amounts: Floats | Flags) -> Floats:
        return advice.table(moves.sender, moves.size, amounts.astype(np.float64))

    cost = of_moves(moves.gain * stock.ignored)
    if seen.ignored.any():
        cost += demand.lost(charged, forecast, seen.ignored)
    return Score(
        forecast_units=forecast,
        actual_units=actual,
        price_changes=of_stores(advice.repriced),
        price_changes_made=of_stores(seen.made),
        price_changes_ignored=of_stores(seen.ignored),
        transfers=of_moves(moves.units > 0),
        transfers_made=of_moves(stock.made),
        transfers_ignored=of_moves(stock.ignored),
        ignored_cost=cost,
        markdown_units=cut * actual,
        markdown_forecast_units=cut * forecast,
        markdown_base_units=cut * base,
        transfer_cost=of_moves(moves.cost * ~stock.ignored),
    )


class _Demand:
    """The demand that the plan was made for, meeting the stock that was really there."""

    def __init__(self, advice: Advice, stock: StockSeen) -> None:
        problem = advice.problem
        self._advice, self._stock, self._shares = advice, stock, problem.size_shares()
        self._shoppers, self._scales = problem.shoppers(), problem.scales()
        self._shapes = problem.shapes()[:, None]
        self._before, self._after = stock.arrival, 1 - stock.arrival
        if loss := problem.broken_range_loss:
            key = key_sizes(problem)
            self._before = self._before * (1 - loss * range_is_broken(stock.early, key))[:, None]
            self._after = self._after * (1 - loss * range_is_broken(stock.total, key))[:, None]

    def week(self, prices: Floats) -> Floats:
        """Units expected at each day's prices, [stores, sizes]."""
        advice, stock = self._advice, self._stock
        days = round(WEEK * advice.problem.periods[0])
        buying = buying_chance(prices[:, :days], self._shapes, self._scales[:, :1]).mean(axis=1)
        own = (self._shoppers[:, 0] * buying)[:, None] * self._shares
        buyers = advice.pooled(own)
        sold = expected_sales(buyers * self._before, stock.early) if stock.arrival.any() else 0.0
        sold = sold + expected_sales(buyers * self._after, np.maximum(stock.total - sold, 0))
        return np.asarray(own * (sold / np.maximum(buyers, 1e-300))[advice.holders])

    def lost(self, charged: Floats, forecast: Floats, ignored: Flags) -> Floats:
        """What a week at the wrong price costs in the end, if the plan is then followed."""
        advice, stock = self._advice, self._stock
        asked = np.where(ignored[:, None], advice.prices[:, :1], charged)
        would_sell = self.week(asked)
        lost = would_sell * asked.mean(axis=1)[:, None] - forecast * charged.mean(axis=1)[:, None]

        holders, later = np.unique(advice.holders[ignored]), advice.prices[:, 1:]
        buying = self._shoppers[:, 1:] * buying_chance(later, self._shapes, self._scales[:, 1:])
        own = buying[:, None, :] * self._shares[:, :, None]  # [stores, sizes, later reviews]
        buyers, takings = (advice.pooled(each)[holders] for each in (own, own * later[:, None]))
        over_salvage = takings / np.maximum(buyers, 1e-300) - advice.problem.salvage
        for sign, sold in ((1, would_sell), (-1, forecast)):
            left = np.maximum(stock.total + stock.still_due - advice.pooled(sold), 0)[holders]
            units = np.diff(expected_sales(buyers.cumsum(axis=2), left[:, :, None]), prepend=0)
            worth = (units * over_salvage).sum(axis=2) + advice.problem.salvage * left
            lost[holders] += sign * worth
        return np.asarray(lost)

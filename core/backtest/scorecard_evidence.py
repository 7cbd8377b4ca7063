"""What a week's rows show: whether it is all there, and one style's prices, stock and transfers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from core.arrays import Flags, Floats, Ints
from core.demand.data import WEEK, History, Sales
from core.model.problem import Problem
from core.planning.reporting import REPORTING
from core.planning.stock import stock_on


class ScoreParameters(BaseModel):
    """Judgements, not fitted values. The manual's page on the scorecard gives each in words."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    same_price: float = Field(default=0.03, gt=0, lt=1)
    """A price paid within this share of a ticket is that ticket, less the odd coupon."""
    least_reported: float = Field(default=0.5, gt=0, le=1)
    """Of the open stores. With fewer, the week is taken to be partly loaded."""
    flat_share: float = Field(default=0.5, gt=0, le=1)
    """A markdown that brought less than this share of the extra units forecast may be flat."""
    flat_deviations: float = Field(default=1.28, ge=0)
    """It is, if it also fell this far short: luck would do so one time in ten."""
    style_spread: float = Field(default=0.15, ge=0)
    """How far a style's week strays from a sound forecast, besides the luck of its shoppers."""


SCORES = ScoreParameters()


def is_whole(rows: Floats, days: int, has_later_sales: bool) -> bool:
    """Whether the chain's sales cover a week's first `days` days.

    `rows` counts its rows by day, [weeks, 7]: the weeks before, and last the week itself. A day
    with none is missing, unless the chain is usually shut then or is too small to sell every day.
    """
    before, silent = rows[:-1][rows[:-1].any(axis=1), :days], rows[-1, :days] == 0
    if silent.all():
        return False
    usual = np.median(before, axis=0) if len(before) else np.ones(days)
    is_last = np.arange(days) > np.flatnonzero(rows[-1])[-1]
    if not has_later_sales and usual[is_last].any():
        return False
    return bool(usual[silent].sum() < -np.log(REPORTING.chance))


class Moves(NamedTuple):
    """The transfers that the stores were asked for. Arrays are [transfers]."""

    sender: Ints
    receiver: Ints
    size: Ints
    units: Floats
    time: Floats
    """In weeks, until they are on sale."""
    cost: Floats
    gain: Floats


@dataclass(frozen=True)
class Advice:
    """A style's plan as it stood. Arrays are by the problem's stores, and `Moves` numbers them."""

    problem: Problem
    products: tuple[int, ...]
    stores: Ints
    """These two are indices into the catalogue."""
    prices: Floats
    """[stores, reviews]"""
    repriced: Flags
    """Whether the store was asked to change its price."""
    moves: Moves

    @cached_property
    def holders(self) -> Ints:
        """The store whose stock each one sells."""
        place = {store.id: i for i, store in enumerate(self.problem.stores)}
        return np.array([place[store.fulfilled_from or store.id] for store in self.problem.stores])

    def table(self, store: Ints, size: Ints, amounts: Floats) -> Floats:
        """The amounts summed, [stores, sizes]."""
        shape = len(self.stores), len(self.products)
        totals = np.bincount(store * shape[1] + size, amounts, shape[0] * shape[1])
        return totals.reshape(shape).astype(np.float64)

    def pooled(self, amounts: Floats) -> Floats:
        """Each store's amounts, moved to the store that holds its stock."""
        totals = np.zeros(amounts.shape)
        np.add.at(totals, self.holders, amounts)
        return totals


def within(start: int, sales: Sales) -> Sales:
    """Cut to the week from `start`. A row that straddles its edge counts in proportion."""
    first, end = np.maximum(sales.day, start), np.minimum(sales.day + sales.days, start + WEEK)
    share = (end - first) / sales.days
    cut = replace(
        sales,
        day=first,
        days=end - first,
        units=share * sales.units,
        returned=share * np.nan_to_num(sales.column("returned")),
        on_hand=np.where(end == sales.day + sales.days, sales.on_hand, np.nan),
        invalid_stock=None,
    )
    return cut[share > 0]


class PricesSeen(NamedTuple):
    charged: Floats
    """[stores, days of the week]. NaN for a store that showed no price."""
    made: Flags
    ignored: Flags
    """Of the changes asked for, [stores]. One that no row bears on is neither."""

    @classmethod
    def of(cls, start: int, advice: Advice, rows: History) -> Self:
        """A price holds until the next is seen. A count's ticket serves where nothing sold."""
        sales, counts, stores = rows.sales, rows.counts, len(advice.stores)
        priced = sales.price > 0
        cell = (sales.store * WEEK + sales.day - start)[priced]
        weight = sales.units[priced] + 1e-9
        takings, units = (
            np.bincount(cell, each, stores * WEEK).reshape(stores, WEEK)
            for each in (weight * sales.price[priced], weight)
        )
        charged = np.divide(takings, units, out=np.full(units.shape, np.nan), where=units > 0)
        ticketed = (counts.day > start) & (counts.price > 0) & (counts.on_hand != 0)
        ticketed &= units.sum(axis=1)[counts.store] == 0
        np.fmin.at(charged[:, 0], counts.store[ticketed], counts.price[ticketed])
        seen = ~np.isnan(charged)
        latest = np.maximum.accumulate(np.where(seen, np.arange(WEEK), -1), axis=1)
        day = np.where(latest < 0, seen.argmax(axis=1)[:, None], latest)
        charged = np.take_along_axis(charged, day, axis=1)

        old, new = advice.problem.opening_prices(), advice.prices[:, 0]
        near = np.minimum(SCORES.same_price * new, np.abs(new - old) / 2)
        made = (np.abs(charged - new[:, None]) <= near[:, None]).any(axis=1)
        ticket = sales.column("ticket")
        made[sales.store[np.abs(ticket - new[sales.store]) <= near[sales.store]]] = True
        return cls(charged, advice.repriced & made, advice.repriced & seen.any(axis=1) & ~made)

    def completed(self, advice: Advice, store_ignores: Flags) -> tuple[Floats, Flags]:
        """Every store's prices, and whether it is taken to have made its change.

        One that showed no price did as asked, unless it ignores most advice or most stores ignored
        this. Where most stores charged a price of the chain's own, so did it.
        """
        old, new = advice.problem.opening_prices(), advice.prices[:, 0]
        last = self.charged[:, -1]
        unseen = np.isnan(last)
        follows = advice.repriced & ~store_ignores & (self.made.sum() >= self.ignored.sum())
        assumed = np.where(follows, new, old)
        other = np.minimum(np.abs(last / old - 1), np.abs(last / new - 1)) > SCORES.same_price
        if other.sum() > max((~unseen).sum() / 2, 1):
            assumed[:], follows[:] = np.median(last[other]), False
        prices = np.where(unseen[:, None], assumed[:, None], self.charged)
        return prices, self.made | (unseen & follows)


class StockSeen(NamedTuple):
    """The first four are [stores, sizes], at the stores that hold stock."""

    early: Floats
    """On the shelf as the week began, after instant transfers."""
    total: Floats
    """With all that arrived during it."""
    arrival: Floats
    """The share of the week that had gone by then."""
    still_due: Floats
    made: Flags
    ignored: Flags
    """Of the transfers asked for. One that no row bears on is neither, and is taken as made."""

    @classmethod
    def of(cls, start: int, advice: Advice, rows: History) -> Self:
        moves, sales, counts, booked = advice.moves, rows.sales, rows.counts, rows.movements
        opening = advice.problem.opening_stock_by_size().astype(np.float64)
        first = (counts.day == start) & ~np.isnan(counts.on_hand)
        opening[counts.store[first], counts.product[first]] = counts.on_hand[first]
        net = sales.units - sales.column("returned")
        sold = advice.pooled(advice.table(sales.store, sales.product, net))
        counted = _closing_stock(start, advice, rows) + sold
        moved = advice.table(booked.store, booked.product, booked.units)

        due = _deliveries(advice.problem)
        gained = counted - opening - advice.table(due.store, due.size, due.units * (due.time < 1))
        made, ignored = _judge_transfers(advice, gained, moved)
        sent = moves.units * ~ignored
        kept = opening - advice.table(moves.sender, moves.size, sent)
        transfers = moves.receiver, moves.size, sent, moves.time
        coming = _Arrivals._make(np.append(*pair) for pair in zip(due, transfers, strict=True))

        def arriving(weight: Flags | Floats) -> Floats:
            return advice.table(coming.store, coming.size, coming.units * weight)

        expected = np.where(moved != 0, opening + moved, kept + arriving(coming.time < 1))
        total = np.maximum(np.where(np.isnan(counted), expected, counted), np.maximum(sold, 0))

        # A count at the week's end may hold units that came too late to sell.
        midweek = (coming.time > 0) & (coming.time <= 1)
        late, waited = arriving(midweek), arriving(midweek * coming.time)
        receipts = np.maximum(booked.units, 0) * (booked.days == 1)
        recorded = advice.table(booked.store, booked.product, receipts)
        wait = advice.table(booked.store, booked.product, receipts * (booked.day - start) / WEEK)
        late, waited = np.where(recorded, recorded, late), np.where(recorded, wait, waited)
        early = np.maximum(total - late, np.clip(kept + arriving(coming.time == 0), 0, total))
        arrival = np.divide(waited, late, out=np.zeros(late.shape), where=total > early)
        return cls(early, total, arrival, arriving(coming.time >= 1), made, ignored)


class _Arrivals(NamedTuple):
    store: Ints
    size: Ints
    units: Floats
    time: Floats


def _deliveries(problem: Problem) -> _Arrivals:
    """Those that the plan knew of."""
    size = {name: at for at, name in enumerate[str | None](problem.sizes or ())}
    listed = [
        (at, size.get(each.size, 0), each.units, each.time)
        for at, store in enumerate(problem.stores)
        for each in store.deliveries
    ]
    stores, sizes, units, time = np.array(listed, np.float64).reshape(-1, 4).T
    return _Arrivals(stores.astype(np.int64), sizes.astype(np.int64), units, time)


def _closing_stock(start: int, advice: Advice, rows: History) -> Floats:
    """[stores, sizes]. NaN with no figure, and at a season's end, when stock is written off."""
    sales, counts = rows.sales, rows.counts[rows.counts.day > start]
    shape = len(advice.stores), len(advice.products)
    if len(advice.problem.periods) == 1 or (not len(counts) and np.isnan(sales.on_hand).all()):
        return np.full(shape, np.nan)
    # Each size in each store is treated as a store.
    source = (advice.holders[:, None] * shape[1] + np.arange(shape[1])).ravel()
    by_size = [
        replace(part, store=part.store * shape[1] + part.product)
        for part in (sales, counts, rows.movements)
    ]
    return stock_on(start + WEEK, source, *by_size).reshape(shape)  # type: ignore[arg-type]


def _judge_transfers(advice: Advice, gained: Floats, booked: Floats) -> tuple[Flags, Flags]:
    """By whether over half of the units left the sender or, if that is not known, arrived."""
    moves = advice.moves
    sender, receiver = (moves.sender, moves.size), (moves.receiver, moves.size)
    to_send, to_receive = (advice.table(*end, moves.units)[end] for end in (sender, receiver))
    share = -gained[sender] / to_send
    share = np.where(np.isnan(share) & (moves.time < 1), gained[receiver] / to_receive, share)
    share = np.where(-booked[sender] > to_send / 2, 1, share)
    return share > 0.5, share <= 0.5

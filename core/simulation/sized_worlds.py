"""The worlds of a sized problem: its demand drawn at random, or held at its mean.

A store's range is judged as each period opens, and again whenever units reach it.
"""

import numpy as np
from scipy.special import ndtr

from core.arrays import Floats, Ints
from core.model.decision import Decisions
from core.model.problem import Problem
from core.model.reservation import buying_chance
from core.model.sizes import SizedStock, Timeline, key_sizes, range_is_broken
from core.model.state import ChainState
from core.store.poisson import expected_sales, sell


class _SizedWorld:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.state = problem, ChainState.opening(problem)
        self._timeline, self._key = Timeline.of(problem), key_sizes(problem)
        self._shares, self._shoppers = problem.size_shares(), problem.shoppers()
        self._shapes, self._scales = problem.shapes(), problem.scales()

    def _buying(self, prices: Floats) -> Floats:
        """The share of a store's shoppers who want each size and would pay; adds a last axis."""
        chance = buying_chance(prices, self._shapes, self._scales[:, self.state.review])
        return chance[..., None] * self._shares

    def _steps(self) -> range:
        return range(*self._timeline.first[self.state.review :][:2])

    def _sent(self, made: Decisions) -> SizedStock:
        assert self.state.sized is not None
        assert made.shipments is not None
        landing = self._timeline.landing[self.state.review]
        return self.state.sized.after_sending(made.shipments, landing)


class SizedSeasons(_SizedWorld):
    """`RandomSeasons` by size, with the same control variate. Stock counts what is in transit.

    `parcel_costs` is what each route costs, [2, stores, stores]: at the first review, and later.
    By default it is `shipment_cost`. The receiver pays. A path's luck depends on the seed and its
    number, and not on how many paths there are.
    """

    def __init__(
        self,
        problem: Problem,
        paths: int,
        seed: int | np.random.Generator,
        parcel_costs: Floats | None = None,
    ) -> None:
        super().__init__(problem)
        stores, self._streams = len(problem.stores), np.random.default_rng(seed).spawn(paths)
        whole = np.broadcast_to(float(problem.rules.shipment_cost), (2, stores, stores))
        self._parcel_costs = whole if parcel_costs is None else parcel_costs
        self.state = self.state.take(np.zeros(paths, np.int64))
        assert self.state.sized is not None
        self.revenue_by_size = np.zeros(self.state.sized.on_hand.shape)
        self.units_moved = np.zeros(paths)
        self.stock_by_size = [self.state.sized.supply().sum(axis=1)]  # [paths, sizes]

    @property
    def revenue(self) -> Floats:
        """[paths, stores]: with salvage, less costs."""
        return np.asarray(self.revenue_by_size.sum(axis=2))

    @property
    def chain_stock(self) -> list[Floats]:
        """[paths] at each review, and at the end."""
        return [stock.sum(axis=1) for stock in self.stock_by_size]

    def trade(self, made: Decisions) -> SizedStock:
        problem, review, timeline = self.problem, self.state.review, self._timeline
        self._pay(made)
        stock = self._sent(made)
        on_hand, in_transit, _ = stock
        prices, buying = made.prices[:, :, None], self._buying(made.prices)
        shoppers_left = self._shoppers[:, review:].sum(axis=1, keepdims=True)
        pace, broken = buying, np.zeros(made.prices.shape, np.bool_)
        for step in self._steps():
            arriving = in_transit[:, :, step]
            on_hand += arriving
            if problem.broken_range_loss:
                judged = (np.einsum("ijk->ij", arriving) > 0) | (step == timeline.first[review])
                broken = np.where(judged, range_is_broken(on_hand, self._key), broken)
                pace = buying * (1 - problem.broken_range_loss * broken[:, :, None])
            arriving[...] = 0
            shoppers = self._shoppers[:, review, None] * timeline.share[step]
            luck = np.array([stream.random(on_hand.shape[1:]) for stream in self._streams])
            sales, expected = sell(shoppers * pace, on_hand, luck)

            shoppers_left = np.maximum(shoppers_left - shoppers, 0)
            to_come = shoppers_left * pace
            self.revenue_by_size += self._takings(prices, on_hand, sales, expected, to_come)
            on_hand -= sales
        if review == len(problem.periods) - 1:
            self.revenue_by_size += problem.salvage * on_hand
        self.stock_by_size.append(np.einsum("ijk->ik", stock.supply()))
        return stock

    def _takings(
        self, prices: Floats, stock: Ints, sales: Ints, expected: Floats, to_come: Floats
    ) -> Floats:
        """Those expected, and the later worth of each unit sold beyond them."""
        salvage, left = self.problem.salvage, np.maximum(stock - expected, 0)
        sells_out = ndtr(2 * (np.sqrt(to_come) - np.sqrt(left + 0.25))) * (to_come > 1e-9)
        unit_values = salvage + (prices - salvage) * sells_out
        return np.asarray(prices * expected + unit_values * (sales - expected))

    def _pay(self, made: Decisions) -> None:
        assert made.shipments is not None
        state, stores = self.state, len(self._shares)
        if self.problem.rules.price_change_cost:
            fees = state.costs(self.problem, made._replace(stock=state.stock))
            self.revenue_by_size -= fees[:, :, None] * self._shares
        path, row = np.nonzero(made.shipments[:, :, 2])
        if not len(path):
            return
        source, to, units, size = made.shipments[path, row].T
        parcel = np.unique((path * stores + source) * stores + to, return_inverse=True)[1]
        share = units / np.bincount(parcel, units)[parcel]
        costs = share * self._parcel_costs[min(state.review, 1), source, to]
        costs += units * self.problem.transfer_cost
        np.subtract.at(self.revenue_by_size, (path, to, size), costs)
        np.add.at(self.units_moved, path, units)


class SizedProjection(_SizedWorld):
    """`Projection` by size. The policy is shown the expected stock, in whole units."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert self.state.sized is not None
        self.left = self.state.sized.on_hand[0].astype(np.float64)
        self._due = self.state.sized.in_transit[0].astype(np.float64)
        self._supply, self._buyers = self.left, np.zeros(self.left.shape)  # since the last change
        reviews = len(problem.periods)
        self.prices = np.zeros((reviews, len(self.left)))
        self.stock_by_size, self.units_by_size = np.zeros((2, reviews, *self.left.shape))
        self.supply_by_size = [self._chain_supply()]  # [sizes] at each review, and at the end

    @property
    def opening_stock(self) -> Floats:
        """[reviews, stores]: on the shelf as each period opens."""
        return np.asarray(self.stock_by_size.sum(axis=2))

    @property
    def units(self) -> Floats:
        return np.asarray(self.units_by_size.sum(axis=2))

    def trade(self, made: Decisions) -> SizedStock:
        review, timeline = self.state.review, self._timeline
        change, buying = -self._send(made), self._buying(made.prices[0])
        self.prices[review], broken = made.prices[0], np.zeros(self.left.shape)
        for step in self._steps():
            arriving, opens = self._due[:, step].copy(), step == timeline.first[review]
            self._due[:, step] = 0
            stock = np.maximum(self.left + change + arriving, 0)
            afresh, change = (change != 0) | (arriving > 0), np.zeros_like(change)
            self._supply = np.where(afresh, stock, self._supply)
            self._buyers = np.where(afresh, 0.0, self._buyers)
            if opens:
                self.stock_by_size[review] = stock
            if self.problem.broken_range_loss:
                judged = arriving.any(axis=1, keepdims=True) | opens
                broken = np.where(judged, self._chance_broken(stock), broken)
            shoppers = self._shoppers[:, review, None] * timeline.share[step]
            self._buyers += shoppers * buying * (1 - self.problem.broken_range_loss * broken)
            self.left = np.clip(self._supply - expected_sales(self._buyers, self._supply), 0, stock)
            self.units_by_size[review] += stock - self.left
        self.supply_by_size.append(self._chain_supply())
        on_hand, due = _in_whole_units(self.left)[None], _in_whole_units(self._due)[None]
        return SizedStock(on_hand, due, self._sent(made).came_from)

    def _send(self, made: Decisions) -> Floats:
        """A store shown a whole unit may hold only part of one, and can send no more than that.
        Returns what leaves each, [stores, sizes].
        """
        assert made.shipments is not None
        source, to, units, size = made.shipments[0][made.shipments[0, :, 2] > 0].T
        asked = np.zeros(self.left.shape)
        np.add.at(asked, (source, size), units)
        sent = np.minimum(asked, self.left)
        landing = np.full(len(to), self._timeline.landing[self.state.review])
        np.add.at(self._due, (to, landing, size), units * sent[source, size] / asked[source, size])
        return np.asarray(sent)

    def _chance_broken(self, stock: Floats) -> Floats:
        """While each size is in stock, [stores, sizes]."""
        one_fewer = np.maximum(self._supply - 1, 0)
        out = 1 - np.clip(stock - one_fewer + expected_sales(self._buyers, one_fewer), 0, 1)
        given = np.where(np.eye(out.shape[1], dtype=np.bool_), 0.0, out[:, None, :])[..., self._key]
        both = given[..., 1:].prod(axis=-1) * (len(self._key) == 3)
        return np.asarray(1 - (1 - given[..., 0]) * (1 - both))

    def _chain_supply(self) -> Floats:
        return np.asarray(self.left.sum(axis=0) + self._due.sum(axis=(0, 1)))


def _in_whole_units(expected: Floats) -> Ints:
    """Rounded so that each running total over the sizes, the last axis, is the nearest."""
    totals: Ints = (expected.cumsum(axis=-1) + 0.5).astype(np.int64)
    totals[..., 1:] -= totals[..., :-1].copy()
    return totals

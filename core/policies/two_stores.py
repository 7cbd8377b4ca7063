"""The two-store program (Bitran and Mondschein, section 3), solved backwards over every state.

With price states q and stocks n, one for each store, review k has two values:

    after[k, q, n]  = E[revenue at q's prices + before[k + 1, q, n - sales]]
    before[k, q, n] = max over allowed q' and transfers z of
                      after[k, q', n + (-z, z)] - fees - transfer_cost |z|

and before[K, q, n] is the salvage. Tables are [state 1, state 2, stock 1, stock 2]. The stores'
sales are independent, so the expectation is taken one store at a time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.compiled import allocating_kernel, kernel
from core.model.moves import Moves
from core.model.network import Network
from core.model.price_states import BARRED
from core.model.problem import Problem
from core.store.free_price import FreePricing, HeldPrice, best_price
from core.store.ladder import best_over_moves, ladder_means
from core.store.poisson import pmf_on_grid, pmf_size, sales_chance

_MOST_ROUNDS, _TOLERANCE = 200, 1e-12  # of the search for a pair of free prices


@dataclass(frozen=True)
class TwoStores:
    problem: Problem
    moves: Moves
    network: Network

    @property
    def sizes(self) -> Ints:
        """The number of stock levels at each store."""
        return self.network.within_reach(self.problem.opening_stock()) + 1

    def solve_on_ladder(self) -> list[Floats]:
        """`after`, review by review."""
        means, prices = ladder_means(self.problem, self.moves), self.moves.table.prices
        level = np.arange(self.moves.states) % self.moves.levels
        values = np.broadcast_to(self._salvage(), (len(level), len(level), *self.sizes))
        after: list[Floats] = []
        for review in reversed(range(len(self.problem.periods))):
            if after:
                values = self._with_transfers(self._with_price_moves(review + 1, after[0]))
            for store in (0, 1):
                values = _sell(values, means[store, review, level], prices[store, level])
                values = values.transpose(1, 0, 3, 2)  # the other store comes first
            after.insert(0, np.ascontiguousarray(values))
        return after

    def solve_with_free_prices(self) -> tuple[list[Floats], list[Floats]]:
        """`after`, with a single price state, and the best prices, [store, stock 1, stock 2]."""
        pricing, total = FreePricing(self.problem), int(self.problem.opening_stock().sum())
        chances = np.empty(pmf_size(np.inf, total) + 2)
        after: list[Floats] = []
        prices: list[Floats] = []
        for review in reversed(range(len(self.problem.periods))):
            future = self._with_transfers(after[0][0, 0]) if after else self._salvage()
            stores = tuple(pricing.held_price(store, slice(review, review + 1)) for store in (0, 1))
            values, best = _best_price_pairs(stores, (future.T.copy(), future), total, chances)
            after.insert(0, values[None, None])
            prices.insert(0, best)
        return after, prices

    def price_moves(self, review: int, state: Ints, after: Floats) -> tuple[Ints, Floats]:
        """The pairs of states that may follow, [moves, stores], and the value of each, net of fees,
        [moves, stock 1, stock 2]. It is -inf where too few units would be given new tickets.
        """
        moves, following = self.moves, self._following(review, state)
        current = state % moves.levels
        changes = (following % moves.levels != current) & ~np.isnan(moves.price_in(state))
        fees = changes @ moves.table.fee[[0, 1], current]
        values = after[*following.T] - fees[:, None, None]
        if moves.least_stock:
            changed = changes[:, :, None, None]
            if self._share_a_price(review):
                barred = changed.any(axis=1) & ~(changed & ~self._too_few).any(axis=1)
            else:
                barred = (changed & self._too_few).any(axis=1)
            values[barred] = -np.inf
        return following, values

    def can_reach(self, review: int, state: Ints) -> bool:
        """Whether two states, each of which its store can reach, can be reached together."""
        return not self.moves.zones or bool((self._pairs[review] == state).all(axis=1).any())

    def transfers(self) -> Ints:
        """The units that the first store may send, negative to receive; the fewest first."""
        units = np.arange(self.problem.rules.min_shipment, self.sizes.max())
        return np.column_stack([units, -units])[:, [self._may_ship(0), self._may_ship(1)]].ravel()

    def _following(self, review: int, state: Ints) -> Ints:
        following = self.moves.options(review, state)
        if self._share_a_price(review):
            [zone] = self.moves.zone_options(review, state[None])
            pairs = zone.by_option(following[None])[0].T
            return np.asarray(pairs[(pairs != BARRED).all(axis=1)])
        return following[[0, 1], np.argwhere(np.outer(*(following != BARRED)))]

    @cached_property
    def _pairs(self) -> list[Ints]:
        """For each review, the pairs of states that the stores of a zone can be in, [pairs, 2]."""
        pairs = [self.moves.start[None]]
        for review in range(len(self.problem.periods) - 1):
            reached = np.concatenate([self._following(review, pair) for pair in pairs[-1]])
            pairs.append(np.unique(reached, axis=0))
        return pairs

    @cached_property
    def _too_few(self) -> Flags:
        """[stores, stock 1, stock 2]: the stock is not worth new tickets."""
        return np.indices(self.sizes.tolist()) < self.moves.least_stock

    def _with_price_moves(self, review: int, after: Floats) -> Floats:
        if self._share_a_price(review):
            best = np.zeros_like(after)
            for pair in self._pairs[review]:
                best[*pair] = self.price_moves(review, pair, after)[1].max(axis=0)
            return best
        table, levels = self.moves.with_least_stock(0).table, self.moves.levels
        for store in (0, 1):
            options = np.ascontiguousarray(after).reshape(len(after), -1)
            best, holds = np.zeros_like(options), np.tile(self._too_few[store].ravel(), len(after))
            for state in np.flatnonzero(table.reachable[review, store]).tolist():
                best_over_moves(table, review, store, state, options, 1, best[state])
                if self.moves.least_stock:
                    held = table.successor[1, store, state, state % levels]
                    best[state, holds] = options[held, holds]
            after = best.reshape(after.shape).swapaxes(0, 1)
        return after

    def _with_transfers(self, kept: Floats) -> Floats:
        """A running maximum along each line of equal total stock, once for each direction."""
        cost, least = self.problem.transfer_cost, self.problem.rules.min_shipment
        best = kept.copy()
        for sender in filter(self._may_ship, (0, 1)):
            sending, result = kept.swapaxes(-2, sender - 2).copy(), best.swapaxes(-2, sender - 2)
            for units in range(1, sending.shape[-2]):
                row = sending[..., units, :-1]
                np.maximum(row, sending[..., units - 1, 1:] - cost, out=row)
            able = result[..., least:, :-least]
            np.maximum(able, sending[..., :-least, least:] - cost * least, out=able)
        return best

    def _may_ship(self, sender: int) -> bool:
        return bool(self.network.may_send[sender] and self.network.may_receive[1 - sender])

    def _share_a_price(self, review: int) -> bool:
        return bool(self.moves.zones) and not self.moves.table.frozen[review].any()

    def _salvage(self) -> Floats:
        units: Floats = np.add.outer(*(np.arange(float(size)) for size in self.sizes))
        return self.problem.salvage * units


def _sell(future: Floats, means: Floats, prices: Floats) -> Floats:
    """Add one period's sales at the first store, whose states have these means and prices."""
    stock = np.arange(future.shape[2])
    sold = np.maximum(stock[:, None] - stock, 0)
    demand, sells_out = (sales_chance(stock, means[:, None], most) for most in (stock[-1:], stock))
    values = np.empty(future.shape)
    for state, price in enumerate(np.nan_to_num(prices)):
        left = np.tril(demand[state, sold])  # the chance of going from each stock to each other
        left[:, 0] = sells_out[state]
        values[state] = left @ future[state] + price * (left * sold).sum(axis=1)[:, None]
    return values


@allocating_kernel
def _best_price_pairs(
    stores: tuple[HeldPrice, ...], futures: tuple[Floats, Floats], total: int, chances: Floats
) -> tuple[Floats, Floats]:
    """Give each store in turn its best price against the other's, until the value settles.

    `futures` has the next review's values for each store, as [the other's stock, its own].
    """
    (rows, columns), own_future = futures[1].shape, np.empty((1, total + 1))
    values, prices = np.zeros((rows, columns)), np.zeros((2, rows, columns))
    price = np.empty(2)
    price[0], price[1] = stores[0].scales[0], stores[1].scales[0]
    for first in range(rows):
        if first:
            price[0], price[1] = prices[0, first - 1, 0], prices[1, first - 1, 0]
        for second in range(min(columns, total - first + 1)):
            stock, value = (first, second), -np.inf
            for turn in range(2 * _MOST_ROUNDS):
                own, other = turn % 2, 1 - turn % 2
                (shoppers, scales, shape, _, _), future = stores[other], futures[own]
                mean = shoppers[0] * np.exp(-((price[other] / scales[0]) ** shape))
                least, count = pmf_on_grid(mean, 1, stock[other], chances)
                for units in range(stock[own] + 1):
                    own_future[0, units] = 0.0
                for index in range(count):
                    sold = least + index
                    left, revenue = stock[other] - sold, price[other] * sold
                    for units in range(stock[own] + 1):
                        own_future[0, units] += chances[index] * (future[left, units] + revenue)
                previous = value
                value, price[own] = _best_reply(
                    stores[own], own_future, stock[own], price[own], chances
                )
                if turn > 1 and value - previous <= _TOLERANCE * abs(value):
                    break
            values[first, second] = value
            prices[0, first, second], prices[1, first, second] = price[0], price[1]
    return values, prices


@kernel
def _best_reply(
    held: HeldPrice, future: Floats, units: int, guess: float, chances: Floats
) -> tuple[float, float]:
    if units == 0:
        return future[0, 0], min(max(guess, held.low), held.high)
    best = best_price(held, future, 1, units, guess, chances)
    # Where leftovers cost money, giving stock away can be a second peak.
    if future[0, units] < future[0, units - 1]:
        for start in (held.low, held.scales[0] * held.shape ** (-1 / held.shape)):
            trial = best_price(held, future, 1, units, start, chances)
            if trial[0] > best[0]:
                best = trial
    return best

"""Tiny sized problems worked out in full, from the wording of the model and no solver's code.

Stock is a tuple by store of tuples by size. What is due is a sorted tuple of (time, store, size,
units), and shipments are rows of (source, destination, units, size).
"""

import math
from collections import defaultdict
from functools import cache
from itertools import accumulate, pairwise, product

from tests.core import rule_checker as checker

SAME_TIME = 1e-7


class Season:
    def __init__(self, problem):
        self.problem, self.starts = problem, [0, *accumulate(problem.periods)]
        self.stores, self.sizes = range(len(problem.stores)), range(len(problem.sizes))
        self.shares = [[w / sum(s.size_shares) for w in s.size_shares] for s in problem.stores]
        traffic = problem.shoppers().sum(axis=1)
        self.key = sorted(self.sizes, key=lambda k: -sum(traffic * [s[k] for s in self.shares]))[:3]
        self.stock = tuple(tuple(store.stock_by_size) for store in problem.stores)
        self.due = tuple(
            (each.time, index, problem.sizes.index(each.size), each.units)
            for index, store in enumerate(problem.stores)
            for each in store.deliveries
            if each.time < self.starts[-1]
        )
        self.trading, self.best = cache(self._trading), cache(self._best)

    def is_broken(self, units):
        out = [units[size] == 0 for size in self.key]
        return out[0] or (len(out) == 3 and out[1] and out[2])

    def _trading(self, review, store, price, units, arrivals):
        """One store's period: the revenue expected, and the chance of each stock at its end."""
        own, (start, end) = self.problem.stores[store], self.starts[review : review + 2]
        scale = self.problem.scales()[store, review]
        rate = self.problem.shoppers()[store, review] / (end - start)
        rate *= math.exp(-((price / scale) ** own.shape))
        times = sorted({start, end, *(t for t, *_ in arrivals if t > start + SAME_TIME)})
        chances, sold = {units: 1.0}, 0.0
        for since, until in pairwise(times):
            following = defaultdict(float)
            for before, chance in chances.items():
                shelf = list(before)
                for time, _, size, more in arrivals:
                    shelf[size] += more * (abs(time - since) < SAME_TIME)
                mean = rate * (until - since)
                mean *= 1 - self.problem.broken_range_loss * self.is_broken(shelf)
                by_size = [_sales(mean * self.shares[store][k], shelf[k]) for k in self.sizes]
                for outcome in product(*map(enumerate, by_size)):
                    weight = chance * math.prod(p for _, p in outcome)
                    sold += weight * sum(n for n, _ in outcome)
                    following[tuple(shelf[k] - outcome[k][0] for k in self.sizes)] += weight
            chances = following
        return price * sold, chances

    def worth(self, review, stock, due, pasts, prices, shipments, later):
        """Of one decision, where `later` gives the worth of each state that can follow."""
        problem, rules, stock = self.problem, self.problem.rules, [list(row) for row in stock]
        value = -rules.shipment_cost * len({row[:2] for row in shipments})
        value -= rules.price_change_cost * sum(map(checker.Past.changes_to, pasts, prices))
        for source, destination, units, size in shipments:
            stock[source][size] -= units
            due += ((self.starts[review] + rules.transfer_time, destination, size, units),)
            value -= problem.transfer_cost * units
        now = [each for each in sorted(due) if each[0] < self.starts[review + 1] - SAME_TIME]
        due, outcomes = tuple(each for each in sorted(due) if each not in now), []
        for store in self.stores:
            arrivals = tuple(each for each in now if each[1] == store)
            asked = review, store, prices[store], tuple(stock[store]), arrivals
            revenue, chances = self.trading(*asked)
            value, outcomes = value + revenue, [*outcomes, chances.items()]
        pasts = tuple(map(checker.Past.then, pasts, prices))
        for outcome in product(*outcomes):
            left, chances = zip(*outcome, strict=True)
            if review + 1 == len(problem.periods):
                value += math.prod(chances) * problem.salvage * sum(map(sum, left))
            else:
                value += math.prod(chances) * later(review + 1, left, due, pasts)
        return value

    def _best(self, review, stock, due, pasts):
        """For two stores."""
        problem, options = self.problem, []
        for amounts in product(*(range(-stock[1][k], stock[0][k] + 1) for k in self.sizes)):
            rows = [(0, 1, n, k) if n > 0 else (1, 0, -n, k) for k, n in enumerate(amounts) if n]
            if not checker.broken_by_size_shipments(problem, review, stock, rows):
                options.append(rows)
        rungs = [
            {*problem.ladder, past.price, store.fixed_price} - {None}
            for past, store in zip(pasts, problem.stores, strict=True)
        ]
        return max(
            self.worth(review, stock, due, pasts, prices, rows, self.best)
            for prices in product(*rungs)
            if not checker.broken_by_prices(problem, review, pasts, prices)
            for rows in options
        )

    def optimum(self):
        return self.best(0, self.stock, self.due, checker.opening_pasts(self.problem))

    def value_of(self, prices, first_shipments=()):
        """Of a fixed schedule of prices [reviews][stores], with shipments at the first only."""

        @cache
        def following(review, *state):
            rows = first_shipments if review == 0 else ()
            return self.worth(review, *state, tuple(prices[review]), rows, following)

        return following(0, self.stock, self.due, checker.opening_pasts(self.problem))


def _sales(mean, units):
    """The chances of selling 0 to `units`."""
    fewer = [math.exp(-mean) * mean**n / math.factorial(n) for n in range(units)]
    return [*fewer, 1 - sum(fewer)]

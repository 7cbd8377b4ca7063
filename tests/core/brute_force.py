"""Slow, obvious twins of the solvers. They try everything that the rule checker allows."""

import math
from functools import cache
from itertools import permutations, product

import numpy as np
from scipy.stats import poisson

from core.model.state import ChainState
from tests.core import rule_checker as checker


def buyers(problem, store, period, price):
    stated = problem.stores[store]
    rate, scale = (
        figure[period] if isinstance(figure, list) else figure
        for figure in (stated.arrival_rate, stated.scale)
    )
    return rate * problem.periods[period] * math.exp(-((price / scale) ** stated.shape))


@cache
def sales_chances(mean, stock):
    return [*poisson.pmf(np.arange(stock), mean).tolist(), float(poisson.sf(stock - 1, mean))]


def held_value(problem, review, store, price, stock):
    mean = sum(buyers(problem, store, k, price) for k in range(review, len(problem.periods)))
    sold = sum(units * chance for units, chance in enumerate(sales_chances(mean, stock)))
    return price * sold + problem.salvage * (stock - sold)


def reachable_stocks(problem, stock):
    """Every stock that lawful shipments can lead to. No store both sends and receives."""
    stores = range(len(stock))
    found = {tuple(stock)}
    for source, sink in permutations(stores, 2):
        sizes = range(1, stock[source] + 1)
        lawful = [n for n in sizes if not checker.broken_by_lane(problem, source, sink, n)]
        found |= {
            tuple(now[i] + units * ((i == sink) - (i == source)) for i in stores)
            for now in found
            for units in lawful
            if units <= now[source] <= stock[source] and now[sink] >= stock[sink]
        }
    return sorted(found)


def lawful_prices(problem, review, pasts):
    """Every lawful list of prices, whatever the stock."""
    options = [
        {
            price
            for price in (*problem.ladder, past.price, problem.stores[store].fixed_price)
            if price and not checker.broken_by_price(problem, review, store, past, price)
        }
        for store, past in enumerate(pasts)
    ]
    return [
        prices
        for prices in product(*options)
        if not checker.broken_by_prices(problem, review, pasts, prices)
    ]


def costs(problem, pasts, before, after, prices):
    moved = sum(max(now - was, 0) for was, now in zip(before, after, strict=True))
    changes = sum(past.changes_to(price) for past, price in zip(pasts, prices, strict=True))
    return problem.transfer_cost * moved + problem.rules.price_change_cost * changes


def heur1_objectives(problem):
    """HEUR1's objective at the first review, by (stock, prices)."""
    pasts, before = checker.opening_pasts(problem), [store.stock for store in problem.stores]
    held = cache(lambda *arguments: held_value(problem, 0, *arguments))
    choices = lawful_prices(problem, 0, pasts)
    return {
        (after, prices): sum(map(held, range(len(after)), prices, after))
        - costs(problem, pasts, before, after, prices)
        for after in reachable_stocks(problem, before)
        for prices in choices
        if not checker.broken_by_tickets(problem, 0, pasts, prices, after)
    }


def season_value(problem, decide=None):
    """The optimum, or the value of `decide(review, stock, pasts) -> (stock, prices)`."""
    stocks = cache(lambda stock: reachable_stocks(problem, stock))
    choices = cache(lambda review, pasts: lawful_prices(problem, review, pasts))

    @cache
    def before(review, stock, pasts):
        if review == len(problem.periods):
            return problem.salvage * sum(stock)
        if decide:
            options = [decide(review, stock, pasts)]
        else:
            options = product(stocks(stock), choices(review, pasts))
        return max(
            after(review, tuple(kept), tuple(map(checker.Past.then, pasts, prices)))
            - costs(problem, pasts, stock, kept, prices)
            for kept, prices in options
            if not (
                problem.rules.min_reprice_units
                and checker.broken_by_tickets(problem, review, pasts, prices, kept)
            )
        )

    @cache
    def after(review, stock, pasts):
        prices, value = [past.price for past in pasts], 0.0
        chances = [
            sales_chances(buyers(problem, store, review, prices[store]), units)
            for store, units in enumerate(stock)
        ]
        for sales in product(*(range(units + 1) for units in stock)):
            left = tuple(units - sold for units, sold in zip(stock, sales, strict=True))
            revenue = sum(price * sold for price, sold in zip(prices, sales, strict=True))
            chance = math.prod(each[sold] for each, sold in zip(chances, sales, strict=True))
            value += chance * (revenue + before(review + 1, left, pasts))
        return value

    stock = tuple(store.stock for store in problem.stores)
    return before(0, stock, checker.opening_pasts(problem))


def asking(policy):
    """A policy's public `decide`, in the form that `season_value` takes."""

    def decide(review, stock, pasts):
        decision = policy.decide(review, list(stock), *map(list, zip(*pasts, strict=True)))
        return decision.stock, decision.prices

    return decide


def trading_store(problem, store, sell, buy, most_units):
    """One store's optimum if at review k it may sell units at `sell[k]` and buy at `buy[k]`."""
    units = np.arange(most_units + 1)
    fall = np.subtract.outer(units, units)

    @cache
    def period(review, price):
        mean = buyers(problem, store, review, price)
        chances = np.where(fall >= 0, poisson.pmf(units, mean)[fall], 0.0)
        chances[:, 0] = poisson.sf(units - 1, mean)
        return price * (chances * fall).sum(axis=1), chances

    @cache
    def before(review, past):
        if review == len(problem.periods):
            return problem.salvage * units
        best = np.full(len(units), -np.inf)
        for price in {*problem.ladder, past.price, problem.stores[store].fixed_price} - {None}:
            if not checker.broken_by_price(problem, review, store, past, price):
                revenue, chances = period(review, price)
                fee = problem.rules.price_change_cost * past.changes_to(price)
                value = revenue + chances @ before(review + 1, past.then(price)) - fee
                best = np.maximum(best, value)
        takings = fall * np.select([fall > 0, fall < 0], [sell[review], buy[review]])
        return (takings + best).max(axis=1)

    return before(0, checker.opening_pasts(problem)[store])[problem.stores[store].stock]


def plain_seasons(policy, count, seed):
    """The takings of each season, with NumPy's Poisson draws and no reduction of variance."""
    problem, rng = policy.problem, np.random.default_rng(seed)
    state = ChainState.opening(problem)
    stock = state.stock
    shoppers, scales, shapes = problem.shoppers().T, problem.scales().T, problem.shapes()
    prices, takings = problem.opening_prices(), np.zeros(count)
    for review in range(len(problem.periods)):
        action = policy.act(state, quick=review > 0)
        means = shoppers[review] * np.exp(-((action.prices / scales[review]) ** shapes))
        sales = np.minimum(rng.poisson(means, (count, len(shapes))), action.stock)
        changes = (np.abs(action.prices - prices) > checker.SLACK).sum(axis=1)
        takings += (action.prices * sales).sum(axis=1) - problem.rules.price_change_cost * changes
        takings -= problem.transfer_cost * np.abs(action.stock - stock).sum(axis=1) / 2
        stock, prices = action.stock - sales, action.prices
        everywhere = np.arange(count) % len(state.stock)
        state = state.after(prices, action.stock).take(everywhere)._replace(stock=stock)
    return takings + problem.salvage * stock.sum(axis=1)

"""What estimating demand costs: fit, plan, sell and refit weekly, in worlds unlike the model.

    python -m benchmarks.closed_loop

Willingness to pay is logistic or log-normal, noise is negative binomial and interest fades. Every
strategy meets the same simulated shoppers. The part "rivals" sets HEUR1 against merchants' rules
that may do as much as it may. The part "estimation" sets it against itself, given the true mean
demand or an ideal learner's estimates.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import combinations_with_replacement, cycle

import numpy as np
from numba import njit
from threadpoolctl import threadpool_limits

from benchmarks.calendars import best_nearby
from benchmarks.ideal_learner import IdealLearner
from benchmarks.simulated_seasons import BRISK, simulate_chain
from benchmarks.tables import print_table
from core.backtest.replay import replay
from core.backtest.scores import estimate
from core.backtest.strategies import actual, planned, strategy, with_transfers
from core.backtest.world import Shoppers
from core.demand import DemandSettings
from core.model.decision import Decision
from core.store.poisson import expected_sales

FAMILIES = "logistic", "log-normal"
PASTS = "varied", "same dates", "reactive", "missing"


def heur1(expected_demand, review):
    """HEUR1 written out plainly, since a `Problem` can state only Weibull demand.

    `expected_demand(review, ladder)` is over the rest of the season, [stores, rungs].
    """
    problem, position = review.rules_only(), review.position
    ladder, total = np.array(problem.ladder), int(position.stock.sum())
    means = expected_demand(review, ladder)
    # A store never wants more than it has, or than it could sell at the lowest price.
    most = np.maximum(position.stock, 2 * means.max(axis=1) + 10).clip(max=total).astype(int)

    best, choices = np.where(np.arange(total + 1), -np.inf, 0.0), []
    for held, price, mean, limit in zip(position.stock, position.prices, means, most, strict=True):
        units, allowed = np.arange(limit + 1), ladder <= price + 1e-9
        revenue = ladder[allowed] * expected_sales(mean[allowed], units[:, None])
        value = revenue.max(axis=1) - problem.transfer_cost * np.maximum(units - held, 0)
        best, share = with_one_more_store(best, value)
        choices.append((share, ladder[allowed][revenue.argmax(axis=1)]))
    stock, prices = [], []
    for share, price_of in reversed(choices):
        stock.insert(0, int(share[total - sum(stock)]))
        prices.insert(0, float(price_of[stock[0]]))
    return Decision(stock, prices)


@njit
def with_one_more_store(best, value):
    """The knapsack step: for each total of units, the best value and this store's share."""
    joined, share = np.full(len(best), -np.inf), np.zeros(len(best), np.int64)
    for total in range(len(best)):
        for units in range(min(total + 1, len(value))):
            if best[total - units] + value[units] > joined[total]:
                joined[total], share[total] = best[total - units] + value[units], units
    return joined, share


def true_demand(chain, review, ladder):
    world = chain.products[review.product].world
    shoppers = world.shoppers[:, -review.periods_left :].sum(axis=1)
    return np.column_stack([shoppers * world.buying_chance(price) for price in ladder])


def heur1_with_ideal_learners(chain):
    learners, last = {}, {}

    def decide(review):
        product, stock = review.product, review.position.stock
        if product not in learners:
            learners[product] = IdealLearner.after_full_price_weeks(chain, product)
        else:
            held, prices = map(np.array, (last[product].stock, last[product].prices))
            learners[product].observe(prices, held, held - stock)
        last[product] = heur1(lambda _, ladder: learners[product].demand_left(ladder), review)
        return last[product]

    return decide


def calendar_revenues(line, shoppers):
    """The product's revenue under every falling path of chain-wide prices, with no transfers.

    The paths come in the order of `combinations_with_replacement`.
    """
    ladder, stock = line.terms.rules.ladder(line.terms.list_price), line.opening.stock
    rung, left, revenue = np.zeros(1, int), stock[None], np.zeros(1)
    for period in range(line.world.shoppers.shape[1]):
        demand = np.array([shoppers.buy(period, np.full(len(stock), p), stock) for p in ladder])
        path, rung = np.nonzero(rung[:, None] <= np.arange(len(ladder)))
        sold = np.minimum(left[path], demand[rung])
        left, revenue = left[path] - sold, revenue[path] + sold.sum(axis=1) * np.array(ladder)[rung]
    return revenue


def earned(season, chosen, seed):
    return sum(ledger.revenue for ledger in replay(season, chosen, seed, 0))


def calendar_with_transfers(season, seed, path):
    def prices(line):
        ladder = np.array(line.terms.rules.ladder(line.terms.list_price))
        return np.broadcast_to(ladder[list(path)], line.recorded_prices.shape)

    charging = partial(actual, {line.product: prices(line) for line in season.lines})
    return earned(season, partial(with_transfers, charging), seed)


@threadpool_limits.wrap(1)
def against_rivals(family, seed):
    chain, planner = simulate_chain(seed, family), partial(planned, "heur1")
    moving, staying = (chain.season(DemandSettings(), transfers=on) for on in (True, False))
    ids, lines = chain.catalogue.product_ids, moving.lines
    calendars = np.array(
        [calendar_revenues(n, Shoppers(n.world, seed, 0, ids[n.product])) for n in lines]
    )
    rungs, weeks = len(lines[0].terms.rules.discounts), lines[0].recorded_prices.shape[1]
    best = list(combinations_with_replacement(range(rungs), weeks))[calendars.sum(axis=0).argmax()]
    return {
        "calendar": calendars.sum(axis=0).max(),
        "calendar+": best_nearby(partial(calendar_with_transfers, moving, seed), best, rungs),
        "a calendar each": calendars.max(axis=1).sum(),
        "cover": earned(staying, strategy("cover", lines), seed),
        "cover+": earned(moving, strategy("cover+transfers", lines), seed),
        "heur1": earned(staying, planner, seed),
        "heur1+": earned(moving, planner, seed),
    }


@threadpool_limits.wrap(1)
def against_knowledge(family, seed):
    def on(chain, chosen):
        return earned(chain.season(DemandSettings()), chosen, seed)

    chains = {past: simulate_chain(seed, family, past) for past in PASTS}
    varied, brisk = chains["varied"], simulate_chain(seed, family, **BRISK)
    return {
        "true demand": on(varied, partial(heur1, partial(true_demand, varied))),
        "ideal learner": on(varied, heur1_with_ideal_learners(varied)),
        "lookahead": on(varied, partial(planned, "lookahead")),
        **{past: on(chain, partial(planned, "heur1")) for past, chain in chains.items()},
        "brisk": on(brisk, partial(planned, "heur1")),
        "brisk, true demand": on(brisk, partial(heur1, partial(true_demand, brisk))),
        "brisk, ideal learner": on(brisk, heur1_with_ideal_learners(brisk)),
    }


def ratio(results, name, yardstick, style):
    """The mean over chains with its paired 95% interval, as a share or, with "+", as a gain."""
    shares = np.array([result[name] / result[yardstick] for result in results]) - (style == "+")
    mean, low, high = (format(figure, f"{style}.1%") for figure in estimate(shares))
    return f"{mean} ({low} to {high})"


def print_rivals(results):
    comparisons = (
        ("HEUR1", "the best calendar", "neither", "heur1", "calendar"),
        ("HEUR1", "the best calendar", "both", "heur1+", "calendar+"),
        ("HEUR1", "the best calendar for each product", "neither", "heur1", "a calendar each"),
        ("HEUR1", "the cover rule", "neither", "heur1", "cover"),
        ("HEUR1", "the cover rule", "both", "heur1+", "cover+"),
        ("HEUR1", "itself", "the policy alone", "heur1+", "heur1"),
        ("the best calendar", "itself", "the policy alone", "calendar+", "calendar"),
    )
    rows = ((*words, ratio(results, one, other, "+")) for *words, one, other in comparisons)
    print_table("policy | baseline | who moves stock | gain", rows)


def print_knowledge(results):
    rows = ((past, ratio(results, past, "true demand", "")) for past in PASTS)
    print_table("last season | share of true demand", rows)
    comparisons = (
        ("HEUR1, ideal learner, as a share of true demand", "ideal learner", "true demand", ""),
        ("HEUR1, estimated, as a share of the ideal learner", "varied", "ideal learner", ""),
        ("brisk chain: HEUR1, estimated, as a share of true", "brisk", "brisk, true demand", ""),
        ("brisk chain: HEUR1, ideal learner", "brisk, ideal learner", "brisk, true demand", ""),
        ("lookahead, estimated, as a share of true demand", "lookahead", "true demand", ""),
        ("lookahead over HEUR1, both estimated", "lookahead", "varied", "+"),
    )
    rows = ((title, ratio(results, *compared)) for title, *compared in comparisons)
    print_table("comparison | result", rows)


PARTS = {
    "rivals": (against_rivals, print_rivals),
    "estimation": (against_knowledge, print_knowledge),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chains", type=int, default=8, help="at least 2; families take turns")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as workers:
        for measure, show in map(PARTS.get, arguments.parts):
            show(list(workers.map(measure, cycle(FAMILIES), range(arguments.chains))))


if __name__ == "__main__":
    main()

"""What lookahead earns by weighing its fit's error, against taking the fit as certain.

    python -m benchmarks.uncertainty

By default the chains have no past markdowns, so the fit starts from the response that it assumes.
The true one is half, equal to or twice that. Both policies refit weekly and meet the same shoppers.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.simulated_seasons import simulate_chain
from benchmarks.tables import print_table
from core.backtest.replay import replay
from core.backtest.strategies import planned
from core.demand import DemandSettings
from core.demand.response import ANCHOR
from core.policies.registry import solve

TRUTHS = {"half": 0.5, "equal": 1.0, "twice": 2.0}


def as_if_certain(review):
    return solve(review.problem(), "lookahead").opening.first()


def with_elasticity(season, multiple):
    """Every curve turned about the list price, until their mean is a multiple of the assumed."""

    def log_lift(line):
        chance, price = line.world.buying_chance, line.terms.list_price
        return np.log(chance(ANCHOR * price) / chance(price)).mean()

    def turned(line):
        chance = line.world.buying_chance
        at_list = chance(line.terms.list_price)
        world = replace(
            line.world, buying_chance=lambda p: at_list * (chance(p) / at_list) ** power
        )
        return replace(line, world=world)

    wanted = -multiple * season.prior_at_start.health.elasticity * np.log(ANCHOR)
    power = wanted / np.mean([log_lift(line) for line in season.lines])
    return replace(season, lines=[turned(line) for line in season.lines])


@threadpool_limits.wrap(1)
def gains(arguments, seed):
    """For each truth; or, after a past season, for the chain as it is."""
    family, past = ("logistic", "log-normal")[seed % 2], "varied" if arguments.past else "missing"
    chain = simulate_chain(seed, family, past, products=arguments.products, weeks=12)
    season = chain.season(DemandSettings(), transfers=arguments.transfers)
    season, found = replace(season, prior_at_start=season.opening_prior), []
    turned = (with_elasticity(season, multiple) for multiple in TRUTHS.values())
    for world in [season] if arguments.past else turned:
        weighing, certain = (
            sum(ledger.revenue for ledger in replay(world, policy, seed, 0))
            for policy in (partial(planned, "lookahead"), as_if_certain)
        )
        found.append(weighing / certain - 1)
    print(f"chain {seed}:", *(f"{gain:+.2%}" for gain in found), file=sys.stderr)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chains", type=int, default=8, help="at least 2")
    parser.add_argument("--products", type=int, default=6)
    parser.add_argument("--transfers", action="store_true")
    parser.add_argument("--past", action="store_true", help="learn from last season's markdowns")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as workers:
        found = np.array(list(workers.map(partial(gains, arguments), range(arguments.chains))))
    columns = {} if arguments.past else dict(zip(TRUTHS, found.T, strict=True))
    columns["all"] = found.mean(axis=1)
    rows = (
        (truth, f"{own.mean():+.2%}", f"{own.std(ddof=1) / np.sqrt(len(own)):.2%}")
        for truth, own in columns.items()
    )
    print_table("true elasticity | gain | standard error", rows)


if __name__ == "__main__":
    main()

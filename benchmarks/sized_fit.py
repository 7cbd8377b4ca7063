"""How well demand is recovered in the sized chain, from rows by size and from their sums.

    python -m benchmarks.sized_fit

The fit is made at the first review of the clearance, and compared with the truth over its weeks.
"""

import argparse
from time import process_time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.sized_chain import sized_chain
from benchmarks.sized_loop import KINDS, TURNS
from benchmarks.sized_records import LAUNCH, catalogue_of, history_of
from benchmarks.tables import print_table
from core.demand import DemandSettings, fit_demand, pool
from core.model.reservation import buying_chance

SHARES = np.array([1, 0.5])  # of the list price


def errors(chain, summed):
    """Of the lift at 50% off; the loss learned; the mean error of a share; and the CPU time."""
    design, true, settings = chain.design, chain.current, DemandSettings()
    catalogue, history = catalogue_of(chain, summed), history_of(chain, chain.opening, summed)
    weeks, stores = np.arange(design.full_price_weeks, design.weeks), np.arange(design.stores)
    days, styles, start = LAUNCH + 7 * weeks, catalogue.styles[design.styles :], process_time()
    prior = pool(catalogue, history, days[0], settings)
    demand = fit_demand(catalogue, history.only(sum(styles, ())), prior, days[0], settings)
    seconds, fitted = process_time() - start, 0
    for (product, *_), list_price in zip(styles, true.list_price, strict=True):
        rate, shape, scale = demand.curves(product, stores, days, np.full(len(days), 7))
        chance = buying_chance(list_price * SHARES[:, None, None], shape[:, None], scale)
        fitted += (rate * chance).sum(axis=(1, 2))
    truth = (true.usual_units * true.liking).sum(axis=1) @ true.lift(SHARES)
    lift = fitted[1] / fitted[0] / (truth[1] / truth[0]) - 1
    if summed:
        return lift, np.nan, np.nan, seconds
    curves = [demand.sizes(sizes[0], stores) for sizes in styles]
    loss = np.mean([curve.broken_loss for curve in curves])
    return lift, loss, np.mean([abs(curve.shares - true.shares) for curve in curves]), seconds


@threadpool_limits.wrap(1)
def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chains", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=100)
    arguments, found = parser.parse_args(), {}
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.chains):
        kind = TURNS[seed % len(TURNS)]
        chain = sized_chain(seed, **KINDS[kind])
        found[f"{kind}, seed {seed}"] = errors(chain, summed=False), errors(chain, summed=True)
    found = dict(sorted(found.items(), reverse=True))
    found["mean"] = np.mean(list(found.values()), axis=0)
    print_table(
        "chain | lift at 50% off: by size | summed | loss learned | error of a share | time ratio",
        (
            (
                name,
                f"{a[0]:+.1%}",
                f"{b[0]:+.1%}",
                f"{a[1]:.0%}",
                f"{a[2]:.3f}",
                f"{a[3] / b[3]:.1f}",
            )
            for name, (a, b) in found.items()
        ),
    )


if __name__ == "__main__":
    main()

"""How the time to fit demand grows with the rows.

    python -m benchmarks.fit_time

A simulated chain, then ten times its products and ten times its stores. The prior is learned from
every product here; a run learns it from a bounded sample, so a run's time grows more slowly.
"""

import argparse
import time

from threadpoolctl import threadpool_limits

from benchmarks.simulated_seasons import AS_OF, simulate_chain
from benchmarks.tables import print_table
from core.demand import DemandSettings, fit_demand, pool


def measure(products, stores):
    """The rows, and the processor seconds to learn the prior and to fit every product."""
    chain = simulate_chain(0, stores=stores, products=products // 2, weeks=26, traded=14)
    settings, started = DemandSettings(), time.process_time()
    prior = pool(chain.catalogue, chain.history, AS_OF, settings)
    pooled = time.process_time()
    demand = fit_demand(chain.catalogue, chain.history, prior, AS_OF, settings)
    assert not demand.failures
    return len(chain.history.sales), pooled - started, time.process_time() - pooled


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--products", type=int, default=40)
    parser.add_argument("--stores", type=int, default=100)
    arguments = parser.parse_args()
    products, stores = arguments.products, arguments.stores
    measure(2, 2)  # loads the libraries
    sizes = (products, stores), (10 * products, stores), (products, 10 * stores)
    results = [measure(*size) for size in sizes]
    base_rows, *base_seconds = results[0]

    def row(size, result):
        rows, prior, fits = result
        growth = f"{rows / base_rows:.1f}", f"{(prior + fits) / sum(base_seconds):.1f}"
        return (
            *(f"{count:,}" for count in (*size, rows)),
            f"{prior:.2f} s",
            f"{fits:.2f} s",
            *growth,
        )

    header = "products | stores | rows | prior | fits | growth in rows | growth in time"
    print_table(header, map(row, sizes, results))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

"""How near the fitted elasticities come to the truth, with and without parts of the model.

    python -m benchmarks.elasticity_recovery

Simulated seasons with sell-outs, fading interest and late markdowns. Each pair's elasticity is
compared with its true one, at the list price and at 30% off. The table gives medians over pairs,
of the error and of its size.
"""

import argparse
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.simulated_seasons import AS_OF, BRISK, simulate_chain
from benchmarks.tables import print_table
from core.demand import DemandSettings, fit_demand, pool
from core.model.reservation import buying_chance

DISCOUNTS = 0.0, 0.3
WHOLE = "the whole model"
PASTS = {
    "on varied dates": {},
    "a reaction to slow sales": {"markdowns": "reactive"},
    "the same, with sizes running out unseen": {"markdowns": "reactive", "sizes": True},
}


def as_recorded(sales):
    return sales


def uncensored(sales):
    """A week that sold out is read as one in which all demand was met; later ones stay out."""
    out = sales[sales.on_hand == 0]
    empty = replace(out, day=out.day + 7, units=0 * out.units)
    return sales.join([replace(sales, on_hand=np.maximum(sales.on_hand, 1)), empty])


def without_stock(sales):
    return replace(sales, on_hand=np.full(len(sales), np.nan))


VARIANTS = {
    WHOLE: (as_recorded, DemandSettings()),
    "without censoring": (uncensored, DemandSettings()),
    "without any stock figures": (without_stock, DemandSettings()),
    "without age and drift": (as_recorded, DemandSettings(ageing=False)),
}


def recover(chain, variant):
    """Fitted over true elasticity, and whether the interval holds it, [products, 2, stores]."""
    alter, settings = VARIANTS[variant]
    history = replace(chain.history, sales=alter(chain.history.sales))
    prior = pool(chain.catalogue, history, AS_OF, settings)
    demand = fit_demand(chain.catalogue, history, prior, AS_OF, settings)
    stores, ratios, held = np.arange(len(chain.catalogue.store_ids)), [], []
    for index, product in enumerate(chain.products):
        for discount in DISCOUNTS:
            prices = np.full(len(stores), product.list_price * (1 - discount))
            fit, truth = demand.diagnose(index, stores, prices), product.elasticity(prices)
            ratios.append(fit.elasticity / truth)
            held.append((fit.elasticity_low <= truth) & (truth <= fit.elasticity_high))
    shape = len(chain.products), len(DISCOUNTS), len(stores)
    return np.reshape(ratios, shape), np.reshape(held, shape)


def row(title, ratios, held):
    bias, miss = np.median(ratios - 1, axis=(0, 2)), np.median(abs(ratios - 1), axis=(0, 2))
    return title, *(f"{b:+.1%}" for b in bias), *(f"{m:.1%}" for m in miss), f"{held.mean():.0%}"


def compare(name, chains):
    finished = np.concatenate([np.arange(len(chain.products)) < chain.past for chain in chains])
    sold_out = sum((c.history.only(range(c.past)).sales.on_hand == 0).sum() for c in chains)
    share = sold_out / finished.sum() / len(chains[0].catalogue.store_ids)
    print(f"\n{len(chains)} {name} chains, in which {share:.0%} of last season's pairs sold out")

    def rows():
        for variant in VARIANTS:
            recovered = zip(*(recover(chain, variant) for chain in chains), strict=True)
            ratios, held = map(np.concatenate, recovered)
            yield row(variant, ratios[finished], held[finished])
            if variant == WHOLE:
                yield row(f"{WHOLE}, new products", ratios[~finished], held[~finished])

    print_table("fit | error, list | error, 30% off | size, list | size, 30% off | covered", rows())


def lift_errors(chain):
    """Fitted over true lift at 50% off, over the new products' weeks left, [products, stores]."""
    settings, stores = DemandSettings(), np.arange(len(chain.catalogue.store_ids))
    new = range(chain.past, len(chain.products))
    prior = pool(chain.catalogue, chain.history, AS_OF, settings)
    demand = fit_demand(chain.catalogue, chain.history.only(new), prior, AS_OF, settings)
    ratios, days = [], np.arange(AS_OF, chain.catalogue.season_end[-1], 7)
    for index in new:
        product = chain.products[index]
        rate, shape, scale = demand.curves(index, stores, days, np.full(len(days), 7))
        prices = product.list_price / 2, product.list_price
        half, full = ((rate * buying_chance(p, shape[:, None], scale)).sum(axis=1) for p in prices)
        true_half, true_full = map(product.world.buying_chance, prices)
        ratios.append(half / full * true_full / true_half)
    return np.array(ratios)


def compare_pasts(seeds):
    def row(title, **past):
        errors = [np.median(lift_errors(simulate_chain(seed, **past))) - 1 for seed in seeds]
        return title, f"{np.mean(errors):+.1%}", f"{min(errors):+.0%} to {max(errors):+.0%}"

    print_table(
        "last season's markdowns | error in the lift at 50% off | by chain",
        (row(title, **past) for title, past in PASTS.items()),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chains", type=int, default=20)
    seeds = range(parser.parse_args().chains)
    compare_pasts(seeds)
    compare("slow", [simulate_chain(seed) for seed in seeds])
    compare("brisk", [simulate_chain(seed, **BRISK) for seed in seeds])
    compare("wide", [simulate_chain(seed, stores=100) for seed in seeds[::4]])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

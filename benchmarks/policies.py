"""HEUR1 and lookahead against the Lagrangian bound and the exact program, and what they cost.

python -m benchmarks.policies [reference] [seeded] [two] [thin] [deep] [cost] [--chains FOLDER]

FOLDER holds chains as `Problem` JSON and their `values.csv`. With no part named, all are run.
"""

import argparse
import csv
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.seeded_chains import COARSE_LADDER, seeded_chain
from benchmarks.tables import print_table
from core.bounds.fluid import fluid_bound
from core.bounds.lagrangian import bound_at, lagrangian_bound
from core.model.network import network_of
from core.model.problem import Problem
from core.policies.lookahead import LookaheadPolicy
from core.policies.one_market import OneMarketPolicy
from core.policies.registry import solve
from core.simulation.evaluate import Value, evaluate
from core.simulation.simulator import simulate
from core.simulation.worlds import RandomSeasons
from core.store.grid import StockGrid
from core.store.ladder import Market
from core.store.pricing import LadderPricing
from core.tuning import LOOKAHEAD_TABLES

SIZES = (2, 5, 10, 20, 50, 100, 200, 500)
SEEDS = 5
TWO_STORE_CHAINS = 20
UNTUNED_SEEDS = range(100, 110)


def simulated(policy, paths):
    """The value, and the mean units moved. Every policy meets the same luck."""
    seasons = simulate(policy, RandomSeasons(policy.problem, paths, 0))
    return Value.of(seasons.revenue.sum(axis=1)), seasons.units_moved.mean()


def on_points(points):
    """Lookahead's tables with this many levels of stock for each store."""
    return LOOKAHEAD_TABLES.model_copy(update={"points": points})


def read_chains(folder):
    with (folder / "values.csv").open() as file:
        for row in csv.DictReader(file):
            name = row.pop("problem")
            problem = Problem.model_validate_json((folder / f"{name}.json").read_text())
            yield name, problem, {key: float(figure) for key, figure in row.items()}


def reference(folder):
    def rows():
        for name, problem, given in read_chains(folder):
            bound, paths = lagrangian_bound(problem), 100_000 // len(problem.stores)
            heur1, moved_by_heur1 = simulated(solve(problem, "heur1"), paths)
            value, moved = simulated(solve(problem, "lookahead"), paths)
            yield (
                f"`{name}`",
                f"{bound:.2f}",
                f"{bound / given['lagrangian_bound'] - 1:+.4%}",
                f"{heur1.mean / bound:.2%}",
                f"{value.mean / bound:.2%}",
                f"{value.mean:.1f} ± {value.standard_error:.1f}",
                f"{given['lookahead']:.1f} ± {given['lookahead_se']:.1f}",
                f"{moved_by_heur1:.0f}, {moved:.0f}",
            )

    if folder:
        print_table(
            "Chain | Bound | Against the file's | HEUR1 | Lookahead | Its value | The file's | "
            "Moved: HEUR1, lookahead",
            rows(),
        )


def seeded(_):
    def measures(problem):
        bound, paths = lagrangian_bound(problem), max(8000 // len(problem.stores), 40)
        results = [simulated(solve(problem, name), paths) for name in ("heur1", "lookahead")]
        shares = [value.mean / bound for value, _ in results]
        moved = [units / problem.opening_stock().sum() for _, units in results]
        return evaluate(solve(problem, "periodic")).mean / bound, *shares, *moved

    def row(stores):
        found = np.array([measures(seeded_chain(stores, seed)) for seed in range(SEEDS)])
        means = found.mean(axis=0)
        shares = (f"{share:.1%}" for share in (*means[:3], found[:, 2].min()))
        return stores, *shares, f"{means[3]:.0%}, {means[4]:.0%}"

    header = "Stores | Periodic | HEUR1 | Lookahead | Its worst | Stock moved: HEUR1, lookahead"
    print_table(header, map(row, SIZES))


def two(folder):
    """Two stores, where the exact program divides the gap between the policy and the bound."""

    def row(name, problems):
        values = np.array(
            [
                [
                    evaluate(solve(problem, policy)).mean
                    for policy in ("exact", "heur1", "lookahead")
                ]
                + [lagrangian_bound(problem)]
                for problem in problems
            ]
        )
        _, heur1, lookahead, bound = (values / values[:, :1]).T
        shares = heur1.mean(), lookahead.mean(), lookahead.min(), bound.mean()
        return name, len(problems), *(f"{share:.2%}" for share in shares)

    groups = {
        f"Seeded, {units} units a store": [
            seeded_chain(2, seed, units=units) for seed in range(TWO_STORE_CHAINS)
        ]
        for units in (3, 8, 20)
    }
    groups["Seeded, 8 units, 4 rungs, 2 or 3 reviews"] = [
        seeded_chain(2, seed, reviews=2 + seed % 2, ladder=COARSE_LADDER)
        for seed in range(TWO_STORE_CHAINS)
    ]
    for name, problem, _ in read_chains(folder) if folder else ():
        if len(problem.stores) <= 5:
            pairs = [[a, b] for i, a in enumerate(problem.stores) for b in problem.stores[:i]]
            groups[f"Pairs from `{name}`"] = [
                problem.model_copy(update={"stores": pair}) for pair in pairs
            ]
    header = "Two stores | Chains | HEUR1 | Lookahead | Its worst | Bound"
    print_table(header, (row(*group) for group in groups.items()))


def thin(_):
    """Few stores, few reviews and a coarse ladder, where a market for stock is a poor likeness."""

    def shares(problem):
        values = [simulated(solve(problem, name), 200)[0].mean for name in ("heur1", "lookahead")]
        return np.array(values) / lagrangian_bound(problem)

    def row(stores, units):
        heur1, lookahead = np.transpose(
            [
                shares(
                    seeded_chain(stores, seed, units=units, reviews=reviews, ladder=COARSE_LADDER)
                )
                for seed in UNTUNED_SEEDS
                for reviews in (2, 3, 6)
            ]
        )
        least_gain = (lookahead / heur1).min() - 1
        return (
            stores,
            f"{units:,}",
            f"{heur1.mean():.1%}",
            f"{lookahead.mean():.1%}",
            f"{least_gain:+.2%}",
        )

    print_table(
        "Stores | Units a store | HEUR1 | Lookahead | Its least gain over HEUR1",
        (row(stores, units) for stores in (2, 3, 6, 15) for units in (30, 1000)),
    )


def deep(_):
    """Lookahead on coarse grids against every unit, and the fluid bound against the full one."""

    def row(units):
        problem = seeded_chain(10, 0, units=units, reviews=8)
        fine = LookaheadPolicy(problem, on_points(10**7))
        value, bound = simulated(fine, 400)[0].mean, bound_at(problem, fine.market_prices)
        coarse = [LookaheadPolicy(problem, on_points(points)) for points in (200, 50)]
        errors = (f"{simulated(policy, 400)[0].mean / value - 1:+.3%}" for policy in coarse)
        fluid = fluid_bound(LadderPricing(problem), network_of(problem), max(problem.ladder))
        return f"{units:,}", f"{value / bound:.2%}", *errors, f"{fluid / bound - 1:+.2%}"

    header = "Units a store | Every unit, of the bound | 200 points | 50 points | Fluid bound"
    print_table(header, map(row, (300, 1000, 3000)))


def appraisal(_):
    """What a run gives up by judging a large chain's plan with the best market alone."""

    def row(stores, units):
        figures = []
        for problem in (seeded_chain(stores, seed, units=units) for seed in range(SEEDS)):
            quick, full = OneMarketPolicy(problem), LookaheadPolicy(problem)
            ours, theirs = (simulated(policy, 100)[0].mean for policy in (quick, full))
            figures.append((quick.bound() / bound_at(problem, full.market_prices), ours / theirs))
        bounds, values = np.transpose(figures) - 1
        return stores, units, *(f"{x:+.3%}" for x in (bounds.mean(), bounds.max(), values.mean()))

    header = "Stores | Units a store | Bound, mean | Bound, worst | Lookahead's value, mean"
    print_table(header, (row(*size) for size in ((40, 3), (40, 25), (100, 25), (100, 100))))


def seconds(work, rounds=9):
    def once():
        started = time.process_time()
        work()
        return time.process_time() - started

    return min(once() for _ in range(rounds))


def cost(folder):
    """A cold solve against the periodic policy's solve, and against its recursion alone."""

    def row(name, problem):
        reviews = len(problem.periods)
        grid = StockGrid.covering(problem.opening_stock(), 10**7)
        program = LadderPricing(problem).program(grid)
        room = Market.closed(reviews, len(problem.stores)), program.table(reviews), program.table(1)
        bare = seconds(lambda: program.solve(*room))
        one_pass = seconds(lambda: solve(problem, "periodic"))
        cold = seconds(lambda: solve(problem, "lookahead"))
        return (
            name,
            f"{1000 * cold:.1f}",
            f"{1000 * cold / len(problem.stores):.2f}",
            f"{cold / one_pass:.1f}",
            f"{cold / bare:.1f}",
            f"{seconds(lambda: lagrangian_bound(problem)) / one_pass:.1f}",
        )

    chains = {f"Seeded, {stores} stores": seeded_chain(stores, 0) for stores in SIZES[1:]}
    for name, problem, _ in read_chains(folder) if folder else ():
        if len(problem.stores) > 20:
            chains[f"`{name}`"] = problem
    header = "Chain | Lookahead, ms | A store, ms | In passes | In bare passes | Bound, in passes"
    print_table(header, (row(*chain) for chain in chains.items()))


def main():
    parts = {part.__name__: part for part in (reference, seeded, two, thin, deep, appraisal, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--chains", type=Path)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for name in arguments.parts or parts:
            parts[name](arguments.chains)


if __name__ == "__main__":
    main()

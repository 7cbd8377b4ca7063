"""What the approximations that some rules force cost, against brute force on small seeded cases.

python -m benchmarks.rules [decision] [season] [lots] [giveaway] [target] [grid]
"""

import sys

import numpy as np
from scipy.optimize import minimize_scalar
from threadpoolctl import threadpool_limits

from benchmarks.seeded_chains import LADDER, LIST_PRICE, seeded_chain
from benchmarks.tables import print_table
from core.bounds.lagrangian import lagrangian_bound
from core.model.problem import RuleClash, Rules
from core.policies.registry import solve
from core.policies.target import without_target
from core.simulation.enumeration import enumerate_season
from core.simulation.evaluate import evaluate
from tests.core import brute_force
from tests.core.random_problems import giveaway, one_zone_in_lots

CASES = 30
UNSEEN = 20_000  # the solvers were worked on with seeds below this
SHORT_LADDER = LADDER[:6:2]


def chain(stores, seed, *, zones="", prices=(), units=8, reviews=6, ladder=LADDER, **rules):
    """`zones` has a letter for each store, and `prices` are today's."""
    problem = seeded_chain(stores, seed, units=units, reviews=reviews)
    zoned = [s.model_copy(update={"zone": z}) for s, z in zip(problem.stores, zones, strict=False)]
    zoned = [
        s.model_copy(update={"price": p}) for s, p in zip(zoned, prices, strict=False)
    ] or zoned
    changes = {"stores": zoned or problem.stores, "ladder": ladder, "rules": Rules(**rules)}
    return problem.model_copy(update=changes)


def summary(shares):
    return f"{np.mean(shares):.2%} ({np.min(shares):.2%})"


def one_decision():
    """HEUR1's objective at the first review, against every lawful split and list of prices."""

    def row(name, stores, **settings):
        shares = []
        for seed in range(CASES):
            problem = chain(stores, seed, ladder=LADDER[:4], **settings)
            made = solve(problem).decide(0, problem.opening_stock(), problem.opening_prices())
            objectives = brute_force.heur1_objectives(problem)
            reached = objectives[tuple(made.stock), tuple(made.prices)]
            shares.append(reached / max(objectives.values()))
        return name, f"{sum(share > 1 - 1e-7 for share in shares)} of {CASES}", summary(shares)

    cases = {
        "One zone, 3 stores": {"stores": 3, "zones": "aaa"},
        "Two zones, 4 stores": {"stores": 4, "zones": "aabb", "units": 4},
        "`min_shipment` 3, 3 stores": {"stores": 3, "min_shipment": 3},
        "`min_shipment` 5, 3 stores": {"stores": 3, "min_shipment": 5},
        "`min_shipment` 3, 4 stores in two zones": {
            "stores": 4,
            "zones": "aabb",
            "units": 5,
            "min_shipment": 3,
        },
    }
    header = "Rule | The best decision | Share of the best objective: mean (worst)"
    print_table(header, (row(name, **settings) for name, settings in cases.items()))


def whole_season():
    """Exact values against the optimum: the exact program's on two stores, else brute force's."""

    def row(name, stores, **settings):
        found = []
        for seed in range(CASES):
            problem = chain(stores, seed, **settings)
            best = value(problem, "exact") if stores == 2 else brute_force.season_value(problem)
            values = value(problem, "heur1"), value(problem, "lookahead"), lagrangian_bound(problem)
            found.append(np.array(values) / best)
        heur1, lookahead, bound = np.transpose(found)
        return name, summary(heur1), summary(lookahead), summary(bound)

    first_markdown = {"min_first_markdown_pct": 20, "max_first_markdown_pct": 30}
    small = {"stores": 3, "units": 2, "reviews": 3, "ladder": SHORT_LADDER}
    cases = {
        "None, 2 stores": {"stores": 2},
        "2 markdowns, 2 reviews apart": {"stores": 2, "max_markdowns": 2, "min_reviews_between": 2},
        "One zone": {"stores": 2, "zones": "aa"},
        "One zone, no transfers": {"stores": 2, "zones": "aa", "transfers": False},
        "One zone, at 60 and 45 today": {"stores": 2, "zones": "aa", "prices": (60.0, 45.0)},
        "First markdown of 20% to 30%": {"stores": 2} | first_markdown,
        "`min_reprice_units` 3": {"stores": 2, "min_reprice_units": 3},
        "`min_shipment` 3": {"stores": 2, "min_shipment": 3},
        "`min_shipment` 6": {"stores": 2, "min_shipment": 6},
        "One zone, 3 stores": small | {"zones": "aaa"},
        "The same, `min_shipment` 2": small | {"zones": "aaa", "min_shipment": 2},
    }
    header = "Rule | HEUR1: mean (worst) | Lookahead: mean (worst) | Bound: mean (lowest)"
    print_table(header, (row(name, **settings) for name, settings in cases.items()))


def value(problem, policy):
    return enumerate_season(solve(problem, policy), most_states=10**7).value


def lots_in_a_zone():
    """Awkward random chains in one zone, under a least shipment near a store's whole stock."""

    def row(stores, count, **size):
        found = []
        for seed in range(UNSEEN, UNSEEN + count):
            problem = one_zone_in_lots(seed, stores, **size)
            best = value(problem, "exact") if stores == 2 else brute_force.season_value(problem)
            if best > 20:  # a share of next to nothing says nothing
                found.append([value(problem, name) / best for name in ("heur1", "lookahead")])
        return stores, len(found), *map(summary, np.transpose(found))

    header = "Stores | Chains | HEUR1: mean (worst) | Lookahead: mean (worst)"
    print_table(header, [row(2, 600), row(3, 150, units=(2, 3))])


def giving_away():
    """Free prices and a cost of disposal, against a ladder that reaches almost to 0."""
    ladder, excess = [*np.geomspace(1e-14, 1, 14), *np.geomspace(1.3, 3e4, 80)], []
    for seed in range(UNSEEN, UNSEEN + 200):
        problem = giveaway(seed)
        rivals = problem, problem.model_copy(update={"ladder": ladder})
        best = max(evaluate(solve(each, "periodic")).mean for each in rivals)
        bound = lagrangian_bound(problem)
        excess.append((best - bound) / max(abs(bound), 1))
    passed = sum(each > 1e-8 for each in excess)
    print(f"\nThe bound was passed on {passed} of {len(excess)}, at most by {max(*excess, 0):.4%}.")


def target():
    """Against the dual of the exact program, which no policy that meets the target can exceed."""

    def best_within(problem, most):
        def dual(penalty):
            return evaluate(solve(without_target(problem, penalty), "exact")).mean + penalty * most

        return minimize_scalar(dual, bounds=(0, 8 * LIST_PRICE), options={"xatol": 0.5}).fun

    def row(share):
        found = []
        for seed in range(CASES):
            most = (1 - share) * 24
            problem = chain(2, seed, units=12, reviews=5, max_leftover=most)
            try:
                values = [value(problem, policy) for policy in ("heur1", "lookahead")]
            except RuleClash:
                continue
            found.append(np.array(values) / best_within(problem, most))
        return f"{share:.0%}", len(found), *map(summary, np.transpose(found))

    header = "Target | Chains that can meet it | HEUR1: mean (worst) | Lookahead: mean (worst)"
    print_table(header, map(row, (0.9, 0.95, 0.98)))


def grid_of_prices():
    """Free prices that may only fall, on the solvers' grid, against a ladder of 1,000 rungs."""
    fine = np.linspace(LIST_PRICE, LIST_PRICE / 4, 1000).tolist()
    shares = [
        evaluate(solve(chain(1, seed, ladder=None), "periodic")).mean
        / evaluate(solve(chain(1, seed, ladder=fine), "periodic")).mean
        for seed in range(CASES)
    ]
    print(f"\nFree prices on a grid: at worst {min(shares):.4%} of a ladder of 1,000 rungs.")


if __name__ == "__main__":
    parts = {
        "decision": one_decision,
        "season": whole_season,
        "lots": lots_in_a_zone,
        "giveaway": giving_away,
        "target": target,
        "grid": grid_of_prices,
    }
    with threadpool_limits(1):
        for part in sys.argv[1:] or parts:
            parts[part]()

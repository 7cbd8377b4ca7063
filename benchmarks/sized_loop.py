"""What planning by size earns: fit, plan, sell and refit weekly in simulated sized chains.

    python -m benchmarks.sized_loop

The planner sees only the chain's records. Every policy meets the same shoppers, and is measured
against the best chain-wide calendar in hindsight. The solvers were tuned on seeds 0 to 9.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.plain_policy import plain_policy
from benchmarks.sized_chain import SIZES, best_calendar, cover_rule, play, sized_chain
from benchmarks.sized_records import LAUNCH, catalogue_of, history_of
from benchmarks.tables import print_table
from core.demand import DemandSettings, calendar_date, fit_demand, pool
from core.planning.build_problem import Outlet, Terms, build_problem, review_periods
from core.planning.deliveries import Due, Received
from core.planning.house_rules import HouseRules
from core.planning.plan import decide_together, plan_product
from core.planning.position import Position, SizePosition

POLICIES = "heur1", "lookahead"
KINDS = {
    "standard": {},
    "neighbouring sizes": {"substitution": 0.3},
    "no display effect": {"broken_loss": 0},
}
TURNS = "standard", "neighbouring sizes", "standard", "no display effect"
HARDSHIPS = {"parcels at 300": {"shipment_cost": 300}, "4 weeks in transit": {"transfer_weeks": 4}}


class Planner:
    """A weekly run on the chain's records. With `forecast` it keeps its first plan's value."""

    def __init__(self, chain, policy, transfers=True, forecast=False):
        design, self.catalogue = chain.design, catalogue_of(chain)
        self.chain, self.policy, self.forecast, self.expected = chain, policy, forecast, None
        self.styles = self.catalogue.styles[design.styles :]
        self.rules = HouseRules(
            transfers=transfers,
            transfer_cost=design.transfer_cost,
            transfer_days=7 * design.transfer_weeks,
            shipment_cost=design.shipment_cost,
        )
        self.sent = np.empty((0, 6), np.int64)  # the week of arrival, and the shipment

    def __call__(self, trade):
        settings = DemandSettings()
        day, history = LAUNCH + 7 * trade.week, history_of(self.chain, trade)
        prior = pool(self.catalogue, history, day, settings)
        demand = fit_demand(
            self.catalogue, history.only(sum(self.styles, ())), prior, day, settings
        )
        problems = [self.problem(trade, demand, style) for style in range(len(self.styles))]
        decisions, parcels = decide_together(problems, self.policy)
        if self.forecast and self.expected is None:
            self.expected = sum(
                plan_product(problem, self.policy, seed, appraise=False, dispatch=dispatch).value
                for seed, (problem, dispatch) in enumerate(
                    zip(problems, parcels.styles, strict=True)
                )
            )
        shipments = [
            (style, each.source, each.destination, each.size, each.units)
            for style, decision in enumerate(decisions)
            for each in decision.size_shipments
        ]
        arrival = trade.week + trade.design.transfer_weeks
        self.sent = np.vstack([self.sent, *((arrival, *row) for row in shipments)])
        return np.array([decision.prices for decision in decisions]), shipments

    def problem(self, trade, demand, style):
        sizes, day = self.styles[style], LAUNCH + 7 * trade.week
        list_price, end = self.catalogue.list_price[sizes[0]], self.catalogue.season_end[sizes[0]]
        terms = Terms(
            list_price, None, trade.design.salvage * list_price, calendar_date(end), self.rules
        )
        position, outlets = (
            self.position(trade, style),
            [Outlet(s, {}) for s in self.catalogue.store_ids],
        )
        periods = review_periods(calendar_date(day), terms.season_end)
        curves = demand.curves(sizes[0], position.stores, *periods)
        size_curve = demand.sizes(sizes[0], position.stores)
        return build_problem(terms, outlets, position, curves, calendar_date(day), size_curve)

    def position(self, trade, style):
        stock, prices = trade.stock[style], trade.prices[style]
        week, _, source, store, size, units = self.sent[self.sent[:, 1] == style].T
        due, lately = week > trade.week, (week <= trade.week) & (week >= trade.week - 4)
        none, tickets = np.zeros(len(stock), int), prices[:, None].repeat(len(SIZES), axis=1)
        return Position(
            *(np.arange(len(stock)), stock.sum(axis=1), prices, none, none, 0),
            sizes=SizePosition(self.styles[style], SIZES, stock, tickets, tickets, stock < 0),
            due=Due(store[due], size[due], LAUNCH + 7 * week[due], units[due], source[due]),
            received=Received(store[lately], size[lately], source[lately]),
        )


@threadpool_limits.wrap(1)
def results_of(seed, kind, with_hardships):
    """Each run's gain over the best calendar, its parcels, and its first plan's error."""
    chain, results = sized_chain(seed, **KINDS[kind]), {}
    calendar = best_calendar(chain)

    def run(name, policy, world=chain):
        trade, expected = play(world, policy), getattr(policy, "expected", None)
        error = expected / trade.revenue - 1 if expected else np.nan
        results[name] = trade.revenue / calendar - 1, trade.parcels, error
        print(seed, kind, name, np.round(results[name], 4), file=sys.stderr, flush=True)

    run("cover rule", cover_rule)
    run("plain", plain_policy)
    run("plain, prices alone", partial(plain_policy, transfers=False))
    for policy in POLICIES:
        run(policy, Planner(chain, policy, forecast=True))
        run(f"{policy}, prices alone", Planner(chain, policy, transfers=False))
        for name, changes in HARDSHIPS.items() if with_hardships else ():
            world = sized_chain(seed, **KINDS[kind], **changes)
            run(f"{policy}, {name}", Planner(world, policy), world)
    return results


def print_tables(seeds, kinds, results):
    def figure(group, name, column=0, style="+.1%"):
        return format(np.mean([each[name][column] for each in group]), style)

    groups = {f"{kind}, seed {s}": [r] for s, kind, r in zip(seeds, kinds, results, strict=True)}
    groups = dict(sorted(groups.items(), reverse=True))
    hard = {name: group for name, group in groups.items() if "heur1, parcels at 300" in group[0]}
    for kind in dict.fromkeys(kinds):
        groups[f"{kind}, mean"] = [r for own, r in zip(kinds, results, strict=True) if own == kind]
    rivals = "plain", *POLICIES

    def gains(group):
        alone = (figure(group, f"{name}, prices alone") for name in rivals)
        both = (f"{figure(group, name)} ({part})" for name, part in zip(rivals, alone, strict=True))
        return figure(group, "cover rule"), *both

    def details(group):
        parcels = (figure(group, name, 1, ".0f") for name in rivals)
        return *parcels, *(figure(group, policy, 2) for policy in POLICIES)

    header = "chain | cover rule | plain policy | HEUR1 | lookahead"
    print_table(header, ((name, *gains(group)) for name, group in groups.items()))
    header = "chain | parcels: plain | HEUR1 | lookahead | first plan's error: HEUR1 | lookahead"
    print_table(header, ((name, *details(group)) for name, group in groups.items()))
    cases = "prices alone", *HARDSHIPS
    print_table(
        "chain | policy | no transfers | " + " | ".join(HARDSHIPS),
        (
            (name, policy, *(figure(group, f"{policy}, {case}") for case in cases))
            for name, group in hard.items()
            for policy in POLICIES
        ),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chains", type=int, default=8, help="the kinds take turns")
    parser.add_argument(
        "--hard", type=int, default=2, help="how many also get dear or slow parcels"
    )
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    seeds = [arguments.first_seed + n for n in range(arguments.chains)]
    kinds = [TURNS[n % len(TURNS)] for n in range(arguments.chains)]
    hard = [n < arguments.hard for n in range(arguments.chains)]
    with ProcessPoolExecutor(arguments.workers) as workers:
        print_tables(seeds, kinds, list(workers.map(results_of, seeds, kinds, hard)))


if __name__ == "__main__":
    main()

"""What planning by size earns: fit, plan, sell and refit weekly in simulated sized chains.

    python -m benchmarks.sized_loop

The planner sees only the chain's records. Every policy meets the same shoppers, and is measured
against the best chain-wide calendar in hindsight. The solvers were tuned on seeds 0 to 9.
"""

import argparse
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.calendars import best_nearby
from benchmarks.plain_policy import plain_policy
from benchmarks.sized_chain import LADDER, SIZES, best_path, cover_rule, play, sized_chain
from benchmarks.sized_records import LAUNCH, catalogue_of, history_of
from benchmarks.tables import print_table
from core.backtest.transfer_rule import RULE, level_cover, pace_by_size
from core.demand import Curves, DemandSettings, calendar_date, fit_demand, pool
from core.planning.build_problem import Outlet, Terms, build_problem, review_periods
from core.planning.deliveries import Due, Received
from core.planning.house_rules import HouseRules
from core.planning.plan import decide_together, plan_product
from core.planning.position import Position, SizePosition

POLICIES = "heur1", "lookahead"
SIMPLE = "cover", "calendar"  # the second with the simple transfer rule
KINDS = {
    "standard": {},
    "neighbouring sizes": {"substitution": 0.3},
    "no display effect": {"broken_loss": 0},
}
TURNS = "standard", "neighbouring sizes", "standard", "no display effect"
USUAL, NO_TRANSFERS = "usual", "no transfers"
HARDSHIPS = {"parcels at 300": {"shipment_cost": 300}, "4 weeks in transit": {"transfer_weeks": 4}}


def fitted(chain, trade):
    catalogue, settings = catalogue_of(chain), DemandSettings()
    day, history = LAUNCH + 7 * trade.week, history_of(chain, trade)
    prior = pool(catalogue, history, day, settings)
    current = history.only(sum(catalogue.styles[chain.design.styles :], ()))
    return fit_demand(catalogue, current, prior, day, settings)


@cache
def first_fit(seed, kind):
    """No policy, and no rule of transfers, has yet touched the records."""
    chain = sized_chain(seed, **KINDS[kind])
    return fitted(chain, chain.opening)


class Planner:
    """A weekly run on the chain's records. With `forecast` it keeps its first plan's value."""

    def __init__(self, chain, policy, first_demand, transfers=True, forecast=False):
        design, self.catalogue = chain.design, catalogue_of(chain)
        self.chain, self.policy, self.forecast, self.expected = chain, policy, forecast, None
        self.first_demand = first_demand
        self.styles = self.catalogue.styles[design.styles :]
        self.rules = HouseRules(
            transfers=transfers,
            transfer_cost=design.transfer_cost,
            transfer_days=7 * design.transfer_weeks,
            shipment_cost=design.shipment_cost,
        )
        self.sent = np.empty((0, 6), np.int64)  # the week of arrival, and the shipment

    def __call__(self, trade):
        is_first = trade.week == trade.design.full_price_weeks
        demand = self.first_demand if is_first else fitted(self.chain, trade)
        problems = [self.problem(trade, demand, style) for style in range(len(self.styles))]
        decisions, parcels = decide_together(problems, self.policy)
        if self.forecast and self.expected is None:
            self.expected = sum(
                plan_product(problem, self.policy, seed, appraise=False, dispatch=dispatch).value
                for seed, (problem, dispatch) in enumerate(
                    zip(problems, parcels.styles, strict=True)
                )
            )
        shipments = self.send(trade, [decision.size_shipments for decision in decisions])
        return np.array([decision.prices for decision in decisions]), shipments

    def send(self, trade, by_style):
        shipments = [
            (style, each.source, each.destination, each.size, each.units)
            for style, own in enumerate(by_style)
            for each in own
        ]
        arrival = trade.week + trade.design.transfer_weeks
        self.sent = np.vstack([self.sent, *((arrival, *row) for row in shipments)])
        return shipments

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
        ones = np.ones(len(position.stores))
        curves, size_curve = Curves(np.outer(0 * ones, periods[1]), ones, ones), None
        if demand is not None:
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


def play_calendar_with_transfers(chain, path):
    """The season under a path of rungs, with a backtest's simple transfer rule."""
    records = Planner(chain, None, None)

    def policy(trade):
        problems = [records.problem(trade, None, style) for style in range(chain.design.styles)]
        paces = [pace_by_size(units) for units in np.mean(trade.sold[-RULE.pace_weeks :], axis=0)]
        prices = chain.opening.prices * LADDER[path[trade.week - chain.design.full_price_weeks]]
        return prices, records.send(trade, level_cover(problems, paces))

    return play(chain, policy)


class Run(NamedTuple):
    seed: int
    policy: str
    case: str = USUAL

    @property
    def kind(self):
        return TURNS[self.seed % len(TURNS)]

    @property
    def name(self):
        return ", ".join(map(str, self))


@cache
def best_calendar(seed, kind):
    return best_path(sized_chain(seed, **KINDS[kind]))


@threadpool_limits.wrap(1)
def result_of(run):
    """The gain over the best calendar, the parcels sent, and the first plan's error."""
    chain = sized_chain(run.seed, **KINDS[run.kind], **HARDSHIPS.get(run.case, {}))
    transfers, (baseline, path) = run.case != NO_TRANSFERS, best_calendar(run.seed, run.kind)
    if run.policy == "calendar":
        best = best_nearby(
            lambda p: play_calendar_with_transfers(chain, p).revenue, path, len(LADDER)
        )
        return best / baseline - 1, np.nan, np.nan
    if run.policy in POLICIES:
        demand = first_fit(run.seed, run.kind)
        policy = Planner(chain, run.policy, demand, transfers, forecast=run.case == USUAL)
    else:
        policy = cover_rule if run.policy == "cover" else partial(plain_policy, transfers=transfers)
    trade, expected = play(chain, policy), getattr(policy, "expected", None)
    gain = trade.revenue / baseline - 1
    return gain, trade.parcels, expected / trade.revenue - 1 if expected else np.nan


def runs_for(seeds, hard):
    """The first chain's runs, then the others' with transfers, and then theirs without."""
    runs = [Run(seed, policy) for seed in seeds for policy in (*SIMPLE, "plain", *POLICIES)]
    runs += [Run(seed, policy, NO_TRANSFERS) for seed in seeds for policy in ("plain", *POLICIES)]
    runs += [Run(*each) for each in product(seeds[:hard], POLICIES, HARDSHIPS)]
    return sorted(runs, key=lambda run: run.seed != seeds[0])


def print_tables(seeds, hard, results):
    def figure(group, policy, case=USUAL, column=0, style="+.1%"):
        names = [Run(seed, policy, case).name for seed in group]
        if not set(names) <= set(results):
            return "not run"
        return format(np.mean([results[name][column] for name in names]), style)

    def gains(group):
        both = (f"{figure(group, p)} ({figure(group, p, NO_TRANSFERS)})" for p in rivals)
        return figure(group, "cover"), *both

    def like_for_like(group):
        rival, *planners = (
            1 + np.array([results[Run(seed, policy).name][0] for seed in group])
            for policy in ("calendar", *POLICIES)
        )
        return (f"{ratio.mean() - 1:+.1%}" for ratio in (rival, *(planners / rival)))

    def details(group):
        parcels = (figure(group, policy, USUAL, 1, ".0f") for policy in rivals)
        return *parcels, *(figure(group, policy, USUAL, 2) for policy in POLICIES)

    rivals, groups = ("plain", *POLICIES), {}
    for kind in KINDS:
        if own := [seed for seed in seeds if Run(seed, "").kind == kind]:
            groups |= {f"{kind}, seed {seed}": [seed] for seed in own} | {f"{kind}, mean": own}
    header = "chain | cover rule | plain policy | HEUR1 | lookahead"
    print_table(header, ((name, *gains(group)) for name, group in groups.items()))
    header = (
        "chain | the rule's gain for the calendar | HEUR1 over that calendar | lookahead over it"
    )
    print_table(header, ((name, *like_for_like(group)) for name, group in groups.items()))
    header = "chain | parcels: plain | HEUR1 | lookahead | first plan's error: HEUR1 | lookahead"
    print_table(header, ((name, *details(group)) for name, group in groups.items()))
    cases = NO_TRANSFERS, *HARDSHIPS
    rows = (
        (seed, policy, *(figure([seed], policy, case) for case in cases))
        for seed, policy in product(seeds[:hard], POLICIES)
    )
    print_table(" | ".join(["seed", "policy", *cases]), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chains", type=int, default=8, help="the kinds take turns")
    parser.add_argument("--hard", type=int, default=1, help="how many get dear or slow parcels")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--keep", type=Path, help="a JSON file of results, to stop and resume")
    arguments = parser.parse_args()
    seeds, keep = [arguments.first_seed + n for n in range(arguments.chains)], arguments.keep
    results = json.loads(keep.read_text()) if keep and keep.exists() else {}
    runs = [run for run in runs_for(seeds, arguments.hard) if run.name not in results]
    with ProcessPoolExecutor(arguments.workers) as workers:
        for run, result in zip(runs, workers.map(result_of, runs), strict=True):
            results[run.name] = result
            print(f"{run.name}: {result[0]:+.1%}", file=sys.stderr)
            if keep:
                keep.write_text(json.dumps(results))
    print_tables(seeds, arguments.hard, results)


if __name__ == "__main__":
    main()

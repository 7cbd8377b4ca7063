"""Whether plans keep their promises, in simulated chains that the demand model does not match.

    python -m benchmarks.promise --keep promise.json

Each season is a new chain with a history of its own. The promise is made once, at the first review.
The season is then played as in use: every week the demand is fitted again and HEUR1 plans again.
The baselines meet the same shoppers. Seeds under 2000 were used while the method was designed.
"""

import argparse
import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.simulated_seasons import simulate_chain
from benchmarks.sized_chain import NO_SHIPMENTS, play, sized_chain
from benchmarks.sized_loop import Planner, fitted
from benchmarks.sized_records import history_of
from benchmarks.tables import print_table
from core.backtest.replay import replay
from core.backtest.strategies import planned
from core.demand import DemandSettings, calendar_date, fit_demand
from core.model.decision import Decision
from core.planning.budget.styles import seed_for
from core.planning.build_problem import build_problem
from core.planning.house_rules import HouseRules
from core.planning.outcomes import Outcomes, Outlook
from core.planning.plan import decide_together, plan_product
from core.planning.promise import Promise, promise_of
from core.planning.usual_practice import past_calendar, usual_calendar, usual_prices

POLICY = "heur1"
FAMILIES, PASTS = ("logistic", "log-normal"), ("varied", "reactive")
PLAIN = {"stores": 6, "products": 12, "weeks": 10, "traded": 4}
SIZED = {"stores": 6, "styles": 9, "full_price_weeks": 6, "clearance_weeks": 6, "shipment_cost": 4}


class Trial:
    """A chain at its first review. A subclass states its problems, and plays its season."""

    def __init__(self, seed, demand, history, products, problems):
        catalogue = demand.catalogue
        self.seed, self.demand, self.products, self.problems = seed, demand, products, problems
        self.list_prices = catalogue.list_price[products]
        self.calendar = usual_calendar(
            [
                past_calendar(history.only(sizes).sales, catalogue.list_price[sizes[0]], int(end))
                for sizes in catalogue.styles
                if (end := catalogue.season_end[sizes[0]]) < demand.prior.terms.as_of
            ]
        )

    def plans(self):
        dispatches = [None] * len(self.problems)
        if not self.problems[0].is_plain:
            dispatches = decide_together(self.problems, POLICY)[1].styles
        for product, problem, price, dispatch in zip(
            self.products, self.problems, self.list_prices, dispatches, strict=True
        ):
            stores, seed = np.arange(len(problem.stores)), seed_for(str(product), self.seed)
            errors = self.demand.uncertainty(product, stores, problem, self.seed)
            outlook = Outlook(errors, price, self.calendar)
            yield plan_product(
                problem, POLICY, seed, appraise=False, dispatch=dispatch, outlook=outlook
            )

    def promised(self):
        plans = list(self.plans())
        total = Outcomes(*np.sum([plan.outcomes for plan in plans], axis=0))
        value, held = np.sum([(plan.value, plan.hold_values.sum()) for plan in plans], axis=0)
        return {
            "promise": [list(figure) for figure in promise_of(total, value)],
            "as fitted": [value, value - held],
            "bands": [[plan.stock_low.tolist(), plan.stock_high.tolist()] for plan in plans],
        }

    def held(self):
        return self.scheduled(
            np.array([[p.opening_prices()] * len(p.periods) for p in self.problems])
        )

    def earned(self):
        """The figures of a `Promise`, and each style's stock at each review and at the end.

        To split the gain, the season is played a second time, with no transfers.
        """
        usual = np.array(
            [
                usual_prices(problem, price, self.calendar)
                for problem, price in zip(self.problems, self.list_prices, strict=True)
            ]
        )
        revenue, stock = self.replanned(transfers=True)
        prices = self.replanned(transfers=False)[0]
        calendar, held = self.scheduled(usual), self.held()
        gains = revenue - held, prices - held, revenue - prices, revenue - calendar
        return {"earned": [revenue, *gains, float(stock[:, -1].sum())], "stock": stock.tolist()}


class PlainTrial(Trial):
    def __init__(self, seed, **changes):
        chain = simulate_chain(seed, FAMILIES[seed % 2], PASTS[seed // 2 % 2], **PLAIN | changes)
        self.season = season = chain.season(DemandSettings())
        products, today = [line.product for line in season.lines], calendar_date(season.start)
        own, prior = chain.history.only(products), season.opening_prior
        demand = fit_demand(chain.catalogue, own, prior, season.start, season.settings)
        problems = []
        for line in season.lines:
            curves = demand.curves(line.product, line.opening.stores, *line.periods())
            problems.append(build_problem(line.terms, season.outlets, line.opening, curves, today))
        super().__init__(seed, demand, chain.history, products, problems)

    def replanned(self, transfers):
        season, rules = self.season, HouseRules(transfers=False)
        if not transfers:
            lines = [replace(line, terms=replace(line.terms, rules=rules)) for line in season.lines]
            season = replace(season, lines=lines)
        ledgers = replay(season, partial(planned, POLICY), self.seed, 0)
        stock = [each.leftover + np.append(each.units, 0)[::-1].cumsum()[::-1] for each in ledgers]
        return sum(each.revenue for each in ledgers), np.array(stock)

    def scheduled(self, prices):
        def follow(review):
            own = prices[self.products.index(review.product), review.period]
            return Decision(review.position.stock.tolist(), own.tolist())

        return sum(each.revenue for each in replay(self.season, follow, self.seed, 0))


class SizedTrial(Trial):
    def __init__(self, seed):
        self.chain = chain = sized_chain(seed, **SIZED, substitution=0.3 * (seed % 2))
        demand = fitted(chain, chain.opening)
        planner = Planner(chain, POLICY, demand)
        problems = [planner.problem(chain.opening, demand, n) for n in range(chain.design.styles)]
        products = [sizes[0] for sizes in planner.styles]
        super().__init__(seed, demand, history_of(chain, chain.opening), products, problems)

    def replanned(self, transfers):
        trade = play(self.chain, Planner(self.chain, POLICY, self.demand, transfers))
        first = self.chain.design.full_price_weeks
        sold = np.sum([0 * trade.stock, *trade.sold[first:]], axis=(2, 3)).cumsum(axis=0)
        return float(trade.revenue), (self.chain.opening.stock.sum(axis=(1, 2)) - sold).T

    def scheduled(self, prices):
        return float(play(self.chain, lambda t: (prices[:, -t.weeks_left], NO_SHIPMENTS)).revenue)


TRIALS = {
    "plain": PlainTrial,
    "sized": SizedTrial,
    "short": partial(PlainTrial, stores=4, products=6, weeks=7),
    "informed": partial(PlainTrial, insight=1),
}


def share_held(low, high, outcomes):
    return np.mean((low <= outcomes) & (outcomes <= high), axis=0)


def band_held(seasons):
    """The share of styles' weeks whose stock was within the band, to the nearest unit. The first
    review's stock is known, and so is left out.
    """
    held = []
    for season in seasons:
        low, high = np.rint(season["bands"]).transpose(1, 0, 2)
        held.append(share_held(low, high, np.array(season["stock"]))[1:].mean())
    return np.mean(held)


def figure_row(name, promised, earned):
    expected, low, high = promised.T
    ratio = expected.mean() / earned.mean()
    error = (expected - ratio * earned).std(ddof=1) / np.sqrt(len(earned)) / earned.mean()
    means = f"{expected.mean():,.0f}", f"{earned.mean():,.0f}", f"{ratio:.2f} ± {error:.2f}"
    return name, len(earned), f"{share_held(low, high, earned):.0%}", *means


def print_results(kind, seasons):
    promised, earned = (np.array([each[key] for each in seasons]) for key in ("promise", "earned"))
    print_table(
        f"{kind} | seasons | held | mean promised | mean earned | ratio",
        map(figure_row, Promise._fields, promised.swapaxes(0, 1), earned.T),
    )
    as_fitted = np.array([each["as fitted"] for each in seasons])
    revenue, gain = as_fitted.sum(axis=0) / earned[:, :2].sum(axis=0)
    widened = (as_fitted[:, :1] == promised[:, 0, 1:]).any(axis=1).mean()
    print(
        f"The stock band held {band_held(seasons):.0%}. Taking the fit as right gives "
        f"{revenue:.2f} times the revenue and {gain:.2f} times the gain over holding. "
        f"{widened:.0%} of revenue's intervals were widened to hold that figure.\n"
    )


@threadpool_limits.wrap(1)
def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plain", type=int, default=100, help="seasons without sizes")
    parser.add_argument("--sized", type=int, default=100, help="with sizes, transit and parcels")
    parser.add_argument("--short", type=int, default=60, help="tiny, and with three weeks left")
    parser.add_argument("--informed", type=int, default=25, help="whose allocators foresaw sales")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--keep", type=Path, help="a JSON file of results, to stop and resume")
    arguments = parser.parse_args()
    keep, first = arguments.keep, arguments.first_seed
    results = json.loads(keep.read_text()) if keep and keep.exists() else {}
    for kind, trial_of in TRIALS.items():
        names = {seed: f"{kind} {seed}" for seed in range(first, first + getattr(arguments, kind))}
        for seed, name in names.items():
            if name not in results:
                trial = trial_of(seed)
                results[name] = trial.promised() | trial.earned()
                if keep:
                    keep.write_text(json.dumps(results))
        if len(names) > 1:
            print_results(kind, [results[name] for name in names.values()])


if __name__ == "__main__":
    main()

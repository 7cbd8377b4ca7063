"""Problems without a ladder: the range worth searching, and when a grid must stand in for it.

A rule that looks back at the last price makes that price part of the state. The solvers then work
on a fine geometric grid; otherwise they optimise the price continuously.
"""

import numpy as np

from core.arrays import Floats
from core.model.problem import Problem, Rules
from core.model.reservation import Weibull
from core.model.zones import zones_of

_GRID_CELLS = 2_000_000
_FEWEST_RUNGS, _MOST_RUNGS = 32, 240
_LOWEST_SHARE_OF_SCALE = 1e-4


def is_continuous(problem: Problem) -> bool:
    """Whether prices are free and no rule ties one price to another."""
    rules = problem.rules
    return problem.ladder is None and not (
        problem.markdown_only
        or rules.min_step_pct
        or rules.max_step_pct
        or rules.max_markdowns is not None
        or (rules.min_reviews_between or 1) > 1
        or rules.frozen_reviews
        or rules.price_change_cost
        or zones_of(problem)
    )


def without_price_rules(problem: Problem) -> Problem:
    """The problem relaxed until `is_continuous` holds. Overrides and the transfer rules stay."""
    floor = problem.rules.floor
    if floor is not None:
        floor = min(floor, *(store.fixed_price or store.price or floor for store in problem.stores))
    rules = Rules(floor=floor, transfers=problem.rules.transfers)
    stores = [store.model_copy(update={"zone": None}) for store in problem.stores]
    return problem.model_copy(update={"markdown_only": False, "rules": rules, "stores": stores})


def lowest_useful_prices(problem: Problem) -> Floats:
    """No store gains by a price below its best one for endless stock, [stores]."""
    shapes, scales = problem.shapes(), problem.scales().min(axis=1)
    if problem.salvage >= 0:
        lowest = scales * shapes ** (-1 / shapes)
    else:
        lowest = scales * _LOWEST_SHARE_OF_SCALE
    floored: Floats = np.maximum(lowest, problem.rules.floor or 0)
    return floored


def highest_useful_prices(problem: Problem) -> Floats:
    """A price above the best one for the chain's very last unit, [stores].

    That unit is worth no more than the highest reservation price among all the season's shoppers.
    """
    shapes, scales = problem.shapes(), problem.scales().max(axis=1)
    shoppers = problem.shoppers().sum(axis=1)
    keenest = scales * (np.log1p(shoppers * len(shoppers)) + 1 / shapes) ** (1 / shapes)
    unit_value = np.maximum(keenest, problem.salvage)
    return np.maximum(Weibull(shapes, scales).best_price(unit_value), problem.rules.floor or 0)


def price_grid(problem: Problem, rungs: int | None = None) -> Floats:
    """Rungs for each store, highest first, [stores, rungs]. A zone's stores share theirs."""
    rules, today = problem.rules, problem.opening_prices()
    low, high = lowest_useful_prices(problem), highest_useful_prices(problem)
    if problem.salvage < 0:
        low = np.maximum(low, problem.scales().min(axis=1) / 50)
    own = np.array([store.fixed_price or store.price for store in problem.stores], dtype=np.float64)
    # A limit on the step may need rungs between today's price and the useful range.
    if rules.max_step_pct or rules.min_step_pct:
        low = np.fmin(low, own) * (1 - (rules.min_step_pct or 0) / 100)
        low, high = np.maximum(low, rules.floor or 0), np.fmax(high, own)
    if problem.markdown_only:
        high = np.fmin(high, np.where(np.isnan(own), today, own))
    for zone in zones_of(problem):
        low[zone.stores], high[zone.stores] = low[zone.stores].min(), high[zone.stores].max()
    if rungs is None:
        counters = (min(rules.max_markdowns or 0, len(problem.periods)) + 1) * (
            min(rules.min_reviews_between or 1, len(problem.periods))
        )
        affordable = np.sqrt(_GRID_CELLS / (len(low) * counters))
        rungs = int(np.clip(affordable, _FEWEST_RUNGS, _MOST_RUNGS))
    grid: Floats = np.geomspace(np.maximum(high, low * 1.001), low, rungs, axis=1)
    return grid

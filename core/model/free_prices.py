"""Problems without a ladder: the range worth searching, and when a grid must stand in for it.

A rule that looks back at the last price makes that price part of the state. The solvers then work
on a fine geometric grid; otherwise they optimise the price continuously.
"""

import numpy as np

from core.arrays import Floats
from core.model.price_states import counts_markdowns, limits_first_markdown, most_counter_values
from core.model.problem import Problem, Rules
from core.model.reservation import Weibull
from core.model.zones import zones_of
from core.tuning import PRICE_GRID

_DETERRED = 1e-10  # the share of shoppers that a price can lose and still be as good as free


def is_continuous(problem: Problem) -> bool:
    """Whether prices are free and no rule ties one price to another."""
    rules = problem.rules
    return problem.ladder is None and not (
        problem.markdown_only
        or rules.min_step_pct
        or rules.max_step_pct
        or counts_markdowns(problem)
        or rules.frozen_reviews
        or rules.price_change_cost
        or (rules.min_reprice_units or 0) > 1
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
    share = shapes ** (-1 / shapes)
    if problem.salvage < 0:
        # It may pay to give leftovers away, so this price turns away no shopper to speak of. At a
        # small shape that is tiny: at 0.5, a ten-thousandth of the scale still deters 1%.
        share = np.clip(_DETERRED ** (1 / shapes), 1e-200, 1e-4)
    floored: Floats = np.maximum(scales * share, problem.rules.floor or 0)
    return floored


def highest_useful_prices(problem: Problem) -> Floats:
    """A price above the best one for the chain's very last unit, [stores].

    That unit is worth no more than the highest reservation price among all the season's shoppers.
    """
    shapes, scales = problem.shapes(), problem.scales().max(axis=1)
    shoppers = problem.shoppers().sum(axis=1)
    most_paid = scales * (np.log1p(shoppers * len(shoppers)) + 1 / shapes) ** (1 / shapes)
    unit_value = np.maximum(most_paid, problem.salvage)
    return np.maximum(Weibull(shapes, scales).best_price(unit_value), problem.rules.floor or 0)


def price_grid(problem: Problem, rungs: int | None = None) -> Floats:
    """Rungs for each store, highest first, [stores, rungs]. A zone's stores share theirs."""
    rules = problem.rules
    low, high = lowest_useful_prices(problem), highest_useful_prices(problem)
    if problem.salvage < 0:
        low = np.maximum(low, problem.scales().min(axis=1) / 50)
    own = np.array([store.fixed_price or store.price for store in problem.stores], dtype=np.float64)
    # A limit on the step may need rungs between today's price and the useful range.
    if rules.max_step_pct or rules.min_step_pct or limits_first_markdown(problem):
        least_step = max(rules.min_step_pct or 0, rules.min_first_markdown_pct or 0)
        low = np.fmin(low, own) * (1 - least_step / 100)
        low, high = np.maximum(low, rules.floor or 0), np.fmax(high, own)
    if problem.markdown_only:
        high = np.fmin(high, own)
    for zone in zones_of(problem):
        low[zone.stores], high[zone.stores] = low[zone.stores].min(), high[zone.stores].max()
    if rungs is None:
        affordable = np.sqrt(PRICE_GRID.most_cells / (len(low) * most_counter_values(problem)))
        rungs = int(np.clip(affordable, PRICE_GRID.fewest_rungs, PRICE_GRID.most_rungs))
    grid: Floats = np.geomspace(np.maximum(high, low * 1.001), low, rungs, axis=1)
    return grid

"""What each limit costs, and what more or less spend would buy, as the menus value them."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.planning.budget.limits import Limit, Measure
from core.planning.budget.program import ROUNDING, Solution
from core.planning.budget.table import Table
from core.tuning import BUDGET


class Cost(NamedTuple):
    shadow_price: float | None = 0.0
    """The value of one more unit of the limit, in every store if it has one for each. None beside
    a target that is missed, where units left and not value decide."""
    cost: float = 0.0
    """The value gained by lifting it, if every other limit's use is paid for at its price."""
    is_out_of_reach: bool = False


class Curve(NamedTuple):
    """Points of the best value for a spend, as differences from the selection made."""

    measure: Measure
    """The spend: this review's or the season's."""
    spend: Floats
    value: Floats
    leftover: Floats


def costs_of(table: Table, solution: Solution) -> dict[Limit, Cost]:
    choices, (selection, prices, _) = table.choices, solution
    is_over = choices.used_by(selection) > table.most + ROUNDING
    is_missed = prices >= table.penalty * (1 - ROUNDING)
    beside_a_miss = abs(choices.use) @ is_missed > 0
    costs = {}
    for limit, columns in table.columns.items():
        covered, gain = table.covered[limit], 0.0
        if prices[columns].any():
            others = prices.copy()
            others[columns] = 0
            lifted = choices.best(choices.scores(others))
            worth = choices.scores(others * ~is_missed) * covered
            gain = float(worth[lifted].sum() - worth[selection].sum())
        price = None if (covered & beside_a_miss).any() else float(prices[columns].sum())
        costs[limit] = Cost(price, gain, bool(is_over[columns].any()))
    return costs


def curve_of(table: Table, solution: Solution, highest_price: float) -> Curve:
    """Each point is the best selection at one charge on spend, with no shared limit. Under a
    target the curve goes on past its peak, by charges on the units left.
    """
    choices, own = table.choices, np.zeros(len(table.most))
    own[table.own_targets] = solution.prices[table.own_targets]
    covered = np.any(list(table.covered.values()), axis=0)
    seasonal = [flags for limit, flags in table.covered.items() if limit.measure.is_seasonal]
    is_seasonal = bool(seasonal) and np.array_equal(np.any(seasonal, axis=0), covered)
    measure = Measure.SEASON_MARKDOWN if is_seasonal else Measure.MARKDOWN
    spend, left = (table.use[:, column] * covered for column in (measure, Measure.SELL_THROUGH))

    charges = [(charge, spend) for charge in (0.0, *BUDGET.curve_charges)]
    if any(limit.measure is Measure.SELL_THROUGH for limit in table.columns):
        charges += [(charge * highest_price, left) for charge in BUDGET.curve_charges[1::2]]
    scores, figures = choices.scores(own), np.column_stack([spend, choices.value * covered, left])
    selections = (choices.best(scores - charge * use) for charge, use in charges)
    points = np.array([figures[selection].sum(axis=0) for selection in selections])
    points = points[np.unique(points[:, 0].round(2), return_index=True)[1]]
    return Curve(measure, *(points - figures[solution.selection].sum(axis=0)).T)

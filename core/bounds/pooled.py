"""The pooled upper bound (Bitran and Mondschein, proposition 4), for any number of stores.

Let every store sell from one shared stock, at any price, changed at any moment. That seller can
copy any policy, paying nothing for transfers, so no policy earns more. Ladders, current prices and
house rules only take choices away, and the bound ignores them.
"""

from scipy.optimize import brentq

from core.model.problem import Problem
from core.model.reservation import Weibull
from core.model.sizes import SizedStock
from core.store.continuous import (
    PeriodDemand,
    most_sales,
    season_gain_and_sales,
    tolerance,
    unit_values,
)
from core.tuning import BOUND

_ROUNDING = 1e-11


def pooled_bound(problem: Problem) -> float:
    """A value that no policy's expected net revenue exceeds."""
    season = pooled_season(problem)
    stock = int(SizedStock.opening(problem).supply().sum())
    margin = _fluid_margin(season, stock, problem.salvage)
    if stock < min(most_sales(season, problem.salvage), BOUND.most_pooled_units + 1):
        units = unit_values(season, stock, problem.salvage) - problem.salvage
        # With stock to spare a policy attains the bound, so numerical error must not lower it.
        margin = min(margin, float(units.sum()) * (1 + 100 * tolerance(stock)))
    return problem.salvage * stock + margin * (1 + _ROUNDING)


def pooled_season(problem: Problem) -> list[PeriodDemand]:
    """The problem's shoppers, period by period."""
    shapes = problem.shapes()[:, None]
    return [
        PeriodDemand(shoppers, Weibull(shapes, scales[:, None]))
        for shoppers, scales in zip(problem.shoppers().T, problem.scales().T, strict=True)
    ]


def _fluid_margin(season: list[PeriodDemand], stock: int, salvage: float) -> float:
    """The bound, over salvage, when stock need only cover sales on average. It is never lower."""

    def excess_sales(margin: float) -> float:
        return season_gain_and_sales(season, salvage + margin)[1] - stock

    if stock == 0:
        return 0.0
    margin = 0.0
    if excess_sales(0.0) > 0:
        enough = season_gain_and_sales(season, salvage)[0] / stock
        margin = brentq(excess_sales, 0.0, enough)
    return margin * stock + season_gain_and_sales(season, salvage + margin)[0]

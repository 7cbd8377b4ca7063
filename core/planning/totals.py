"""What a style's plan comes to in a trading meeting's terms: markdown spend, and stock left.

Every figure follows the plan's schedule, so that the views' rows add up to it.
"""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.model.problem import Problem
from core.model.sizes import SizedStock
from core.planning.flags import has_units
from core.planning.fulfilment import pool_demand
from core.planning.plan import ProductPlan
from core.store.poisson import expected_sales, mean_demand
from core.store.sized import held_values_by_size


class PlanTotals(NamedTuple):
    markdown_spend: Decimal
    """This review's cuts times the units on the shelf after transfers. A rise counts against it."""
    season_markdown_spend: float
    """The same, summed over this review and every later one."""
    price_changes: int
    """Tickets to change at this review: one for each size, in each store that has units."""
    leftover_units: float


def plan_totals(problem: Problem, plan: ProductPlan, tickets: Floats | None = None) -> PlanTotals:
    """`tickets`, [stores, sizes], are today's prices where the sizes have their own."""
    stock = plan.by_size.opening_stock if plan.by_size else plan.opening_stock[:, :, None]
    units = np.rint(stock[0].round(4)).astype(np.int64)
    today = problem.opening_prices()[:, None] if tickets is None else tickets
    old, new = np.broadcast_arrays(today, plan.prices[0, :, None], units)[:2]
    changed = (old != new) & has_units(problem, plan)[:, None]
    spend = _exact_value(old[changed], units[changed]) - _exact_value(new[changed], units[changed])
    later = -np.diff(plan.prices, axis=0) * plan.opening_stock[1:]
    return PlanTotals(
        markdown_spend=spend,
        season_markdown_spend=float(spend) + float(later.sum()),
        price_changes=int(changed.sum()),
        leftover_units=max(float(units_to_sell(problem).sum() - plan.expected_units.sum()), 0.0),
    )


def units_to_sell(problem: Problem) -> Ints:
    """The chain's units on hand, or due before the season's end, [sizes]."""
    if any(store.deliveries for store in problem.stores):
        return np.asarray(SizedStock.opening(problem).supply()[0].sum(axis=0))
    return np.asarray(problem.opening_stock_by_size().sum(axis=0))


def leftover_if_held(problem: Problem) -> float:
    """The units expected to be left if every store kept today's price and its stock."""
    problem = pool_demand(problem)
    prices = problem.opening_prices()
    if problem.is_plain:
        means = mean_demand(problem.shoppers(), problem.shapes(), problem.scales(), prices[:, None])
        sold = expected_sales(means.sum(axis=(1, 2)), problem.opening_stock())
    else:
        on_hand, due, _ = SizedStock.opening(problem)
        no_salvage = problem.model_copy(update={"salvage": 0.0})
        sold = held_values_by_size(no_salvage, prices, on_hand[0], due[0]) / prices[:, None]
    return max(float(units_to_sell(problem).sum() - sold.sum()), 0.0)


class PriceMix(NamedTuple):
    """The chain's schedule by price: an entry for each review and each price charged at it."""

    reviews: Ints
    prices: Floats
    stock: Floats
    units: Floats


def price_mix(plan: ProductPlan) -> PriceMix:
    prices, level = np.unique(plan.prices.ravel(), return_inverse=True)
    review = np.arange(len(plan.prices)).repeat(plan.prices.shape[1])
    keys, entry = np.unique(review * len(prices) + level, return_inverse=True)
    stock, units = (
        np.bincount(entry, table.ravel()).astype(np.float64).round(2)
        for table in (plan.opening_stock, plan.expected_units)
    )
    return PriceMix(keys // len(prices), prices[keys % len(prices)], stock, units)


def _exact_value(prices: Floats, units: Ints) -> Decimal:
    """The sum of price times units, with each price as the decimal that is stored."""
    distinct, which = np.unique(prices, return_inverse=True)
    pairs = zip(distinct.tolist(), np.bincount(which, units).tolist(), strict=True)
    return sum((Decimal(repr(price)) * int(count) for price, count in pairs), Decimal(0))

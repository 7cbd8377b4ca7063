"""Which of a plan's decisions an analyst should look at, and how much money rides on them.

A flag is one sentence. It is raised in a store only where it bears on this review's decision.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from core.arrays import Flags, Floats
from core.demand.diagnostics import ONE_PRICE
from core.model.problem import Problem
from core.model.reservation import buying_chance
from core.planning.plan import ProductPlan
from core.store.poisson import expected_sales

FAR_BELOW = "The plan goes far below the prices seen: its sales are extrapolated."
ABOVE_RECORD = "The plan expects to sell far more in a week than the product ever has."
MAY_NOT_PAY = "The markdown loses money if the response to price is at the low end of its range."


class FlagLimits(BaseModel):
    """Judgements of what would make a merchant look twice. None is fitted to data."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    far_below: float = Field(default=0.8, gt=0, lt=1)
    """A new price under this share of the lowest seen in any store is an extrapolation."""
    above_record: float = Field(default=2.0, gt=1)
    """A planned week of more than this many times the best so far is far more."""
    least_excess: float = Field(default=5.0, ge=0)
    """It must also pass the best by this many units, since small counts double by luck."""


@dataclass(frozen=True)
class Support:
    """What the data can say for a product's plan."""

    fit_flags: Sequence[Sequence[str]]
    """[stores]"""
    low_response: Floats
    """[stores]: the low end of the elasticity's interval, as a share of the elasticity."""
    lowest_price_seen: float | None
    best_week_units: float | None


def plan_flags(
    problem: Problem, plan: ProductPlan, support: Support, limits: FlagLimits | None = None
) -> list[list[str]]:
    """Each store's flags: those of the fit that matter to it, and then the plan's own."""
    limits = limits or FlagLimits()
    today, stock = problem.opening_prices(), plan.opening_stock[0]
    cut = (plan.prices[0] < today) & (stock > 0)
    # Holding is a decision too, but not where there is no stock or the store is left alone.
    deciding = (stock > 0) | (problem.opening_stock() > 0)
    deciding &= np.array([not store.hold_reason for store in problem.stores])
    may_not_pay = cut & _loses_at_low_response(problem, plan, support.low_response, cut)
    raised = {
        FAR_BELOW: cut & (plan.prices[0] < limits.far_below * (support.lowest_price_seen or 0)),
        ABOVE_RECORD: deciding & _above_record(problem, plan, support.best_week_units, limits),
        MAY_NOT_PAY: may_not_pay,
    }
    flags = []
    for i, of_fit in enumerate(support.fit_flags):
        # Every first markdown rests on a borrowed response. That matters if the choice turns on it.
        carried = [flag for flag in of_fit if deciding[i] and (flag != ONE_PRICE or may_not_pay[i])]
        flags.append(carried + [flag for flag, where in raised.items() if where[i]])
    return flags


def money_at_stake(problem: Problem, plan: ProductPlan) -> float:
    """What this review commits: each change of price on the units that carry it, and the moves.

    It is what a markdown and its transfers would have cost, had the stock sold without them.
    """
    repricing = np.abs(plan.prices[0] - problem.opening_prices()) @ plan.opening_stock[0]
    moved = sum(shipment.units for shipment in plan.shipments)
    return float(repricing + moved * problem.transfer_cost)


def _above_record(
    problem: Problem, plan: ProductPlan, best: float | None, limits: FlagLimits
) -> bool:
    """Later weeks count too: today's price is chosen on the strength of what they will clear."""
    if best is None:
        return False
    busiest = plan.expected_units.sum(axis=1).max()
    return bool(busiest > max(limits.above_record * best, best + limits.least_excess))


def _loses_at_low_response(
    problem: Problem, plan: ProductPlan, low_response: Floats, cut: Flags
) -> bool:
    """Whether the stores that cut would together earn more by holding, were the response weak.

    Scaling the elasticity at every price by r turns a lift L in demand into L ** r.
    """
    if problem.rules.max_leftover is not None or not cut.any():
        return False  # a cut for a sell-through target is not meant to pay
    shapes, scales = problem.shapes()[:, None], problem.scales()
    held = np.broadcast_to(problem.opening_prices()[:, None], scales.shape)
    at_held, at_planned = (buying_chance(p, shapes, scales) for p in (held, plan.prices.T))
    share = low_response[:, None]
    at_low_response = at_held ** (1 - share) * at_planned**share

    def revenue(prices: Floats, buying: Floats) -> float:
        demand_so_far = np.cumsum(problem.shoppers() * buying, axis=1)
        sold_so_far = expected_sales(demand_so_far, plan.opening_stock[0][:, None])
        over_salvage = (prices - problem.salvage) * np.diff(sold_so_far, axis=1, prepend=0)
        return float(over_salvage[cut].sum())

    return revenue(plan.prices.T, at_low_response) < revenue(held, at_held)

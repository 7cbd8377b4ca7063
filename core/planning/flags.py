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
    """Judgements of what would make a merchant look twice. `benchmarks.checks` shows the effect."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    far_below: float = Field(default=0.8, gt=0, lt=1)
    """A new price under this share of the lowest seen in any store is an extrapolation."""
    above_record: float = Field(default=2.0, gt=1)
    """A planned week of more than this many times the best so far is far more."""
    least_excess: float = Field(default=5.0, ge=0)
    """It must also pass the best by this many units, since small counts double by luck."""
    least_loss: float = Field(default=0.02, ge=0)
    """Of the revenue from holding. A price near its optimum loses a trifle under any error."""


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
    supplied = _units_on_sale(problem, plan) > 0
    cut = (plan.prices[0] < problem.opening_prices()) & supplied
    # Holding is a decision too, but not where there is no stock or the store is left alone.
    deciding = supplied | (problem.opening_stock() > 0)
    deciding &= np.array([not store.hold_reason for store in problem.stores])
    may_not_pay = cut & (_loss_at_low_response(problem, plan, support, cut) > limits.least_loss)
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
    repricing = np.abs(plan.prices[0] - problem.opening_prices()) @ _units_on_sale(problem, plan)
    moved = sum(shipment.units for shipment in plan.shipments)
    return float(repricing + moved * problem.transfer_cost)


def _units_on_sale(problem: Problem, plan: ProductPlan) -> Floats:
    """[stores]: the stock after transfers. A web shop takes what it will sell from its supplier."""
    units = plan.opening_stock[0].astype(np.float64)
    place = {store.id: i for i, store in enumerate(problem.stores)}
    for i, store in enumerate(problem.stores):
        if store.fulfilled_from:
            units[i] = plan.expected_units[:, i].sum()
            units[place[store.fulfilled_from]] -= units[i]
    return np.asarray(np.maximum(units, 0))


def _above_record(
    problem: Problem, plan: ProductPlan, best: float | None, limits: FlagLimits
) -> bool:
    """Later weeks count too: today's price is chosen on the strength of what they will clear."""
    if best is None:
        return False
    busiest = plan.expected_units.sum(axis=1).max()
    return bool(busiest > max(limits.above_record * best, best + limits.least_excess))


def _loss_at_low_response(
    problem: Problem, plan: ProductPlan, support: Support, cut: Flags
) -> float:
    """The share of their revenue that the stores that cut would lose, were the response weak.

    It is against holding to the end. Today's cut cannot be undone, but the later ones need not be
    made, so the plan is given the better of making them and not. Scaling the elasticity at every
    price by r turns a lift L in demand into L ** r.
    """
    if problem.rules.max_leftover is not None or not cut.any():
        return 0.0  # a cut for a sell-through target is not meant to pay
    shapes, scales = problem.shapes()[:, None], problem.scales()
    today, share = problem.opening_prices()[:, None], support.low_response[:, None]
    units = _units_on_sale(problem, plan)[:, None]

    def revenue(prices: Floats) -> float:
        at_today, at_prices = (buying_chance(each, shapes, scales) for each in (today, prices))
        demand = problem.shoppers() * at_today ** (1 - share) * at_prices**share
        sold = np.diff(expected_sales(np.cumsum(demand, axis=1), units), axis=1, prepend=0)
        salvaged = problem.salvage * (units[:, 0] - sold.sum(axis=1))
        return float(((prices * sold).sum(axis=1) + salvaged)[cut].sum())

    held, planned = revenue(today), max(revenue(plan.prices.T), revenue(plan.prices[:1].T))
    return (held - planned) / abs(held) if held else 0.0

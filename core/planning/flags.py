"""Which of a plan's decisions an analyst should look at, and how much money rides on them.

A flag is one sentence. It is raised in a store only where it bears on this review's decision.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from core.arrays import Flags, Floats
from core.demand.diagnostics import ONE_PRICE
from core.model.decision import SizeShipment
from core.model.problem import Problem
from core.model.reservation import buying_chance
from core.model.sizes import SizedStock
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
    category_quantile: float = Field(default=0.1, ge=0, le=1)
    """A discount counts as seen if this share of the category's products have been sold at it."""
    fewest_in_category: int = Field(default=10, ge=1)
    """A smaller category is judged by the whole chain's discounts."""
    above_record: float = Field(default=2.0, gt=1)
    """A planned week of more than this many times the best so far is far more."""
    least_excess: float = Field(default=5.0, ge=0)
    """It must also pass the best by this many units, since small counts double by luck."""
    least_loss: float = Field(default=0.05, ge=0)
    """Of the revenue from holding. Most first markdowns lose up to 3% at the low end."""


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
    supplied = _units_on_sale(problem, plan, supply_by_size(problem, plan)).any(axis=1)
    cut = (plan.prices[0] < problem.opening_prices()) & supplied
    # Holding is a decision too, but not where there is no stock or the store is left alone.
    deciding = supplied | (problem.opening_stock() > 0)
    deciding &= np.array([not store.hold_reason for store in problem.stores])
    may_not_pay = cut & _loses_at_low_response(problem, plan, support, cut, limits.least_loss)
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


def money_at_stake(problem: Problem, plan: ProductPlan, tickets: Floats | None = None) -> Floats:
    """What this review commits, [sizes]: each change of price on the units that carry it, and the
    moves. `tickets`, [stores, sizes], are today's prices where the sizes have their own.

    It is what a markdown and its transfers would have cost, had the stock sold without them.
    """
    tickets = problem.opening_prices()[:, None] if tickets is None else tickets
    units = _units_on_sale(problem, plan, _on_the_shelf(plan))
    stakes = (np.abs(plan.prices[0, :, None] - tickets) * units).sum(axis=0)
    for shipment in shipments_by_size(plan):
        stakes[shipment.size] += shipment.units * problem.transfer_cost
    return np.asarray(stakes)


def supply_by_size(problem: Problem, plan: ProductPlan) -> Floats:
    """[stores, sizes]: the stock after this review's transfers, with all that is on its way."""
    if plan.by_size is None:
        return _on_the_shelf(plan)
    units = SizedStock.opening(problem).supply()[0].astype(np.float64)
    for source, destination, moved, size in plan.by_size.shipments:
        units[source, size] -= moved
        units[destination, size] += moved
    return np.asarray(units)


def has_units(problem: Problem, plan: ProductPlan) -> Flags:
    """[stores]: whether there is anything to ticket. A web shop goes by its supplier's stock."""
    place = {store.id: i for i, store in enumerate(problem.stores)}
    suppliers = [place[store.fulfilled_from or store.id] for store in problem.stores]
    return np.asarray(supply_by_size(problem, plan).any(axis=1))[suppliers]


def shipments_by_size(plan: ProductPlan) -> list[SizeShipment]:
    """A product without sizes has one."""
    return plan.by_size.shipments if plan.by_size else [SizeShipment(*s, 0) for s in plan.shipments]


def _on_the_shelf(plan: ProductPlan) -> Floats:
    stock = plan.by_size.opening_stock[0] if plan.by_size else plan.opening_stock[0, :, None]
    return stock.astype(np.float64)


def _units_on_sale(problem: Problem, plan: ProductPlan, stock: Floats) -> Floats:
    """`stock`, [stores, sizes], once a web shop has taken what it will sell from its supplier."""
    sold = plan.by_size.expected_units if plan.by_size else plan.expected_units[:, :, None]
    units, place = stock.copy(), {store.id: i for i, store in enumerate(problem.stores)}
    for i, store in enumerate(problem.stores):
        if store.fulfilled_from:
            units[i] = sold[:, i].sum(axis=0)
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


def _loses_at_low_response(
    problem: Problem, plan: ProductPlan, support: Support, cut: Flags, least_loss: float
) -> bool:
    """Whether the stores that cut would lose over this share of revenue, were the response weak.

    It is against holding to the end. Today's cut cannot be undone, but the later ones need not be
    made, so the plan is given the better of making them and not. Scaling the elasticity at every
    price by r turns a lift L in demand into L ** r.
    """
    if problem.rules.max_leftover is not None or not cut.any():
        return False  # a cut for a sell-through target is not meant to pay
    shapes, scales = problem.shapes()[cut, None], problem.scales()[cut]
    today, share = problem.opening_prices()[cut, None], support.low_response[cut, None]
    unmoved = problem.shoppers()[cut] * buying_chance(today, shapes, scales) ** (1 - share)
    units = _units_on_sale(problem, plan, supply_by_size(problem, plan))[cut]
    size_shares = problem.size_shares()[cut, :, None]

    def revenue(prices: Floats) -> float:
        demand = unmoved * buying_chance(prices, shapes, scales) ** share
        by_size = np.cumsum(demand, axis=1)[:, None] * size_shares
        sold = np.diff(expected_sales(by_size, units[:, :, None]).sum(axis=1), axis=1, prepend=0)
        return float((prices * sold).sum() + problem.salvage * (units.sum() - sold.sum()))

    held, planned = revenue(today), plan.prices.T[cut]
    losses = ((held - revenue(prices)) / abs(held) for prices in (planned[:, :1], planned))
    return bool(held) and all(loss > least_loss for loss in losses)

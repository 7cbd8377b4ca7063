"""One product's plan: this review's decision, the season projected, and what it is all worth."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.bounds.lagrangian import bound_at, lagrangian_bound
from core.model.decision import Action, Policy, Shipment
from core.model.network import network_of
from core.model.problem import Problem, RuleClash
from core.policies.lookahead import LookaheadPolicy
from core.policies.registry import solve
from core.policies.target import PenalisedPolicy, without_target
from core.simulation.batch import batched
from core.simulation.evaluate import Value, exact_value
from core.simulation.outlook import Outlook, look_out, paths_for
from core.simulation.paths import opening_action, simulate
from core.store.poisson import expected_sales, mean_demand
from core.transfers.shipments import shipments_between

_MORE_PATHS_TO_APPRAISE = 4
_LUCK = 4
_ROUNDING = 1e-8


@dataclass(frozen=True)
class ProductPlan:
    """The four tables are [reviews, stores]. Row 0 is the decision, with the stock after
    transfers. Later rows follow one path of prices, so their revenue need not sum to `value`.
    Every figure holds under the problem's own demand.
    """

    prices: Floats
    opening_stock: Floats
    expected_units: Floats
    expected_revenue: Floats
    stock_low: Floats
    stock_high: Floats
    """[reviews + 1]: a simulated 80% band of the chain's stock, widened to hold the projection."""
    shipments: list[Shipment]
    value: float
    """The net revenue that the policy expects, salvage included. Where luck lifts it past the
    bound by no more than four standard errors it is the bound, and a note says so."""
    standard_error: float
    hold_values: Floats
    """[stores]: the value of holding today's price and stock to the end."""
    store_values: Floats
    """[stores]: the value under the policy. A transfer's cost and revenue go to the receiver."""
    bound: float | None
    lookahead_value: float | None
    target_cost: float | None
    """What meeting `max_leftover` takes from `value`."""
    notes: list[str]


def plan_product(problem: Problem, policy_name: str, seed: int, *, appraise: bool) -> ProductPlan:
    """`appraise` adds the bound and lookahead's value, and simulates more seasons."""
    policy = solve(problem, policy_name)
    count = paths_for(problem) * (_MORE_PATHS_TO_APPRAISE if appraise else 1)
    batch = batched(policy)
    opening = opening_action(batch)
    outlook = look_out(batch, count, seed, opening)
    projection, revenue = outlook.projection, outlook.paths.revenue
    known = exact_value(policy)
    value = Value.of(revenue.sum(axis=1)) if known is None else Value(known, 0.0)

    mean, bound, lookahead_value = value.mean, None, None
    if appraise:
        lookahead = policy if policy_name == "lookahead" else _lookahead(problem)
        bound = _bound(problem, lookahead, outlook)
        mean = _within(bound, value)
        if lookahead is policy:
            lookahead_value = mean
        elif lookahead is not None:
            lookahead_value = _within(bound, _value(lookahead, count, seed))

    target_cost = 0.0 if isinstance(policy, PenalisedPolicy) else None
    if isinstance(policy, PenalisedPolicy) and policy.penalty:
        unbound = _value(solve(without_target(problem), policy_name), count, seed)
        target_cost = max(unbound.mean - mean, 0.0)

    notes = list(getattr(policy, "notes", []))
    if value.mean - mean > _ROUNDING * abs(mean):
        notes.append(
            f"The simulated value, {value.mean:,.2f}, passed the bound by chance, and is given as "
            "the bound."
        )
    low, high = _stock_band(outlook)
    return ProductPlan(
        prices=projection.prices,
        opening_stock=projection.opening_stock,
        expected_units=projection.units,
        expected_revenue=projection.prices * projection.units,
        stock_low=low,
        stock_high=high,
        shipments=_shipments(policy, opening),
        value=mean,
        standard_error=value.standard_error,
        hold_values=_hold_values(problem, opening.prices[0]),
        store_values=revenue.mean(axis=0),
        bound=bound,
        lookahead_value=lookahead_value,
        target_cost=target_cost,
        notes=notes,
    )


def _lookahead(problem: Problem) -> Policy | None:
    """None in the rare case that lookahead misses a sell-through target that the plan meets."""
    try:
        return solve(problem, "lookahead")
    except RuleClash:
        return None


def _value(policy: Policy, count: int, seed: int) -> Value:
    """On the same luck as the plan, so that a difference has little noise."""
    known = exact_value(policy)
    if known is not None:
        return Value(known, 0.0)
    paths = simulate(batched(policy), count, np.random.default_rng(seed))
    return Value.of(paths.revenue.sum(axis=1))


def _within(bound: float, value: Value) -> float:
    """Luck can lift a simulated value past the bound. An excess beyond luck stays visible."""
    noise = _LUCK * value.standard_error + _ROUNDING * abs(bound)
    return bound if bound < value.mean <= bound + noise else value.mean


def _bound(problem: Problem, lookahead: Policy | None, outlook: Outlook) -> float:
    """Under a target, a bound on the policies that meet it.

    Such a policy pays no more than penalty * target under the penalised problem, whose bound holds.
    """
    if isinstance(lookahead, PenalisedPolicy):
        allowed = max(problem.rules.max_leftover or 0.0, outlook.paths.chain_stock[-1].mean())
        inner = lookahead.inner
        bound = _bound(inner.problem, inner, outlook) + lookahead.penalty * float(allowed)
        return min(bound, lagrangian_bound(problem)) if lookahead.penalty else bound
    if isinstance(lookahead, LookaheadPolicy) and problem.ladder is not None:
        return bound_at(problem, lookahead.market_prices)
    return lagrangian_bound(problem)


def _shipments(policy: Policy, opening: Action) -> list[Shipment]:
    problem = policy.problem
    if problem.rules.min_shipment > 1:
        prices = [store.price for store in problem.stores]
        return policy.decide(0, problem.opening_stock(), prices).shipments
    return shipments_between(network_of(problem), problem.opening_stock(), opening.stock[0])


def _hold_values(problem: Problem, first_prices: Floats) -> Floats:
    """A store with no price today holds the first that it is given."""
    today, stock = problem.opening_prices(), problem.opening_stock()
    prices = np.where(np.isnan(today), first_prices, today)
    means = mean_demand(problem.shoppers(), problem.shapes(), problem.scales(), prices[:, None])
    sales = expected_sales(means.sum(axis=(1, 2)), stock)
    return prices * sales + problem.salvage * (stock - sales)


def _stock_band(outlook: Outlook) -> tuple[Floats, Floats]:
    projection = outlook.projection
    projected = np.append(projection.opening_stock.sum(axis=1), projection.left.sum())
    low, high = np.quantile(outlook.paths.chain_stock, [0.1, 0.9], axis=1, method="median_unbiased")
    return np.minimum(low, projected), np.maximum(high, projected)

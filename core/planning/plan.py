"""One product's plan: this review's decision, the season projected, and what it is all worth."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.bounds.lagrangian import bound_at, lagrangian_bound
from core.model.decision import Shipment
from core.model.policy import BatchPolicy
from core.model.problem import Problem, RuleClash
from core.policies.lookahead import LookaheadPolicy
from core.policies.registry import solve
from core.policies.target import PenalisedPolicy, without_target
from core.simulation.evaluate import Value
from core.simulation.simulator import simulate
from core.simulation.worlds import Projection, RandomSeasons, paths_for
from core.store.poisson import expected_sales, mean_demand
from core.tuning import SIMULATION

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
    """Solve a problem under the named policy, and simulate it from `seed`.

    `appraise` adds the bound and lookahead's value, and simulates more seasons.
    """
    policy = solve(problem, policy_name)
    paths = paths_for(problem) * (SIMULATION.appraisal_multiple if appraise else 1)
    seasons = RandomSeasons(problem, paths, seed)
    projection = project(policy, seasons)
    value, notes = _value(policy, seasons), list(policy.notes)

    mean, bound, lookahead_value, target_cost = value.mean, None, None, None
    if appraise:
        lookahead = policy if policy_name == "lookahead" else _lookahead(problem)
        bound = _bound(problem, lookahead, seasons.chain_stock[-1].mean())
        mean = _within(bound, value)
        if lookahead is policy:
            lookahead_value = mean
        elif lookahead is not None:
            lookahead_value = _within(bound, _value(lookahead, RandomSeasons(problem, paths, seed)))
    if isinstance(policy, PenalisedPolicy):
        target_cost = 0.0
        if policy.penalty:
            free = solve(without_target(problem), policy_name)
            target_cost = max(_value(free, RandomSeasons(problem, paths, seed)).mean - mean, 0.0)
    if value.mean - mean > _ROUNDING * abs(mean):
        notes.append(
            f"The simulated value, {value.mean:,.2f}, passed the bound by chance, and is given as "
            "the bound."
        )

    projected = np.append(projection.opening_stock.sum(axis=1), projection.left.sum())
    low, high = np.quantile(seasons.chain_stock, [0.1, 0.9], axis=1, method="median_unbiased")
    return ProductPlan(
        prices=projection.prices,
        opening_stock=projection.opening_stock,
        expected_units=projection.units,
        expected_revenue=projection.prices * projection.units,
        stock_low=np.minimum(low, projected),
        stock_high=np.maximum(high, projected),
        shipments=policy.opening.first().shipments,
        value=mean,
        standard_error=value.standard_error,
        hold_values=_hold_values(problem, projection.prices[0]),
        store_values=seasons.revenue.mean(axis=0),
        bound=bound,
        lookahead_value=lookahead_value,
        target_cost=target_cost,
        notes=notes,
    )


def project(policy: BatchPolicy, *others: RandomSeasons) -> Projection:
    """The path of prices that a plan shows. `others` are simulated along with it."""
    projection = simulate(policy, Projection(policy.problem), *others)
    return policy.projection if isinstance(policy, PenalisedPolicy) else projection


def _lookahead(problem: Problem) -> BatchPolicy | None:
    """None in the rare case that lookahead misses a sell-through target that the plan meets."""
    try:
        return solve(problem, "lookahead")
    except RuleClash:
        return None


def _value(policy: BatchPolicy, seasons: RandomSeasons) -> Value:
    """Exact if the policy knows it, and otherwise from `seasons`, played to their end."""
    if (known := policy.exact_value()) is not None:
        return Value(known, 0.0)
    return Value.of(simulate(policy, seasons).revenue.sum(axis=1))


def _within(bound: float, value: Value) -> float:
    """Luck can lift a simulated value past the bound. An excess beyond luck stays visible."""
    noise = 4 * value.standard_error + _ROUNDING * abs(bound)
    return bound if bound < value.mean <= bound + noise else value.mean


def _bound(problem: Problem, lookahead: BatchPolicy | None, leftover: float) -> float:
    """Under a target, a bound on the policies that meet it, or leave no more than `leftover`.

    Such a policy pays no more than penalty * target under the penalised problem, whose bound holds.
    """
    if isinstance(lookahead, PenalisedPolicy):
        inner, allowed = lookahead.inner, float(max(problem.rules.max_leftover or 0.0, leftover))
        bound = _bound(inner.problem, inner, leftover) + lookahead.penalty * allowed
        return min(bound, lagrangian_bound(problem)) if lookahead.penalty else bound
    if isinstance(lookahead, LookaheadPolicy) and problem.ladder is not None:
        return bound_at(problem, lookahead.market_prices)
    return lagrangian_bound(problem)


def _hold_values(problem: Problem, first_prices: Floats) -> Floats:
    """A store with no price today holds the first that it is given."""
    today, stock = problem.opening_prices(), problem.opening_stock()
    prices = np.where(np.isnan(today), first_prices, today)
    means = mean_demand(problem.shoppers(), problem.shapes(), problem.scales(), prices[:, None])
    sales = expected_sales(means.sum(axis=(1, 2)), stock)
    return prices * sales + problem.salvage * (stock - sales)

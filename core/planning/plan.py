"""One product's plan: this review's decision, the season projected, and what it is all worth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from core.arrays import Floats
from core.bounds.lagrangian import bound_at, lagrangian_bound
from core.model.decision import Decision, Shipment, SizeShipment, shared_by_units
from core.model.memo import memoising
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.planning.holding import Holding
from core.planning.outcomes import Draws, Outcomes, Outlook
from core.policies.committed import CommittedPolicy, committed_policy
from core.policies.lookahead import LookaheadPolicy
from core.policies.one_market import OneMarketPolicy, has_one_market
from core.policies.registry import solve_dispatched
from core.policies.sized import SizedPolicy
from core.policies.target import PenalisedPolicy, Projected, misses_target, without_target
from core.simulation.evaluate import Value
from core.simulation.simulator import World, simulate
from core.simulation.sized_worlds import SizedProjection, SizedSeasons
from core.simulation.worlds import RandomSeasons, paths_for, projection_of, seasons_for
from core.transfers.parcels import Dispatch, ParcelPlan, choose_parcels
from core.transfers.style_moves import StyleMoves
from core.tuning import SIMULATION

_ROUNDING = 1e-8


@dataclass(frozen=True)
class SizePlan:
    """A `ProductPlan`'s figures, each with a last axis for the sizes."""

    opening_stock: Floats
    """On the shelf as each period opens, so without what is in transit."""
    expected_units: Floats
    expected_revenue: Floats
    stock_low: Floats
    stock_high: Floats
    """With what is on order or in transit."""
    hold_values: Floats
    store_values: Floats
    shipments: list[SizeShipment]


@dataclass(frozen=True)
class ProductPlan:
    """The four tables are [reviews, stores]. Row 0 is the decision, with the stock after
    transfers. Later rows follow one path of prices, so their revenue need not sum to `value`.
    Every figure holds under the problem's own demand, but for `outcomes` and the band with them.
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
    bound by no more than four standard errors it is the bound, and a note says so. It is below the
    value of holding only if holding is ruled out, and a note then says by what."""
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
    by_size: SizePlan | None = None
    """None for a plain problem."""
    shipment_gains: list[float] | None = None
    """What each of `by_size.shipments` adds, or of `shipments` if there are none by size: net of
    its units' costs, and before its parcel's. None if the policy cannot say."""
    outcomes: Outcomes | None = None
    """In each draw of the fit's errors, if the plan was given an `Outlook`."""


@memoising()
def value_moves(problem: Problem, policy_name: str) -> StyleMoves:
    """A sized problem's possible moves under the named policy, for `choose_parcels`.

    Under a sell-through target, the values count the penalty on leftovers that meets it.
    """
    policy = solve_dispatched(problem.model_copy(update={"commitment": None}), policy_name, None)
    policy = policy.inner if isinstance(policy, PenalisedPolicy) else policy
    if not isinstance(policy, SizedPolicy):
        raise ValueError("A plain problem's moves go in no parcel. Plan it by itself.")
    return policy.possible_moves()


def decide_together(
    problems: Sequence[Problem], policy_name: str
) -> tuple[list[Decision], ParcelPlan]:
    """Each problem's first decision, with shared parcels. The plan numbers the sized ones only."""
    parcels = choose_parcels([value_moves(p, policy_name) for p in problems if not p.is_plain])
    dispatches = iter(parcels.styles)
    policies = (
        solve_dispatched(problem, policy_name, None if problem.is_plain else next(dispatches))
        for problem in problems
    )
    return [policy.opening.first() for policy in policies], parcels


@memoising()
def plan_product(
    problem: Problem,
    policy_name: str,
    seed: int,
    *,
    appraise: bool,
    dispatch: Dispatch | None = None,
    outlook: Outlook | None = None,
) -> ProductPlan:
    """Solve a problem under the named policy, and simulate it from `seed`.

    A sell-through target that is out of reach is approached, and a policy that expects less than
    holding gives way to it. The notes say so.

    `appraise` adds the bound and lookahead's value.
    `dispatch` gives a sized problem its first shipments, which lookahead's value then keeps too.
    `outlook` adds the outcomes, and puts the fit's errors and overdispersion into the band.
    """
    policy = solved = solve_dispatched(problem, policy_name, dispatch)
    gains, paths = policy.shipment_gains(), paths_for(problem)  # while its first table is at hand
    seasons = seasons_for(policy, paths, seed)
    draws = None if outlook is None else Draws(problem, outlook, seed)
    drawn = [draws.seasons_for(policy)] if draws else []
    projection = project(policy, seasons, *drawn)
    value, notes = _value(policy, seasons), list(policy.notes)
    holding = Holding(problem, projection.prices[0])

    bound = lookahead = rival = None
    if appraise:
        lookahead = solved if policy_name == "lookahead" else _lookahead(solved, dispatch)
        bound = holding.covered_by(_bound(problem, lookahead, seasons.chain_stock[-1].mean()))
        if lookahead is not None and lookahead is not solved:
            rival = _value_beside(lookahead, seasons, seed)

    if holding.beats(value.mean):
        value, remarks, holds = holding.judge(value, seasons, seed, dispatch)
        if holds:
            notes = list(policy.inner.notes if isinstance(policy, PenalisedPolicy) else notes)
            policy, seasons = holding.policy, seasons_for(holding.policy, paths, seed)
            drawn = [draws.seasons_for(policy)] if draws else []
            projection = project(policy, seasons, *drawn)
            value, gains = holding.on_the_same_luck(seasons, seed), policy.shipment_gains()
        notes += remarks

    mean, lookahead_value, target_cost = holding.floor(value.mean), None, None
    if bound is not None:
        mean = _within(bound, Value(mean, value.standard_error))
        if lookahead is solved:
            lookahead_value = mean
        elif rival is not None:
            lookahead_value = _within(bound, rival)
            if holding.beats(lookahead_value) and not holding.ruled_out_by(dispatch):
                lookahead_value = holding.value  # as a run under lookahead would then hold
    if isinstance(solved, PenalisedPolicy) and problem.rules.max_leftover is not None:
        target_cost = 0.0
        if solved.penalty:
            free = solve_dispatched(without_target(problem), policy_name, dispatch)
            target_cost = max(_value(free, seasons_for(free, paths, seed)).mean - mean, 0.0)
    if value.mean - mean > _ROUNDING * abs(mean):
        notes.append(
            f"The simulated value, {value.mean:,.2f}, passed the bound by chance, and is given as "
            "the bound."
        )

    made, by_size = policy.opening.first(), None
    if isinstance(projection, SizedProjection) and isinstance(seasons, SizedSeasons):
        by_size = _by_size(projection, seasons, holding.values, made.size_shipments)
        projected = np.sum(projection.supply_by_size, axis=1)
        gains = shared_by_units(gains or [], made.size_shipments)
    else:
        projected = np.append(projection.opening_stock.sum(axis=1), projection.left.sum())
    outcomes, stock = None, np.array(seasons.chain_stock)
    if draws:
        outcomes, stock = draws.outcomes(policy, policy_name, drawn[0])
        stock = np.clip(stock, 0, projected[0])
    low, high = _band(stock, projected)
    return ProductPlan(
        prices=projection.prices,
        opening_stock=projection.opening_stock,
        expected_units=projection.units,
        expected_revenue=projection.prices * projection.units,
        stock_low=low,
        stock_high=high,
        shipments=made.shipments,
        value=mean,
        standard_error=value.standard_error,
        hold_values=holding.values.sum(axis=1),
        store_values=seasons.revenue.mean(axis=0),
        bound=bound,
        lookahead_value=lookahead_value,
        target_cost=target_cost,
        notes=notes,
        by_size=by_size,
        shipment_gains=gains,
        outcomes=outcomes,
    )


def project(policy: BatchPolicy, *others: World) -> Projected:
    """The path of prices that a plan shows. `others` are simulated along with it."""
    projection = simulate(policy, projection_of(policy.problem), *others)
    return policy.projection if isinstance(policy, PenalisedPolicy) else projection


def _by_size(
    projection: SizedProjection, seasons: SizedSeasons, held: Floats, shipments: list[SizeShipment]
) -> SizePlan:
    low, high = _band(np.array(seasons.stock_by_size), np.array(projection.supply_by_size))
    return SizePlan(
        opening_stock=projection.stock_by_size,
        expected_units=projection.units_by_size,
        expected_revenue=projection.prices[:, :, None] * projection.units_by_size,
        stock_low=low,
        stock_high=high,
        hold_values=held,
        store_values=seasons.revenue_by_size.mean(axis=0),
        shipments=shipments,
    )


def _band(simulated: Floats, projected: Floats) -> tuple[Floats, Floats]:
    """`simulated` has paths as its second axis. Where they are too few to show their own tails,
    the band is a normal prediction interval.
    """
    low, high = np.quantile(simulated, [0.1, 0.9], axis=1, method="median_unbiased")
    if (paths := simulated.shape[1]) < 10:
        reach = stdtrit(paths - 1, 0.9) * simulated.std(axis=1, ddof=1) * np.sqrt(1 + 1 / paths)
        low, high = np.clip(simulated.mean(axis=1) + np.array([-reach, reach]), 0, simulated[0, 0])
    return np.minimum(low, projected), np.maximum(high, projected)


def _lookahead(planned: BatchPolicy, dispatch: Dispatch | None) -> BatchPolicy | None:
    """None in the rare case that lookahead misses a sell-through target that the plan meets."""
    if dispatch is None and has_one_market(_deciding_later(planned)):
        if isinstance(planned, CommittedPolicy):
            return committed_policy(planned.problem, None, lambda free, _: OneMarketPolicy(free))
        return OneMarketPolicy(planned.problem)
    lookahead = solve_dispatched(planned.problem, "lookahead", dispatch)
    return None if misses_target(lookahead) and not misses_target(planned) else lookahead


def _deciding_later(policy: BatchPolicy) -> BatchPolicy:
    """The one that decides after the first review, where a budget has settled only that."""
    if isinstance(policy, CommittedPolicy) and policy.problem.is_plain and not policy.is_scheduled:
        return policy.later
    return policy


def _value(policy: BatchPolicy, seasons: RandomSeasons | SizedSeasons) -> Value:
    """Exact if the policy knows it, and otherwise from `seasons`, played to their end."""
    if (known := policy.exact_value()) is not None:
        return Value(known, 0.0)
    return Value.of(simulate(policy, seasons).revenue.sum(axis=1))


def _value_beside(policy: BatchPolicy, played: RandomSeasons | SizedSeasons, seed: int) -> Value:
    """Its value on the luck of the seasons `played`, or on fewer if they are as precise.
    Among many stores, whose luck averages out, the fewer always serve.

    Sized seasons are slow, so that is their own value plus what `policy` adds on half of them.
    """
    theirs = played.revenue.sum(axis=1)
    if isinstance(played, RandomSeasons):
        few = max(int(SIMULATION.rival_paths_share * len(theirs)), SIMULATION.fewest_rival_paths)
        value = _value(policy, seasons_for(policy, few, seed))
        error = Value.of(theirs).standard_error
        if value.standard_error <= error or isinstance(_deciding_later(policy), OneMarketPolicy):
            return Value(value.mean, max(error, value.standard_error))  # so few may understate it
        return _value(policy, seasons_for(policy, len(theirs), seed))
    ours = simulate(policy, seasons_for(policy, len(theirs) // 2, seed)).revenue.sum(axis=1)
    return Value.of(theirs.mean() + ours - theirs[: len(ours)])


def _within(bound: float, value: Value) -> float:
    """Luck can lift a simulated value past the bound. An excess beyond luck stays visible."""
    noise = 4 * value.standard_error + _ROUNDING * abs(bound)
    return bound if bound < value.mean <= bound + noise else value.mean


def _bound(problem: Problem, lookahead: BatchPolicy | None, leftover: float) -> float:
    """Under a target, a bound on the policies that meet it, or leave no more than `leftover`.

    Such a policy pays no more than penalty * target under the penalised problem, whose bound holds.
    """
    if isinstance(lookahead, PenalisedPolicy) and not misses_target(lookahead):
        inner, allowed = lookahead.inner, float(max(problem.rules.max_leftover or 0.0, leftover))
        bound = _bound(inner.problem, inner, leftover) + lookahead.penalty * allowed
        return min(bound, lagrangian_bound(problem)) if lookahead.penalty else bound
    lookahead = lookahead and _deciding_later(lookahead)
    # Under a commitment its tables start after the first shipments, whose cost they leave out.
    if isinstance(lookahead, OneMarketPolicy) and problem.commitment is None:
        return lookahead.bound()
    if isinstance(lookahead, LookaheadPolicy | OneMarketPolicy) and problem.ladder is not None:
        return bound_at(problem, lookahead.market_prices)
    return lagrangian_bound(problem)

"""The search for the market prices that make the Lagrangian bound lowest.

A region's price at review k is salvage + margin * exp(-(decay[0]^2 + ... + decay[k - 1]^2)), so it
never rises and never falls below salvage. In these terms the bound is well conditioned, and from
the fluid solution a handful of quasi-Newton steps reach its minimum.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from core.arrays import Floats
from core.bounds.fluid import clearing_values
from core.model.network import Network
from core.model.problem import Problem
from core.store.ladder import LadderProgram, Market
from core.store.pricing import LadderPricing
from core.tuning import BoundTuning


@dataclass(frozen=True)
class MarketPrices:
    margin: Floats
    """[regions]: the first review's price, less salvage."""
    decay: Floats
    """[regions, reviews - 1]"""
    payments: Floats
    """[stores, periods, levels]: see `zone_payments`. They are zero outside zones."""
    passes: int = 0
    """How many times the search solved the stores' programs."""

    def profile(self) -> Floats:
        """[regions, reviews], from 1 down."""
        profile = np.ones((len(self.margin), self.decay.shape[1] + 1))
        profile[:, 1:] = np.exp(-np.cumsum(self.decay**2, axis=1))
        return profile

    def market(self, problem: Problem, network: Network) -> Market:
        """What each store gets and pays for a unit."""
        by_store = network.by_store(problem.salvage + self.profile().T * self.margin)
        return Market(
            np.where(network.may_send, by_store, -np.inf),
            np.where(network.may_receive, by_store + problem.transfer_cost, np.inf),
        )


class _NearEnough(Exception):
    """Ends the search from within: SciPy would make one more pass to see that little is gained."""


def search_market(
    ladder: LadderPricing,
    network: Network,
    program: LadderProgram,
    tuning: BoundTuning,
    tables: tuple[Floats, Floats] | None = None,
) -> MarketPrices:
    """The best market found for `program`, whose side payments stay as they are.

    `tables`, as `program.solve` takes them, are left solved in that market if any region trades.
    """
    problem = ladder.problem
    reviews, stock = len(problem.periods), problem.opening_stock()
    if not network.regions:
        return MarketPrices(np.zeros(0), np.zeros((0, reviews - 1)), program.payments)
    start, scale = _first_guess(ladder, network, tuning)
    after, before = tables or (program.table(reviews), program.table(1))
    in_region = np.equal.outer(np.arange(network.regions), network.region).astype(np.float64)
    tried: list[tuple[float, Floats]] = []
    floor = -np.inf  # no market's bound is lower, as far as the passes so far show

    def bound_and_slope(scaled: Floats) -> tuple[float, Floats]:
        nonlocal floor
        point = scaled.reshape(scale.shape) / scale
        prices = MarketPrices(point[:, 0], point[:, 1:], program.payments)
        market = prices.market(problem, network)
        program.solve(market, after, before)
        bound = program.value(before, stock)
        tried.append((bound, point))
        if max(bound - floor, 0) < tuning.near_floor * abs(bound):
            raise _NearEnough
        sent = in_region @ program.gradient(market, after, stock).sent.T
        slope = (sent * prices.profile())[:, ::-1].cumsum(axis=1)[:, ::-1]
        if (sent.cumsum(axis=1) >= 0).all():
            # The bound is convex, and with a surplus at all times its tangent is lowest at salvage.
            # That ends the search in a glut, where the slope at salvage is steep but gains nothing.
            floor = max(floor, bound - slope[:, 0] @ prices.margin)
        slope[:, 1:] *= -2 * prices.margin[:, None] * prices.decay
        slope /= scale
        # In the scaled terms the curvature is about 1, so this is about what is left to gain.
        if (slope**2).sum() / 2 < tuning.near_enough * abs(bound):
            raise _NearEnough
        return bound, slope.ravel()

    limits = np.full(scale.shape, tuning.most_decay)
    limits[:, 0] = max(ladder.highest_price - problem.salvage, 0.0)
    options = {"maxfun": tuning.most_passes, "maxls": 8, "ftol": tuning.tolerance, "gtol": 1e-9}
    with suppress(_NearEnough):
        minimize(
            bound_and_slope,
            (np.minimum(start, limits) * scale).ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0.0, (limits * scale).ravel()),
            options=options,
        )
    _, best = min(tried, key=lambda trial: trial[0])
    prices = MarketPrices(best[:, 0], best[:, 1:], program.payments, len(tried))
    if tables and best is not tried[-1][1]:
        program.solve(prices.market(problem, network), after, before)
    return prices


def _first_guess(
    ladder: LadderPricing, network: Network, tuning: BoundTuning
) -> tuple[Floats, Floats]:
    """A first guess of (margin, decays) for each region, and the root of the curvature in each.

    The price decays because a unit runs out of chances to sell. That happens in the last few
    reviews, and the more steeply the fewer units a store sells in a period. The figures here only
    speed up the search.
    """
    problem, means, highest = ladder.problem, ladder.means, ladder.highest_price
    reviews, stock = len(problem.periods), problem.opening_stock()
    value, slope = clearing_values(ladder, network)
    margin = np.maximum(value - problem.salvage, 0.02 * highest)
    sales = np.minimum(means.max(axis=2).mean(axis=1), stock.mean() / reviews)
    noise = np.bincount(network.region, np.sqrt(sales + 0.1))[: network.regions]
    depth = noise / np.diff(network.bounds)

    last_decay = np.sqrt(np.minimum(0.2 / depth**2, 0.5))
    decay = last_decay[:, None] * tuning.decay_ratio ** np.arange(reviews - 2, -1, -1)
    later = np.arange(reviews - 1, 0, -1) / reviews
    curvature = (
        4 * margin[:, None] * (0.35 * noise[:, None] + (slope * margin)[:, None] * decay**2 * later)
    )
    return np.column_stack([margin, decay]), np.sqrt(np.column_stack([slope, curvature]))

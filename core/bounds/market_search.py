"""The search for the market prices that make the Lagrangian bound lowest.

A region's price at review k is salvage + level * exp(-(fade[0]^2 + ... + fade[k - 1]^2)), so it
never rises and never falls below salvage. In these terms the bound is close to a round bowl, and
from a fluid start a handful of quasi-Newton steps reach its floor.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from core.arrays import Floats, Ints
from core.bounds.fluid import clearing_values
from core.model.moves import Moves
from core.model.network import Network
from core.model.problem import Problem
from core.store.grid import read
from core.store.ladder import LadderProgram, Market

_FADE_RATIO = 0.55
_MOST_FADE = 3.0


@dataclass(frozen=True)
class MarketPrices:
    level: Floats
    """[regions]"""
    fade: Floats
    """[regions, reviews - 1]"""
    payments: Floats
    """[stores, periods, levels]: see `zone_payments`. They are zero outside zones."""
    passes: int = 0
    """How many times the search solved the stores' programs."""

    def profile(self) -> Floats:
        """[regions, reviews], from 1 down."""
        profile = np.ones((len(self.level), self.fade.shape[1] + 1))
        profile[:, 1:] = np.exp(-np.cumsum(self.fade**2, axis=1))
        return profile

    def market(self, problem: Problem, network: Network) -> Market:
        by_store = network.by_store(problem.salvage + self.profile().T * self.level)
        return Market(
            np.where(network.may_send, by_store, -np.inf),
            np.where(network.may_receive, by_store + problem.transfer_cost, np.inf),
        )


def search_market(
    problem: Problem,
    moves: Moves,
    means: Floats,
    network: Network,
    program: LadderProgram,
    most_passes: int,
    tolerance: float,
) -> MarketPrices:
    """Stops when a step gains less than `tolerance` of the bound, or at about `most_passes`."""
    reviews, stock = len(problem.periods), problem.opening_stock()
    if not network.regions:
        return MarketPrices(np.zeros(0), np.zeros((0, reviews - 1)), program.payments)
    start, scale = _fluid_start(problem, moves, means, network, stock)
    after, before = program.table(reviews), program.table(1)
    in_region = np.equal.outer(np.arange(network.regions), network.region).astype(np.float64)
    tried: list[tuple[float, Floats]] = []

    def bound_and_slope(scaled: Floats) -> tuple[float, Floats]:
        point = scaled.reshape(scale.shape) / scale
        prices = MarketPrices(point[:, 0], point[:, 1:], program.payments)
        market = prices.market(problem, network)
        program.solve(market, after, before)
        bound = float(read(before[0], program.grid, moves.start, stock).sum())
        tried.append((bound, point))
        sent = in_region @ program.follow(market, after, stock).sent.T * prices.profile()
        slope = sent[:, ::-1].cumsum(axis=1)[:, ::-1]
        slope[:, 1:] *= -2 * prices.level[:, None] * prices.fade
        return bound, (slope / scale).ravel()

    limits = np.full(scale.shape, _MOST_FADE)
    limits[:, 0] = max(np.fmax.reduce(moves.table.prices, axis=None) - problem.salvage, 0.0)
    minimize(
        bound_and_slope,
        (np.minimum(start, limits) * scale).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0.0, limit) for limit in (limits * scale).ravel()],
        options={"maxfun": most_passes, "maxls": 8, "ftol": tolerance, "gtol": 1e-9},
    )
    _, best = min(tried, key=lambda trial: trial[0])
    return MarketPrices(best[:, 0], best[:, 1:], program.payments, len(tried))


def _fluid_start(
    problem: Problem, moves: Moves, means: Floats, network: Network, stock: Ints
) -> tuple[Floats, Floats]:
    """A first guess of (level, fades) for each region, and the root of the curvature in each.

    The price fades because a unit runs out of chances to sell. That happens in the last few
    reviews, and the more steeply the fewer units a store sells in a period.
    """
    reviews = len(problem.periods)
    value, slope = clearing_values(problem, moves, means, network, stock)
    highest = np.fmax.reduce(moves.table.prices, axis=None)
    level = np.maximum(value - problem.salvage, 0.02 * highest)
    sales = np.minimum(means.max(axis=2).mean(axis=1), stock.mean() / reviews)
    noise = np.bincount(network.region, np.sqrt(sales + 0.1))[: network.regions]
    depth = noise / np.diff(network.bounds)

    last_fade = np.sqrt(np.minimum(0.2 / depth**2, 0.5))
    fade = last_fade[:, None] * _FADE_RATIO ** np.arange(reviews - 2, -1, -1)
    later = np.arange(reviews - 1, 0, -1) / reviews
    curvature = (
        4 * level[:, None] * (0.35 * noise[:, None] + (slope * level)[:, None] * fade**2 * later)
    )
    return np.column_stack([level, fade]), np.sqrt(np.column_stack([slope, curvature]))

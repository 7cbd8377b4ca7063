"""Pricing in continuous time (Bitran and Mondschein, section 2.1).

As the time step of the paper's equation 1 goes to zero, the value V(c) of c units grows with the
time left at the rate

    dV(c)/dt = G(V(c) - V(c - 1)),    G(m) = arrival_rate * max_p (1 - F(p)) (p - m).

The equation is integrated for the value of each unit, m(c) = V(c) - V(c - 1), which is what sets
the price. Several stores that share one stock differ only in G, a sum over the stores, so the
pooled bound is solved here too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field, validate_call
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline

from core.arrays import Floats
from core.errors import SellthroughError
from core.model.problem import Count, Positive, Rate
from core.model.reservation import ReservationPrices, first_order_condition_suffices

_TABLE_TOLERANCE = 1e-9
_MOST_REFINEMENTS = 60


@dataclass(frozen=True)
class PeriodDemand:
    """A period of the season: the shoppers expected at each store and what they will pay."""

    shoppers: Floats  # [stores]
    reservation: ReservationPrices  # with parameters [stores, 1], or the same for all

    def gain_and_sales(self, unit_value: Floats) -> tuple[Floats, Floats]:
        """G over the whole period, and the units sold, which are -dG/dm; both as `unit_value`."""
        price = self.reservation.best_price(unit_value[None, :])
        sales = self.shoppers[:, None] * self.reservation.survival(price)
        return (sales * (price - unit_value)).sum(axis=0), sales.sum(axis=0)


@dataclass(frozen=True)
class ContinuousSolution:
    """The best revenue and price at each time since the opening, for every level of stock."""

    times: Floats  # [times]
    values: Floats  # [times, stock + 1]
    prices: Floats  # [times, stock + 1], NaN with no stock
    first_order_condition_suffices: bool

    @property
    def value(self) -> float:
        """The revenue expected from the whole stock over the whole season."""
        return float(self.values[0, -1])


@validate_call(config=ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False))
def solve_continuous(
    reservation: ReservationPrices,
    *,
    stock: Count,
    arrival_rate: Rate,
    periods: Annotated[list[Positive], Field(min_length=1)],
    salvage: float = 0.0,
    steps: Annotated[int, Field(ge=1)] = 100,
) -> ContinuousSolution:
    """Solve one store whose price may change at any moment, and whose shoppers will pay what
    `reservation` says. `salvage` is earned for each of the `stock` units that is left at the end.

    `periods` only says how long each arrival rate lasts. `steps` is the number of even intervals
    at which the answer is tabulated, and has no bearing on its accuracy.
    """
    if isinstance(arrival_rate, list) and len(arrival_rate) != len(periods):
        raise SellthroughError(
            f"arrival_rate has {len(arrival_rate)} figures. "
            f"Give a single figure, or one for each of the {len(periods)} periods."
        )
    # Time matters only through the shoppers still to come, so the season is a single period.
    ends = np.cumsum([0.0, *periods])
    arrived = np.cumsum([0.0, *np.multiply(arrival_rate, periods)])
    times = np.linspace(0, ends[-1], steps + 1)
    share_left = 1 - np.interp(times, ends, arrived) / (arrived[-1] or 1)
    period = PeriodDemand(arrived[-1:], reservation)

    units = np.full((len(times), stock), salvage)
    sellable = min(stock, most_sales([period], salvage))
    shares, rows = np.unique(share_left.clip(0, 1), return_inverse=True)
    limits = salvage, _most_a_unit_is_worth([period], salvage)
    units[:, :sellable] = _integrate(period, units[-1, :sellable], shares, limits)[rows]
    return ContinuousSolution(
        times=times,
        values=np.pad(units.cumsum(axis=1), ((0, 0), (1, 0))),
        prices=np.pad(reservation.best_price(units), ((0, 0), (1, 0)), constant_values=np.nan),
        first_order_condition_suffices=first_order_condition_suffices(reservation),
    )


def unit_values(season: Sequence[PeriodDemand], stock: int, salvage: float) -> Floats:
    """What the first, second and later units each add to the season's revenue, [stock]."""
    units = np.full(stock, float(salvage))
    sellable = units[: most_sales(season, salvage)]
    limits = salvage, _most_a_unit_is_worth(season, salvage)
    for period in reversed(season):
        sellable[:] = _integrate(period, sellable, np.ones(1), limits)[0]
    return units


def tolerance(units: int) -> float:
    """The relative error asked of the integration. Deep stock would be slow at the finer one."""
    return 1e-10 if units <= 1000 else 1e-7


def most_sales(season: Sequence[PeriodDemand], unit_value: float) -> int:
    """A count that sales pass with a chance below 1e-18, while units are worth at least this."""
    mean = season_gain_and_sales(season, unit_value)[1]
    return int(mean + 10 * np.sqrt(mean) + 30) if mean > 0 else 0


def season_gain_and_sales(season: Sequence[PeriodDemand], unit_value: float) -> tuple[float, float]:
    """Totals for a season in which every unit has the same value and stock never runs out."""
    totals = np.sum([period.gain_and_sales(np.array([unit_value])) for period in season], axis=0)
    return float(totals[0, 0]), float(totals[1, 0])


def _most_a_unit_is_worth(season: Sequence[PeriodDemand], salvage: float) -> float:
    """No unit is worth more than m + G(m), for any m from the salvage value up."""
    margin = season_gain_and_sales(season, salvage)[0]
    if margin == 0:
        return salvage
    while season_gain_and_sales(season, salvage + margin / 4)[0] <= margin / 4:
        margin /= 4
    return salvage + 2 * margin


def _integrate(
    period: PeriodDemand, closing: Floats, shares: Floats, limits: tuple[float, float]
) -> Floats:
    """Unit values with these rising shares of the period left, [shares, units]."""
    low, high = limits
    if high == low or not closing.size or not period.shoppers.any():
        return np.tile(closing, (len(shares), 1))
    gain = _tabulate_gain(period, low, high)

    # The unknowns are margins over salvage, which keeps their digits when salvage dwarfs them.
    def growth(_share: float, margins: Floats) -> Floats:
        gains: Floats = gain(margins)
        return np.diff(gains, prepend=0.0)

    # Each unit depends only on the one before, so the stiff solver's Jacobian has two diagonals.
    solution = solve_ivp(
        growth,
        (0.0, 1.0),
        closing - low,
        method="LSODA",
        t_eval=shares,
        lband=min(1, closing.size - 1),
        uband=0,
        rtol=tolerance(closing.size),
        atol=tolerance(closing.size) * (high - low) / 10,
    )
    if not solution.success:
        raise SellthroughError(f"The continuous-time model did not converge: {solution.message}")
    margins: Floats = solution.y.T
    return low + np.maximum(margins, 0.0)


def _tabulate_gain(period: PeriodDemand, low: float, high: float) -> CubicHermiteSpline:
    """G against the margin over `low`, as a spline refined until it is true to the tolerance.

    The integration then costs the same for 500 stores as for one, and solves for no price.
    """
    nodes = np.linspace(0, high - low, 17)
    gain, sales = period.gain_and_sales(low + nodes)
    midpoints = (nodes[:-1] + nodes[1:]) / 2
    half_width = np.diff(nodes) / 2
    for _ in range(_MOST_REFINEMENTS):
        true_gain, true_sales = period.gain_and_sales(low + midpoints)
        error = np.abs(CubicHermiteSpline(nodes, gain, -sales)(midpoints) - true_gain)
        nodes, order = np.unique(np.concatenate([nodes, midpoints]), return_index=True)
        gain, sales = np.append(gain, true_gain)[order], np.append(sales, true_sales)[order]
        coarse = error > _TABLE_TOLERANCE * (true_gain + (high - low) / 100)
        if not coarse.any():
            break
        half_width = np.tile(half_width[coarse] / 2, 2)
        midpoints = np.tile(midpoints[coarse], 2) + half_width * np.repeat([-1, 1], coarse.sum())
    return CubicHermiteSpline(nodes, gain, -sales)

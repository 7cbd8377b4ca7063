"""Holding today's prices, which no plan may do worse than without saying why.

Holding has a known value and a plan has a simulated one, so a plan can seem worse through luck.
It is then judged again, by what it earns over holding on the very same seasons.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.model.problem import Problem
from core.model.sizes import SizedStock
from core.model.zones import todays_prices
from core.policies.hold import HoldPolicy
from core.simulation.evaluate import Value
from core.simulation.simulator import simulate
from core.simulation.sized_worlds import SizedSeasons
from core.simulation.worlds import RandomSeasons, projection_of, seasons_for
from core.store.poisson import expected_sales
from core.store.sized import held_values_by_size
from core.transfers.parcels import Dispatch
from core.tuning import SIMULATION, TARGET

Seasons = RandomSeasons | SizedSeasons

AN_OVERRIDE = "an override"
_HALF_A_CENT, _ROUNDING = 0.005, 1e-7


class Verdict(NamedTuple):
    value: Value
    notes: list[str]
    holds: bool
    """Whether the plan is to be dropped for holding."""


class Holding:
    """A store with no price holds the one in `first_prices`, [stores]."""

    def __init__(self, problem: Problem, first_prices: Floats) -> None:
        today = todays_prices(problem)
        prices = np.where(np.isnan(today), first_prices, today)
        self.problem, self.policy = problem, HoldPolicy(problem, prices)
        if problem.is_plain:
            stock = problem.opening_stock()
            sales = expected_sales(self.policy.buyers_left[0], stock)
            values = (prices * sales + problem.salvage * (stock - sales))[:, None]
        else:
            on_hand, due, _ = SizedStock.opening(problem)
            values = held_values_by_size(problem, prices, on_hand[0], due[0])
        self.values: Floats = values  # [stores, sizes]
        self.value = float(values.sum(axis=1).sum())

    @cached_property
    def units(self) -> Floats:
        """The sales expected, [reviews, stores]."""
        return simulate(self.policy, projection_of(self.problem)).units

    def beats(self, value: float) -> bool:
        return value < self.value - _ROUNDING * abs(self.value)

    def floor(self, value: float) -> float:
        """`value`, or holding's where it falls short of that only by rounding."""
        return value if self.beats(value) else max(value, self.value)

    def covered_by(self, bound: float) -> float:
        """By size, holding's value is approximate, and may just pass a bound that it attains."""
        passes = not self.problem.is_plain and self.beats(bound) and not self.ruled_out_by(None)
        return self.value if passes else self.floor(bound)

    def ruled_out_by(self, dispatch: Dispatch | None) -> str | None:
        """What keeps a plan from holding, if anything does."""
        problem, most = self.problem, self.problem.rules.max_leftover
        if any(store.fixed_price not in (None, store.price) for store in problem.stores):
            return AN_OVERRIDE
        if (settled := problem.commitment) and (settled.for_target or settled.group):
            return "the budget's sell-through target" if settled.for_target else "its group"
        if most is not None:
            left = SizedStock.opening(problem).supply().sum() - self.units.sum()
            if left > max(most, TARGET.least_target):
                return "the sell-through target"
        if dispatch and dispatch.shipments:
            return "transfers that were chosen with the other products' or in review"
        return None

    def judge(
        self, value: Value, seasons: Seasons, seed: int, dispatch: Dispatch | None
    ) -> Verdict:
        """For a `value` that holding beats, from finished `seasons`, which are corrected too."""
        cause = self.ruled_out_by(dispatch)
        # An override's cost is the difference of two plain values on the same luck.
        if value.standard_error and cause != AN_OVERRIDE:
            value = self.on_the_same_luck(seasons, seed)
            short = self.value - value.mean
            if 0 < short <= SIMULATION.errors_of_luck * value.standard_error:
                weights = np.abs(self.values) + _ROUNDING
                _by_size(seasons)[...] += short * weights / weights.sum()
                note = (
                    f"The simulated value, {value.mean:,.2f}, fell short of holding by chance, and "
                    "is given as the value of holding."
                )
                lifted = Value(self.value, value.standard_error)
                return Verdict(lifted, [note] if short >= _HALF_A_CENT else [], holds=False)
        short = self.value - value.mean
        if cause or not self.beats(value.mean):
            return Verdict(value, below_holding(short, cause), holds=False)
        note = f"Prices and stock are held, since the policy's own plan expected {short:,.2f} less."
        return Verdict(value, [note] if short >= _HALF_A_CENT else [], holds=True)

    def on_the_same_luck(self, seasons: Seasons, seed: int) -> Value:
        """Take out of finished `seasons`, drawn from `seed`, the luck that holding has on them."""
        held = simulate(self.policy, seasons_for(self.policy, len(seasons.revenue), seed))
        _by_size(seasons)[...] += self.values - _by_size(held)
        return Value.of(seasons.revenue.sum(axis=1))


def below_holding(short: float, cause: str | None) -> list[str]:
    """The note for a plan that expects so much less than holding, if that shows in cents."""
    note = f"The plan expects {short:,.2f} less than holding today's prices, because of {cause}."
    return [note] if short >= _HALF_A_CENT else []


def _by_size(seasons: Seasons) -> Floats:
    """A view of the revenue, [paths, stores, sizes]."""
    if isinstance(seasons, SizedSeasons):
        return seasons.revenue_by_size
    return seasons.revenue[:, :, None]

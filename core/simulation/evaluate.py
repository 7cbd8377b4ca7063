"""The net revenue that a policy can expect: exact where that is cheap, otherwise simulated."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.model.decision import BatchPolicy, Policy
from core.simulation.batch import OneByOne, batched
from core.simulation.enumeration import enumerate_season
from core.simulation.paths import opening_action, simulate

PRECISION = 1e-3
_MOST_STATES = 150_000
_MOST_STATES_ONE_BY_ONE = 30_000
_FIRST_PATHS, _MOST_PATHS = 200, 4_000_000
_BATCH_CELLS = 40_000


@dataclass(frozen=True)
class Value:
    """Revenue and salvage, less the costs of transfers and price changes."""

    mean: float
    standard_error: float
    """0 if the mean is exact."""

    @classmethod
    def of(cls, revenues: Floats) -> "Value":
        return cls(float(revenues.mean()), float(revenues.std(ddof=1) / np.sqrt(len(revenues))))


def evaluate(policy: Policy, seed: int = 0, *, precision: float = PRECISION) -> Value:
    """A simulation runs until its standard error is at most `precision` times the mean.

    A mean so near zero that four million seasons are not enough is returned with the error it has.
    """
    known = exact_value(policy)
    if known is not None:
        return Value(known, 0.0)
    batch = batched(policy)
    affordable = _MOST_STATES_ONE_BY_ONE if isinstance(batch, OneByOne) else _MOST_STATES
    season = enumerate_season(batch, affordable)
    return Value(season.value, 0.0) if season else _simulated(batch, seed, precision)


def exact_value(policy: Policy) -> float | None:
    """The value that a policy found for itself in solving, if it has a method of this name."""
    value: float | None = getattr(policy, "exact_value", lambda: None)()
    return value


def _simulated(policy: BatchPolicy, seed: int, precision: float) -> Value:
    generator, opening = np.random.default_rng(seed), opening_action(policy)
    largest = max(_BATCH_CELLS // len(policy.problem.stores), 32)
    revenues, wanted = np.empty(0), _FIRST_PATHS
    while True:
        paths = simulate(policy, min(wanted, largest), generator, opening)
        revenues = np.append(revenues, paths.revenue.sum(axis=1))
        value = Value.of(revenues)
        aim = precision * abs(value.mean)
        if value.standard_error <= aim or len(revenues) >= _MOST_PATHS:
            return value
        needed = len(revenues) * (value.standard_error / max(aim, 1e-100)) ** 2
        wanted = int(min(1.1 * needed - len(revenues), largest)) + 32

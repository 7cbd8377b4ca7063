"""The net revenue that a policy can expect: exact where that is cheap, otherwise simulated."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.errors import SellthroughError
from core.model.policy import Policy
from core.simulation.enumeration import enumerate_season
from core.simulation.one_by_one import batched
from core.simulation.simulator import simulate
from core.simulation.worlds import seasons_for
from core.tuning import SIMULATION


@dataclass(frozen=True)
class Value:
    """Revenue and salvage, less the costs of transfers and price changes."""

    mean: float
    standard_error: float
    """0 if the mean is exact."""

    @classmethod
    def of(cls, revenues: Floats) -> "Value":
        """From the net revenues of independent seasons, [paths]."""
        return cls(float(revenues.mean()), float(revenues.std(ddof=1) / np.sqrt(len(revenues))))


def evaluate(policy: Policy, seed: int = 0, *, precision: float = 1e-3) -> Value:
    """The value of `policy`, any object with `problem` and `decide`, under that problem's demand.

    A simulation, drawn from `seed`, runs until its standard error is at most `precision` times the
    mean. A mean so near zero that four million seasons are too few comes with the error it has.
    """
    batch, size = batched(policy), SIMULATION
    if batch is not policy and not policy.problem.is_plain:
        raise SellthroughError(
            "With sizes, deliveries, transit or parcels, only a policy from solve can be evaluated."
        )
    if (known := batch.exact_value()) is not None:
        return Value(known, 0.0)
    most_states = size.most_states if batch is policy else size.most_states_one_by_one
    if batch.problem.is_plain and (season := enumerate_season(batch, most_states)):
        return Value(season.value, 0.0)

    random, revenues, wanted = np.random.default_rng(seed), np.empty(0), size.first_paths
    largest = max(size.batch_cells // len(batch.problem.stores), 32)
    while True:
        seasons = simulate(batch, seasons_for(batch, min(wanted, largest), random))
        revenues = np.append(revenues, seasons.revenue.sum(axis=1))
        value = Value.of(revenues)
        aim = precision * abs(value.mean)
        if value.standard_error <= aim or len(revenues) >= size.most_paths:
            return value
        needed = len(revenues) * (value.standard_error / max(aim, 1e-100)) ** 2
        wanted = int(min(1.1 * needed - len(revenues), largest)) + 32

"""How far a style's true demand may be from its problem's, in a form small enough to store."""

from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from core.arrays import Floats, Ints
from core.model.problem import NonNegative, Positive, Problem

MOST_ERROR = 3.0  # in a log, where a curve runs far beyond any price seen


class Bursts(BaseModel):
    """The fit's bursts after a cut. A problem has them for prices set at its first review, and so
    gives a later cut only what would be left of such a burst by then.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    strength: list[float]
    retention: list[Annotated[float, Field(gt=0, lt=1)]]
    regular_price: Positive
    shape: Positive


class Uncertainty(BaseModel):
    """An error in what products share does not average out over a chain, so it is kept draw by
    draw, and draw n of every style in a run has the same shared error. A store's own error does
    average out, so only its size is kept.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    level: list[list[float]]
    """[pairs, periods]: the error in the log of the style's demand at today's prices."""
    response: list[float]
    """[pairs]: the error in what a change of price adds to that log, as a share of it."""
    level_shift: list[float] | float = 0
    response_shift: float = 0
    """Where those errors are centred, since the fit is drawn towards what it assumes."""
    store_level: NonNegative = 0
    store_response: NonNegative = 0
    size_level: NonNegative = 0
    """Standard deviations of the same errors: of a store's own, and of a size's in a store."""
    stock_weight: NonNegative = 0
    """The share of a store's `log_shortage` that is an error in its demand, beside its own."""
    dispersion: NonNegative = 0
    """A store's demand in a period has variance mean + dispersion * mean ** 2."""
    bursts: Bursts | None = None

    def draws(self) -> tuple[Floats, Floats]:
        """`level` and `response`, each followed by its opposite. But for the shifts, the mean
        demand at today's prices is the problem's.
        """
        level, response = (
            np.concatenate([part, -part]) for part in map(np.array, (self.level, self.response))
        )
        level -= np.log(np.exp(level).mean(axis=0))
        return level + self.level_shift, response + self.response_shift


def log_shortage(problem: Problem, shares: Floats) -> Floats:
    """How far each store's share of the demand passes its share of the supply, [stores], about a
    mean of 0. Whoever placed the stock may have known something of the demand, which the fit does
    not use.
    """
    shortage = np.log(shares / (supply_of(problem) + 0.5))
    return np.asarray(shortage - shortage @ shares)


def supply_of(problem: Problem) -> Ints:
    """Each store's stock, with its deliveries."""
    supply = problem.opening_stock()
    for place, store in enumerate(problem.stores):
        for due in store.deliveries:
            supply[place] += due.units
    return supply

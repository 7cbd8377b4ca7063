"""How far a style's true demand may be from its problem's, in a form small enough to store."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from core.arrays import Floats
from core.model.problem import NonNegative, Problem

MOST_ERROR = 3.0  # in a log, where a curve runs far beyond any price seen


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
    store_level: NonNegative = 0
    store_response: NonNegative = 0
    size_level: NonNegative = 0
    """Standard deviations of the same errors: of a store's own, and of a size's in a store."""
    stock_weight: NonNegative = 0
    """The share of a store's `log_shortage` that is an error in its demand, beside its own."""
    dispersion: NonNegative = 0
    """A store's demand in a period has variance mean + dispersion * mean ** 2."""

    def draws(self) -> tuple[Floats, Floats]:
        """`level` and `response`, each followed by its opposite. The levels are then shifted, so
        that the mean demand at today's prices is the problem's.
        """
        level, response = (np.r_[part, np.negative(part)] for part in (self.level, self.response))
        return level - np.log(np.exp(level).mean(axis=0)), response


def log_shortage(problem: Problem, shares: Floats) -> Floats:
    """How far each store's share of the demand passes its share of the supply, [stores], about a
    mean of 0. Whoever placed the stock knew something of the demand, which the fit does not use.
    """
    supply = [store.stock + sum(due.units for due in store.deliveries) for store in problem.stores]
    shortage = np.log(shares / (np.array(supply) + 0.5))
    return np.asarray(shortage - shortage @ shares)

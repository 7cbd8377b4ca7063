"""Climbing the objective, for a chain's sample of products or for one product.

The objective is the log probability of the sales and of the variances, with all the other
parameters integrated out by Laplace's approximation. `find_mode` evaluates it for given variances,
and `maximise_evidence` moves the variances. Both take only steps that gain, and both stop on a
test of convergence or raise `NotConverged`.
"""

from collections.abc import Callable
from typing import Protocol, Self, TypeVar

import numpy as np

from core.demand.assumptions import Tolerances

_SUFFICIENT = 0.01  # the share of the gain promised that a step must deliver: Armijo's rule
_SHORTER_TRIES = 1.0, 0.3


class NotConverged(ArithmeticError):
    """A climb gave up before its test of convergence was met."""


NUMERICAL_FAULTS = ArithmeticError, np.linalg.LinAlgError


class Fit(Protocol):
    """Parameters and variances, with the objective there."""

    @property
    def products(self) -> int: ...

    @property
    def log_posterior(self) -> float: ...

    def log_evidence(self) -> float: ...

    def newton_step(self) -> tuple[Callable[[float], Self], float]:
        """The fit after any share of a Newton step, and the gain that the whole step promises."""
        ...

    def variance_step(self) -> Callable[[float], Self]:
        """The fit after any share of a step in the variances. It has yet to find its mode."""
        ...


SomeFit = TypeVar("SomeFit", bound=Fit)


def find_mode(fit: SomeFit, tolerances: Tolerances) -> tuple[SomeFit, float]:
    """The posterior mode by Newton's method with a line search, and the log evidence there."""
    for _ in range(tolerances.newton_steps):
        after, promised = fit.newton_step()
        if promised < tolerances.mode_gain * fit.products:
            return fit, fit.log_evidence() + promised
        for size in (0.5**n for n in range(tolerances.halvings)):
            trial = after(size)
            if trial.log_posterior > fit.log_posterior + _SUFFICIENT * size * min(promised, 1):
                break
        else:
            raise NotConverged("no step along Newton's direction gains")
        fit = trial
    raise NotConverged(f"the mode was not reached in {tolerances.newton_steps} steps")


def maximise_evidence(fit: SomeFit, value: float, tolerances: Tolerances) -> tuple[SomeFit, float]:
    """From a mode and its log evidence, move the variances until a round gains next to nothing."""
    for _ in range(tolerances.rounds):
        after, before = fit.variance_step(), value
        for size in _SHORTER_TRIES:
            trial, trial_value = find_mode(after(size), tolerances)
            if trial_value > value:
                fit, value = trial, trial_value
                break
        if value - before < tolerances.evidence_gain * fit.products:
            return fit, value
    raise NotConverged(f"the variances had not settled after {tolerances.rounds} rounds")

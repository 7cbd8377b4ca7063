"""The variances of the hierarchy, which set the strength of pooling, and how they are learned.

Each variance v has a first guess g that counts as w observations. Its log prior is
-w / 2 * (log(v / g) + g / v). MacKay's rule then points to a better value:

    v = (sum of squared estimates + w * g) / (number of well-measured estimates + w)

A product's own *scales* multiply the chain's variances, and have the same prior about 1. That makes
its departures Student's t, so one odd product or week is put down to itself.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats
from core.demand.terms import Terms

NIL = 1e-9  # the variance of a term that is held at its mean


@dataclass(frozen=True)
class _Positive:
    """Arrays of positive figures, which move by factors."""

    def towards(self, other: Self, step: float, most_factor: float) -> Self:
        """Go the share `step` of the way to `other`, in logs, but by at most `most_factor`."""
        pairs = zip(self.arrays(), other.arrays(), strict=True)
        return type(self)(
            *(now * (new / now).clip(1 / most_factor, most_factor) ** step for now, new in pairs)
        )

    def arrays(self) -> list[Floats]:
        return list(vars(self).values())


@dataclass(frozen=True)
class Variances(_Positive):
    category: Floats  # [terms]
    product: Floats  # [terms]
    pair: Floats  # [store terms]
    drift: Floats  # [drift kernels]
    luck: Floats  # [2] in any week, and for each unit of a campaign squared
    calendar: Floats  # [calendar kernels]
    dispersion: Floats  # [1]

    @classmethod
    def guessed(cls, terms: Terms) -> Self:
        assumed = terms.assumed
        priors = [getattr(assumed, name) for name in terms.names]
        deviations = (
            [prior.category for prior in priors],
            [prior.product for prior in priors],
            [getattr(assumed, name).pair for name in terms.store_names],
            assumed.drift,
            [assumed.week_noise, assumed.campaign_noise],
            assumed.calendar,
        )
        squares = [np.maximum(np.square(deviation), NIL) for deviation in deviations]
        return cls(*[*squares, np.array([assumed.dispersion])])

    def log_prior(self, guess: Self, weight: float) -> float:
        pairs = zip(self.arrays(), guess.arrays(), strict=True)
        return sum(_log_prior(variance / guessed, weight) for variance, guessed in pairs)

    def of_luck(self, campaign: Floats) -> Floats:
        """The variance of a product's luck in weeks with these campaigns."""
        return np.asarray(self.luck[0] + self.luck[1] * campaign**2)


@dataclass(frozen=True)
class Scales(_Positive):
    terms: Floats  # [products, terms]
    drift: Floats  # [products, 1]
    luck: Floats  # [products, weeks]
    dispersion: Floats  # [products, 1]

    @classmethod
    def ones(cls, products: int, terms: int, weeks: int) -> Self:
        return cls(
            np.ones((products, terms)),
            np.ones((products, 1)),
            np.ones((products, weeks)),
            np.ones((products, 1)),
        )

    def log_prior(self, tails: float) -> float:
        return sum(_log_prior(scale, tails) for scale in self.arrays())


def evidence(variance: Floats, gradient_squared: Floats, information: Floats) -> Floats:
    """The squared estimate, and how well it is measured from 0 to 1, [2, ...].

    The arguments are of an effect with this prior variance, and of the log evidence in its mean.
    """
    return np.array([variance**2 * gradient_squared, np.maximum(variance * information, 0)])


def mackay(found: Floats, guess: Floats | float, weight: float) -> Floats:
    """The variance that the evidence `found`, [2, ...], points to."""
    return np.asarray((found[0] + weight * guess) / (found[1] + weight))


def _log_prior(ratio: Floats, weight: float) -> float:
    return -weight / 2 * float((np.log(ratio) + 1 / ratio - 1).sum())

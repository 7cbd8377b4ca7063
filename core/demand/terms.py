"""The terms of the demand model, and where each sits in the arrays.

A product's log demand in a store and period is

    path(week) + store level + store drift * recency + sum of response * feature

The *responses* are to price (the elasticity), to each covariate, to a recent cut (the two bursts)
and to low stock or, for a style with sizes, to a broken range. The *path* is the product's log
demand in each week, at its regular price and in an average store:

    path = level + fade * age + bends(age) + harmonics + the chain's calendar + drift + luck

The responses and the path's coefficients are the *terms*. Each is the chain's value, plus the
category's departure, plus the product's. A staple, whose launch is not on record, has a slight
trend in place of the fade and its bends. Weeks count from the as-of date: -1 is the last one seen.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.assumptions import Assumptions
from core.demand.data import WEEK

ELASTICITY = 0  # among the terms
STORE_LEVEL = 0  # among the store terms
BROKEN_RANGE = -2  # among the features or the responses, if there are sizes

_YEAR_WEEKS = 365.25 / WEEK


@dataclass(frozen=True)
class Terms:
    """The features run: store level, store drifts, elasticity, covariates, bursts, a broken
    range if any product has sizes, and low stock.

    The store terms multiply the first of those, and the responses the last. Both include the
    elasticity and the covariates.
    """

    as_of: int
    covariates: int
    seasonal: bool
    ageing: bool
    assumed: Assumptions
    sized: bool = False

    @property
    def optional(self) -> list[str]:
        """The responses that may be nil."""
        return ["short_burst", "long_burst", *["broken_range"] * self.sized, "low_stock"]

    @cached_property
    def names(self) -> list[str]:
        """Each term's field in `Assumptions`."""
        responses = ["elasticity", *["covariate"] * self.covariates, *self.optional]
        bends, harmonics = len(self.assumed.bend_weeks), 2 * self.assumed.harmonics * self.seasonal
        return [*responses, "level", "fade", "trend", *["bend"] * bends, *["harmonic"] * harmonics]

    @cached_property
    def store_names(self) -> list[str]:
        """Each store term's field in `Assumptions`."""
        drifts = ["store_drift"] * len(self.assumed.store_drift_weeks)
        return ["store_level", *drifts, "store_elasticity", *["store_covariate"] * self.covariates]

    @cached_property
    def responses(self) -> int:
        """How many of the terms are responses. The level is the next."""
        return 1 + self.covariates + len(self.optional)

    @cached_property
    def first_response(self) -> int:
        """Where the responses begin among the features: the elasticity's place."""
        return 1 + len(self.assumed.store_drift_weeks)

    @property
    def covariate_features(self) -> slice:
        return slice(self.first_response + 1, len(self.store_names))

    @property
    def bursts(self) -> slice:
        """The bursts' places among the features."""
        return slice(len(self.store_names), len(self.store_names) + 2)

    @cached_property
    def price_responses(self) -> Flags:
        """[responses]: the elasticity and the bursts, which add up in the week of a cut."""
        return self.named("elasticity", "short_burst", "long_burst")[: self.responses]

    def named(self, *names: str) -> Flags:
        """Which terms have one of these names, [terms]."""
        return np.array([name in names for name in self.names])

    def coefficients(self, own: Floats, local: Floats) -> Floats:
        """What multiplies each feature, [..., stores, features].

        `own` is [..., responses + weeks] and `local` is [..., stores, store terms].
        """
        total = np.zeros((*local.shape[:-1], self.first_response + self.responses))
        total[..., : local.shape[-1]] = local
        total[..., self.first_response :] += own[..., None, : self.responses]
        return total

    def week(self, day: Ints, days: Ints) -> Ints:
        """The week that holds each period's middle."""
        return (2 * (day - self.as_of) + days) // (2 * WEEK)

    def path_design(self, weeks: Ints, launch: int, staple: bool) -> Floats:
        """What one unit of each term adds to the path in each week, [weeks, terms]."""
        middle = self.as_of / WEEK + weeks[:, None] + 0.5
        age = np.clip(middle - launch / WEEK, 0, self.assumed.fading_weeks) * self.ageing
        bends = np.array(self.assumed.bend_weeks)
        orders = np.arange(1, self.assumed.harmonics * self.seasonal + 1)
        turn = 2 * np.pi * middle / _YEAR_WEEKS * orders
        columns = [
            np.zeros((len(weeks), self.responses)),
            np.ones_like(age),
            age * (not staple),
            age * staple,
            np.maximum(age - bends, 0) / np.sqrt(bends) * (not staple),
            np.cos(turn) / orders,
            np.sin(turn) / orders,
        ]
        return np.hstack(columns)

    def recency(self, weeks: Ints) -> Floats:
        """How much of a store's recent drift applies in each week, [..., drifts, weeks]."""
        memory = np.array(self.assumed.store_drift_weeks)[:, None]
        return np.asarray(np.exp(np.minimum(weeks + 1, 0)[..., None, :] / memory))

    def low_stock(self, stock: Floats) -> Floats:
        """Far below 0 with few units on hand; 0 with plenty, or with an unknown number.

        As stock runs down, sizes and colours go missing and the rest sell more slowly.
        """
        return np.asarray(-np.fmax(np.log1p(self.assumed.range_units / (stock + 1)), 0))

    def campaign(self, discount: Floats, covariates: Floats) -> Floats:
        """How hard a product is promoted, from its log discount and [..., covariates]."""
        by_covariates = self.assumed.covariate_as_discount * np.abs(covariates).sum(axis=-1)
        return np.asarray(np.maximum(discount, 0) + by_covariates)

    def drift_kernels(self, rows: Ints, columns: Ints) -> Floats:
        """Correlations between weeks of a product's drift, [kernels, rows, columns]."""
        apart = np.abs(rows[:, None] - columns)
        return np.array([np.exp(-apart / w) * self.ageing for w in self.assumed.drift_weeks])

    def calendar_kernels(self, rows: Ints, columns: Ints) -> Floats:
        """The same for what all products share, such as weather and holidays."""
        apart = np.abs(rows[:, None] - columns)
        drift = np.exp(-apart / self.assumed.calendar_weeks) * self.ageing
        return np.array([apart == 0, drift, (apart % 52 == 0) * self.seasonal])

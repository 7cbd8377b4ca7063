"""The terms of the model, and how much each may vary at each level of the hierarchy.

A product's log demand in week t, at its reference price and in an average store, is

    level + fade * age + bends(age) + harmonics(t) + the chain's calendar(t) + its own drift(t)

Those coefficients, with log elasticity, the shape and the covariates' effects, are its *terms*.
Each term is the chain's value plus the category's departure plus the product's. Each store then
departs from its product in a few *store terms*: level, elasticity (by a share of the product's),
recent drift and covariates. A staple, whose launch is not on record, has a slight trend in place of
the fade and its bends. Weeks count from the as-of date, so week -1 is the last one seen.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Floats, Ints
from core.demand.data import WEEK
from core.demand.response import free_from

ELASTICITY, SHAPE = 0, 1
STORE_LEVEL, STORE_ELASTICITY = 0, 1

_YEAR_WEEKS = 365.25 / WEEK
_OLDEST = 52.0  # past a year a product drifts, but no longer fades
_BENDS = np.array([2.0, 4.0, 8.0, 13.0, 26.0])
_HARMONICS = np.array([1.0, 2.0, 3.0])
_STORE_MEMORY_WEEKS = np.array([6.0, 26.0])
_DRIFT_WEEKS = 4.0, 40.0
_CHAIN_DRIFT_WEEKS = 13.0
_PUSH_OF_COVARIATE = 0.15

# What is assumed before any data: a fashion product's response, which sales soon overrule.
_ASSUMED_ELASTICITY, _ASSUMED_SHAPE = 2.0, 2.0

# First guesses at standard deviations. They count as a few observations when the spread is learned.
_TERM_SPREADS = {  # chain, category, product
    "elasticity": (0.6, 0.25, 0.2),
    "shape": (1.0, 0.3, 0.2),
    "covariate": (0.5, 0.15, 0.15),
    "level": (4.0, 0.7, 0.7),
    "fade": (0.05, 0.01, 0.015),
    "trend": (0.005, 0.002, 0.002),
    "bends": (0.03, 0.02, 0.01),
    "harmonics": (0.07, 0.05, 0.02),
}
_STORE_SPREADS = {  # a store over all its products, a store for one product
    "level": (0.5, 0.3),
    "elasticity": (0.15, 0.1),
    "drift": (0.05, 0.1),
    "covariate": (0.05, 0.1),
}
_DRIFT_SPREADS = 0.05, 0.05, 0.1, 0.3  # one week, weeks, months, a push
_CALENDAR_SPREADS = 0.03, 0.05, 0.03  # one week, months, the same week each year


def push(log_discount: Floats, covariates: Floats) -> Floats:
    """How hard a product is pushed by a cut below its regular price and by covariates, in logs.

    No two campaigns work equally well, so the harder the push, the less a week says of the level.
    """
    by_covariates = _PUSH_OF_COVARIATE * np.abs(covariates).sum(axis=-1)
    return np.asarray(np.maximum(-log_discount, 0) + by_covariates)


@dataclass(frozen=True)
class Spreads:
    """Variances: the strengths of pooling. The smaller one is, the more is borrowed."""

    chain: Floats  # [terms]
    category: Floats  # [terms]
    product: Floats  # [terms]
    store: Floats  # [store terms]
    pair: Floats  # [store terms]
    drift: Floats  # [drift kernels + 1] the last is for pushes
    calendar: Floats  # [calendar kernels]


@dataclass(frozen=True)
class Basis:
    as_of: int
    covariates: int
    seasonal: bool
    ageing: bool

    @property
    def responses(self) -> int:
        """How many terms come before those that depend on the week; the level is the next."""
        return 2 + self.covariates

    @cached_property
    def term_names(self) -> list[str]:
        names = (
            ["elasticity", "shape"] + ["covariate"] * self.covariates + ["level", "fade", "trend"]
        )
        return names + ["bends"] * len(_BENDS) + ["harmonics"] * (2 * len(_HARMONICS))

    @cached_property
    def store_term_names(self) -> list[str]:
        drifts = ["drift"] * len(_STORE_MEMORY_WEEKS)
        return ["level", "elasticity", *drifts] + ["covariate"] * self.covariates

    def assumed_terms(self) -> Floats:
        terms = np.zeros(len(self.term_names))
        terms[ELASTICITY], terms[SHAPE] = np.log(_ASSUMED_ELASTICITY), free_from(_ASSUMED_SHAPE)
        return terms

    def assumed_spreads(self) -> Spreads:
        chain, category, product = np.array([_TERM_SPREADS[n] for n in self.term_names]).T ** 2
        store, pair = np.array([_STORE_SPREADS[n] for n in self.store_term_names]).T ** 2
        drift, calendar = np.square(_DRIFT_SPREADS), np.square(_CALENDAR_SPREADS)
        return Spreads(chain, category, product, store, pair, drift, calendar)

    def week(self, day: Ints, days: Ints) -> Ints:
        """The week that holds each period's middle."""
        return (2 * (day - self.as_of) + days) // (2 * WEEK)

    def week_terms(self, weeks: Ints, launch: int, staple: bool) -> Floats:
        """What each term adds to log demand in each week, per unit, [weeks, terms]."""
        middle = self.as_of / WEEK + weeks[:, None] + 0.5
        age = np.clip(middle - launch / WEEK, 0, _OLDEST) * self.ageing
        turn = 2 * np.pi * middle / _YEAR_WEEKS * _HARMONICS
        columns = [
            np.zeros((len(weeks), self.responses)),
            np.ones_like(age),
            age * (not staple),
            age * staple,
            np.minimum(age, _BENDS) / np.sqrt(_BENDS) * (not staple),
            np.cos(turn) / _HARMONICS * self.seasonal,
            np.sin(turn) / _HARMONICS * self.seasonal,
        ]
        return np.hstack(columns)

    def recency(self, weeks: Ints) -> Floats:
        """How much of a store's recent drift applies in each week, [drifts, weeks]."""
        return np.asarray(np.exp(np.minimum(weeks + 1, 0) / _STORE_MEMORY_WEEKS[:, None]))

    def drift_kernels(self, rows: Ints, columns: Ints) -> Floats:
        """Correlations between weeks of a product's own departures, [kernels, rows, columns]."""
        apart = np.abs(rows[:, None] - columns)
        return np.stack([apart == 0, *(np.exp(-apart / w) * self.ageing for w in _DRIFT_WEEKS)])

    def calendar_kernels(self, rows: Ints, columns: Ints) -> Floats:
        """The same for what all products share, such as weather and holidays."""
        apart = np.abs(rows[:, None] - columns)
        drift = np.exp(-apart / _CHAIN_DRIFT_WEEKS) * self.ageing
        return np.stack([apart == 0, drift, (apart % 52 == 0) * self.seasonal])

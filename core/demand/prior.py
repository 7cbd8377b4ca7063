"""What the rest of the chain says about a product before its own sales are read."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.arrowhead import combined, square_root
from core.demand.size_curves import SizePrior
from core.demand.terms import Terms
from core.demand.trading import Trading
from core.demand.variances import Variances


class Health(NamedTuple):
    """How the chain's fit went. `notes` are sentences for the analyst."""

    plain: bool  # the full model failed, so the strength of pooling is assumed
    elasticity: float  # the chain's, over a cut of 40% and its first six weeks
    notes: tuple[str, ...]


class Category(NamedTuple):
    """The terms of a category's typical product.

    Their error is `coupling` times that of the shared vector, plus an error of their own.
    """

    terms: Floats  # [terms]
    coupling: Floats  # [terms, terms + weeks]
    own_covariance: Floats  # [terms, terms]


@dataclass(frozen=True, eq=False)
class Prior:
    trading: Trading
    terms: Terms
    shape: float
    shape_error: float  # the standard deviation of its log
    clustering: float
    nil: Flags  # [terms] those that the sales showed no need of
    variances: Variances
    weeks: Ints  # the calendar's, consecutive
    shared: Floats  # [terms + weeks] the chain's terms, then the calendar
    covariance: Floats  # of `shared`
    categories: Mapping[str | None, Category]
    store_terms: Floats  # [stores, store terms]
    store_variance: Floats  # [stores, store terms] of the error in those
    health: Health
    sizes: SizePrior
    insight: float  # how far stock was placed by what each store would sell: 0 is not, 1 is fully

    def category(self, name: str | None) -> Category:
        """One that has not been seen is like the chain."""
        if name in self.categories:
            return self.categories[name]
        n = len(self.terms.names)
        return Category(self.shared[:n], np.eye(n, len(self.shared)), np.zeros((n, n)))

    def term_variance(self, category: str | None) -> Floats:
        """How far a product may be from its category: further, if that has not been seen."""
        return self.variances.product + self.variances.category * (category not in self.categories)

    def calendar_covariance(self, rows: Ints, columns: Ints) -> Floats:
        kernels = self.terms.calendar_kernels(rows, columns)
        return combined(self.variances.calendar, kernels)

    def calendar_design(self, weeks: Ints) -> Floats:
        """[weeks, terms + weeks]: the calendar expected in any week, from the shared vector."""
        weights = self.calendar_covariance(weeks, self.weeks) @ self._calendar_precision
        return np.hstack([np.zeros((len(weeks), len(self.terms.names))), weights])

    def calendar(self, weeks: Ints) -> Floats:
        """What each week adds to the log demand of every product."""
        return np.asarray(self.calendar_covariance(weeks, self.weeks) @ self._calendar_weights)

    @cached_property
    def shrinkage(self) -> Floats:
        """How far `shared` would move if the priors of the chain's terms were `wider_priors` times
        as wide. The posterior is taken as normal. The optional terms keep theirs, and so does the
        level, whose prior is all but flat.
        """
        terms, assumed = self.terms, self.terms.assumed
        precision, mean = np.zeros((2, len(self.shared)))
        for place in np.flatnonzero(~terms.named("level", *terms.optional)):
            term = getattr(assumed, terms.names[place])
            precision[place], mean[place] = term.chain**-2, term.mean
        released = self.covariance * precision * (1 - assumed.wider_priors**-2)
        return np.asarray(
            np.linalg.solve(np.eye(len(mean)) - released, released @ (self.shared - mean))
        )

    @cached_property
    def covariance_root(self) -> Floats:
        return square_root(self.covariance)

    @cached_property
    def _calendar_precision(self) -> Floats:
        return np.asarray(np.linalg.inv(self.calendar_covariance(self.weeks, self.weeks)))

    @cached_property
    def _calendar_weights(self) -> Floats:
        return np.asarray(self._calendar_precision @ self.shared[len(self.terms.names) :])

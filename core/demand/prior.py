"""What the rest of the chain says about a product before its own sales are read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.demand.basis import Basis, Spreads
from core.demand.trading import Trading


class Belief(NamedTuple):
    """The terms of a category's typical product, and how uncertain they are."""

    mean: Floats
    covariance: Floats


@dataclass(frozen=True)
class Prior:
    trading: Trading
    basis: Basis
    spreads: Spreads
    dispersion: float
    clustering: float  # how much stores' errors in one week move together; see `ProductFit`
    chain: Belief
    categories: Mapping[str | None, Belief]
    store_terms: Floats  # [stores, store terms]
    store_doubt: Floats  # [stores, store terms] the variance of those
    calendar_weeks: Ints
    calendar_weights: Floats  # [weeks] kernel weights, from which any week's effect follows

    def belief(self, category: str | None) -> Belief:
        return self.categories.get(category, self.chain)

    def term_variance(self, category: str | None) -> Floats:
        """How far a product may be from `belief`: further, if its category has not been seen."""
        unseen = category not in self.categories
        return self.spreads.product + self.spreads.category * unseen

    def calendar(self, weeks: Ints) -> Floats:
        """What the week adds to the log demand of every product."""
        kernels = self.basis.calendar_kernels(weeks, self.calendar_weeks)
        return np.asarray(self.spreads.calendar @ (kernels @ self.calendar_weights))

    def calendar_doubt(self, weeks: Ints) -> Floats:
        """The variance of `calendar` in weeks to come, given the last week seen."""
        last = self.calendar_weeks[-1:]
        correlation = self.basis.calendar_kernels(weeks, last)[:, :, 0]
        active = self.basis.calendar_kernels(last, last)[:, :, 0]
        return np.asarray(self.spreads.calendar @ (active - correlation**2)) * (weeks > last)

"""What an analyst can tell the estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from core.arrays import Flags, Floats
from core.demand.assumptions import Assumptions, Tolerances

PROMOTION = "promotion"


@dataclass(frozen=True)
class OwnParameters:
    """An analyst's figures for one product. What is left out is still fitted.

    The price response is either `elasticity` at the list price or `scale`, each with `shape`.
    `arrival_rate`, in shoppers a store a week, then replaces the fit altogether.
    """

    shape: float
    scale: float | None = None
    elasticity: float | None = None
    arrival_rate: float | None = None


@dataclass(frozen=True)
class Event:
    """Covariate values planned from `start` to `end`, inclusive.

    It covers the products named and the categories named, or everything if none is.
    """

    start: int
    end: int
    values: Mapping[str, float]
    products: frozenset[str] = frozenset()
    categories: frozenset[str] = frozenset()

    def covers(self, product_id: str, category: str | None) -> bool:
        everything = not self.products and not self.categories
        return everything or product_id in self.products or category in self.categories


@dataclass(frozen=True)
class DemandSettings:
    covariates: tuple[str, ...] = (PROMOTION,)
    history_weeks: int = 104
    own: Mapping[str, OwnParameters] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    ageing: bool = True  # off only to measure what the age terms are worth
    assumptions: Assumptions = field(default_factory=Assumptions)
    tolerances: Tolerances = field(default_factory=Tolerances)

    def promoted(self, covariates: Floats) -> Flags:
        """Which rows were promotions, from their covariates [rows, covariates]."""
        if PROMOTION not in self.covariates:
            return np.zeros(len(covariates), dtype=bool)
        return covariates[:, self.covariates.index(PROMOTION)] > 0

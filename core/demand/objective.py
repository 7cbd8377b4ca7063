"""One block's part of the objective: its sales' likelihood, and its products' priors.

A product's `own` vector is its responses followed by its path, [responses + weeks]. Its `local`
terms are its stores' departures, [stores, store terms]. Both have normal priors, and log demand is
linear in both, so the log posterior is concave and has one mode.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.demand.arrowhead import Arrowhead, combined, diagonals, invert, times
from core.demand.block import Block
from core.demand.terms import STORE_LEVEL
from core.demand.threads import unlocked_cached_property
from core.demand.variances import Scales, Variances


class Point(NamedTuple):
    own: Floats  # [products, responses + weeks]
    local: Floats  # [products, stores, store terms]

    def plus(self, step: "Point", size: float = 1.0) -> "Point":
        return Point(self.own + size * step.own, self.local + size * step.local)


@dataclass(frozen=True)
class BlockModel:
    """A block under given variances."""

    block: Block
    shape: float
    clustering: float
    variances: Variances
    scales: Scales
    term_variance: Floats  # [products, terms] before the scales
    local_mean: Floats  # [products, stores, store terms]
    local_variance: Floats  # the same, or [store terms]

    @unlocked_cached_property
    def own_prior(self) -> tuple[Floats, Floats]:
        """The prior precision of the own vectors, and the log determinant of their covariance."""
        block, n = self.block, self.block.terms.responses
        weighted = block.design * (self.term_variance * self.scales.terms)[:, None]
        covariance = weighted @ block.design.mT
        drift = combined(self.variances.drift, block.kernels)
        covariance[:, n:, n:] += self.scales.drift[..., None] * drift
        diagonals(covariance)[:, n:] += self.scales.luck * self.variances.of_luck(block.campaign)
        return invert(covariance)

    @unlocked_cached_property
    def local_log_determinant(self) -> Floats:
        """Of the prior covariance of all a product's local terms, [products]."""
        logs = np.log(self.local_variance) + np.zeros(self.local_mean.shape)
        return np.asarray(logs.sum(axis=(1, 2)))

    @unlocked_cached_property
    def design_effect(self) -> Floats:
        """What each product's evidence is divided by, as in a clustered survey, [products].

        Stores that run one campaign err together, so a hundred of them in one week are not a
        hundred trials of its price.
        """
        return 1 + self.clustering * self.block.other_stores

    @property
    def dispersion(self) -> Floats:
        """[products]"""
        return self.variances.dispersion * self.scales.dispersion[:, 0]

    def log_mean(self, point: Point) -> Floats:
        """Of each cell's demand."""
        return self.block.log_lift(*point, self.shape) + self.block.log_trade

    def start(self, mean: Floats) -> Point:
        """The prior mean, scaled to the totals of each product, its stores and its weeks."""
        block, point = self.block, Point(mean.copy(), self.local_mean.copy())
        observed = block.observed
        expected = np.exp(self.log_mean(point)) * observed.on_sale
        totals = observed.units.sum(axis=(1, 2)) + 0.5, expected.sum(axis=(1, 2))
        level = np.divide(*totals, out=np.ones(len(mean)), where=totals[1] > 0)[:, None]
        by_store = (observed.units.sum(axis=2) + 3) / (level * expected.sum(axis=2) + 3)
        expected *= (level * by_store)[..., None]
        sold, due = (block.by_week(table.sum(axis=1)) for table in (observed.units, expected))
        point.local[..., STORE_LEVEL] += np.log(by_store)
        point.own[:, block.terms.responses :] += np.log(level * (sold + 10) / (due + 10))
        return point


class BlockFit:
    """A block's model at one point, with `mean` as the prior mean of its own vectors."""

    def __init__(self, model: BlockModel, point: Point, mean: Floats) -> None:
        self.model, self.block, self.point = model, model.block, point
        self.precision = model.own_prior[0]
        self.log_mean = model.log_mean(point)
        self.likelihood = self.block.observed.likelihood(self.log_mean, model.dispersion)
        away, local_away = point.own - mean, point.local - model.local_mean
        # The gradients of the log prior in its means, which at the mode are those of the evidence.
        self.gradient = times(self.precision, away)
        self.local_gradient = local_away / model.local_variance
        of_stores = self.likelihood.total - (local_away * self.local_gradient).sum(axis=(1, 2)) / 2
        self.weight = 1 / self.model.design_effect
        self.log_posterior = float(self.weight @ of_stores - np.vdot(away, self.gradient) / 2)

    @unlocked_cached_property
    def hessian(self) -> Arrowhead:
        """The negated Hessian of the log posterior, times the design effect."""
        blocks, cross, corner = self.block.curvature(self.likelihood.weight, self.model.shape)
        corner += self.precision * self.model.design_effect[:, None, None]
        diagonals(blocks)[:] += 1 / self.model.local_variance
        return Arrowhead(blocks, cross, corner)

    @unlocked_cached_property
    def covariance(self) -> Floats:
        """The posterior covariance of the own vectors, given their prior mean."""
        return self.hessian.covariance * self.model.design_effect[:, None, None]

    @unlocked_cached_property
    def information(self) -> Floats:
        """The negated Hessian of the log evidence in the prior mean, [products, own, own]."""
        return np.asarray(self.precision - self.precision @ self.covariance @ self.precision)

    @unlocked_cached_property
    def local_variance(self) -> Floats:
        """The posterior variance of the local terms, [products, stores, store terms]."""
        return self.hessian.local_variance(self.covariance)

    @unlocked_cached_property
    def local_information(self) -> Floats:
        """The same as `information`, for each store's terms, if the own vectors were known."""
        precision = 1 / self.model.variances.pair
        taken = self.hessian.block_inverse * np.outer(precision, precision)
        return np.asarray((np.diag(precision) - taken) * self.weight[:, None, None, None])

    def log_volume(self) -> float:
        """What Laplace's approximation adds to the log posterior to give the log evidence."""
        of_local, of_own = self.hessian.log_determinants
        of_local = of_local + self.model.local_log_determinant
        return -float(self.weight @ of_local + (of_own + self.model.own_prior[1]).sum()) / 2

    def slope(self) -> Point:
        """The gradient of the log posterior, times the design effect."""
        own, local = self.block.slopes(self.likelihood.score, self.model.shape)
        own -= self.gradient * self.model.design_effect[:, None]
        return Point(own, local - self.local_gradient)

    @unlocked_cached_property
    def step_to_mode(self) -> tuple[Point, float]:
        """The step to the mode if the prior mean stays, and the gain that it promises."""
        slope = self.slope()
        local, own = self.hessian.solve(slope.local, slope.own)
        gains = (own * slope.own).sum(axis=1) + (local * slope.local).sum(axis=(1, 2))
        return Point(own, local), float(self.weight @ gains) / 2

    def shortened(self, step: Point, longest: float) -> Point:
        """Each product's step, cut back to change no log demand by more than `longest`.

        The likelihood is nearly straight far from the data, where a full step would fly off.
        """
        change = np.abs(self.block.log_lift(*step, self.model.shape)) * self.block.observed.on_sale
        size = longest / np.maximum(change.max(axis=(1, 2), initial=0), longest)
        return Point(step.own * size[:, None], step.local * size[:, None, None])

    def follow(self, change: Floats) -> Point:
        """How the mode moves when the prior mean changes by [products, own]."""
        own = times(self.covariance, times(self.precision, change))
        return Point(own, -self.hessian.follow(own))

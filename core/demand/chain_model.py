"""A sample of products, and the priors that they share.

The *shared* vector is the chain's terms followed by the calendar, [terms + weeks]. With each
category's departures it sets every product's prior mean.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Floats, Ints
from core.demand.arrowhead import combined, invert, times
from core.demand.assumptions import Tolerances
from core.demand.block import Block
from core.demand.objective import BlockModel
from core.demand.terms import Terms
from core.demand.threads import Threads
from core.demand.variances import Scales, Variances


@dataclass(frozen=True)
class ChainModel:
    """The sample, and everything that a Newton step holds fixed."""

    terms: Terms
    tolerances: Tolerances
    blocks: Sequence[Block]
    categories: Sequence[Ints]  # for each block, [products]
    weeks: Ints  # the calendar's, consecutive
    chain_mean: Floats  # [terms] the prior of the chain's terms
    chain_variance: Floats  # [terms]
    shape: float
    clustering: float
    variances: Variances
    scales: Sequence[Scales]  # for each block
    store_terms: Floats  # [stores, store terms] each store's departure over all products
    threads: Threads  # which share out the blocks

    @cached_property
    def parts(self) -> list[BlockModel]:
        common = self.shape, self.clustering, self.variances
        return [
            BlockModel(
                block,
                *common,
                scales,
                self.variances.product,
                self.store_terms[block.stores],
                self.variances.pair,
            )
            for block, scales in zip(self.blocks, self.scales, strict=True)
        ]

    @cached_property
    def calendar_kernels(self) -> Floats:
        return self.terms.calendar_kernels(self.weeks, self.weeks)

    @cached_property
    def shared_prior(self) -> tuple[Floats, Floats]:
        """The prior precision of the shared vector, and the log determinant of its covariance."""
        n = len(self.chain_variance)
        covariance = np.zeros((n + len(self.weeks),) * 2)
        covariance[:n, :n] = np.diag(self.chain_variance)
        covariance[n:, n:] = combined(self.variances.calendar, self.calendar_kernels)
        return invert(covariance)

    @property
    def shared_mean(self) -> Floats:
        """The prior mean of the shared vector."""
        return np.concatenate([self.chain_mean, np.zeros(len(self.weeks))])

    @cached_property
    def store_variance(self) -> Floats:
        assumed = self.terms.assumed
        return np.square([getattr(assumed, name).store for name in self.terms.store_names])

    def product_means(self, shared: Floats, departures: Floats) -> Iterator[Floats]:
        """For each block, the prior mean of its own vectors. It is linear in the arguments."""
        n = len(self.chain_mean)
        for block, category in zip(self.blocks, self.categories, strict=True):
            mean = times(block.design, shared[:n] + departures[category])
            mean[:, self.terms.responses :] += shared[n + block.weeks - self.weeks[0]]
            yield mean

    def log_prior(self) -> float:
        """Of the variances, the scales, the shape and the stores' terms."""
        assumed = self.terms.assumed
        total = self.variances.log_prior(Variances.guessed(self.terms), assumed.guess_weight)
        total += sum(scales.log_prior(assumed.tails) for scales in self.scales)
        total -= (np.log(self.shape / assumed.shape) / assumed.shape_spread) ** 2 / 2
        return float(total - (self.store_terms**2 / self.store_variance).sum() / 2)

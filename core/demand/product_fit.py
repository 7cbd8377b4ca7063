"""One product fitted to its own sales, under the prior that the chain gives it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from core.arrays import Flags, Floats
from core.demand.ascent import find_mode, maximise_evidence
from core.demand.assumptions import Tolerances
from core.demand.block import Block
from core.demand.evidence import better_scales, product_evidence
from core.demand.objective import BlockFit, BlockModel, Point
from core.demand.prior import Prior
from core.demand.record import Record
from core.demand.response import point_elasticity
from core.demand.terms import ELASTICITY
from core.demand.variances import NIL, Scales
from core.errors import SellthroughError

# The analyst's curve may leave as few as one shopper in exp(200) buying at the list price.
_MOST_OWN_EXPONENT = 200.0


class ProductFit(BlockFit):
    """A block of one product. Of the variances, only its own scales are learned."""

    products = 1

    def __init__(self, model: BlockModel, point: Point, mean: Floats, limits: Tolerances) -> None:
        super().__init__(model, point, mean)
        self.mean, self.limits = mean, limits

    def moved(self, step: Point, size: float = 1.0) -> Self:
        return type(self)(self.model, self.point.plus(step, size), self.mean, self.limits)

    def log_evidence(self) -> float:
        tails = self.block.terms.assumed.tails
        return self.log_posterior + self.log_volume() + self.model.scales.log_prior(tails)

    def newton_step(self) -> tuple[Callable[[float], "ProductFit"], float]:
        step, promised = self.step_to_mode
        return lambda size: self.moved(
            self.shortened(step, self.limits.longest_step), size
        ), promised

    def variance_step(self) -> Callable[[float], "ProductFit"]:
        model = self.model
        better = better_scales(model, product_evidence(self, self.information), model.variances)

        def after(size: float) -> "ProductFit":
            scales = model.scales.towards(better, size, self.limits.variance_factor)
            return type(self)(replace(model, scales=scales), self.point, self.mean, self.limits)

        return after


def fit_product(record: Record, prior: Prior, tolerances: Tolerances) -> tuple[ProductFit, Floats]:
    """The fit at its mode, and the prior mean of its terms."""
    terms, block = prior.terms, Block([record], prior.terms, prior.trading)
    given, shape = given_terms(record, prior), prior.shape
    mean_terms = np.where(given, 0, prior.category(record.category).terms)
    local_mean = prior.store_terms[block.stores]
    local_variance = prior.variances.pair + prior.store_variance[block.stores]
    if record.own is not None:
        mean_terms[ELASTICITY], shape = _own_response(record)
        local_mean[..., terms.first_response], local_variance[..., terms.first_response] = 0, NIL
    mean = block.design @ mean_terms
    mean[:, terms.responses :] += prior.calendar(block.weeks[0])
    model = BlockModel(
        block=block,
        shape=shape,
        clustering=prior.clustering,
        variances=prior.variances,
        scales=Scales.ones(1, len(mean_terms), block.weeks.shape[1]),
        term_variance=np.where(given, NIL, prior.term_variance(record.category)),
        local_mean=local_mean,
        local_variance=local_variance,
    )
    fit, value = find_mode(ProductFit(model, model.start(mean), mean, tolerances), tolerances)
    if not prior.health.plain:
        fit, _ = maximise_evidence(fit, value, tolerances)
    # The step that was too short to go on for is already worked out, so it is taken too.
    step = fit.step_to_mode[0]
    if record.own is None:
        step = step.plus(_into_range(fit, fit.point.own[0, ELASTICITY] + step.own[0, ELASTICITY]))
    finished = fit.moved(step)
    finished.hessian = fit.hessian
    return finished, mean_terms


def given_terms(record: Record, prior: Prior) -> Flags:
    """The terms that are not fitted, [terms]: those held at nil, and an analyst's response."""
    replaced = "elasticity", "short_burst", "long_burst", "low_stock"
    by_analyst = prior.terms.named(*replaced) & (record.own is not None)
    return np.asarray(prior.nil | by_analyst)


def _own_response(record: Record) -> tuple[float, float]:
    """The analyst's response as the model's elasticity, and the shape."""
    assert record.own is not None
    shape, scale, at_list = record.own.shape, record.own.scale, record.own.elasticity or 0.0
    if scale is not None:
        at_list = shape * float(np.exp(min(shape * np.log(record.regular_price / scale), 99)))
    if at_list / shape > _MOST_OWN_EXPONENT:
        raise SellthroughError(
            "Under its parameters in [demand.products], nobody would buy at the list price. "
            "Check the scale, which is a price, and the shape."
        )
    return at_list / float(point_elasticity(np.ones(1), np.ones(1), shape)[0]), shape


def _into_range(fit: ProductFit, elasticity: float) -> Point:
    """The step to the nearest mode with a plausible elasticity. The other parameters follow."""
    covariance = fit.covariance[:, ELASTICITY]
    change = np.clip(elasticity, *fit.block.terms.assumed.elasticity_range) - elasticity
    own = covariance * change / covariance[0, ELASTICITY]
    return Point(own, -fit.hessian.follow(own))

"""What fitted products say of the variances, in the form that MacKay's rule takes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.demand.arrowhead import diagonals, times
from core.demand.assumptions import Assumptions
from core.demand.objective import BlockFit, BlockModel
from core.demand.variances import Scales, Variances, evidence, mackay


class ProductEvidence(NamedTuple):
    """What a block says of each variance, as `variances.evidence` gives it."""

    terms: Floats  # [2, products, terms]
    drift: Floats  # [2, products, kernels]
    luck: Floats  # [2, products, weeks]
    dispersion: Floats  # [2, products, 1]


def product_evidence(fit: BlockFit, information: Floats) -> ProductEvidence:
    """`information` is the block's, less what went into measuring the prior mean."""
    model, block, n = fit.model, fit.block, fit.block.terms.responses
    variances, scales, path = model.variances, model.scales, fit.gradient[:, n:]
    return ProductEvidence(
        terms=evidence(
            model.term_variance * scales.terms,
            times(block.design.mT, fit.gradient) ** 2,
            ((information @ block.design) * block.design).sum(axis=1),
        ),
        drift=evidence(
            variances.drift * scales.drift,
            ((path @ block.kernels) * path).sum(axis=-1).T,
            np.einsum("pij,kij->pk", information[:, n:, n:], block.kernels),
        ),
        luck=evidence(
            variances.of_luck(block.campaign) * scales.luck,
            path**2,
            diagonals(information)[:, n:],
        ),
        dispersion=_dispersion_evidence(fit)[..., None],
    )


def _dispersion_evidence(fit: BlockFit) -> Floats:
    """Fisher scoring, in the form of MacKay's rule, [2, products]."""
    model, weight, nudge = fit.model, fit.likelihood.weight, 1e-3
    nudged = fit.block.observed.likelihood(fit.log_mean, model.dispersion * np.exp(nudge))
    slope = (nudged.total - fit.likelihood.total) / nudge
    # The fitted parameters make the residuals look smaller than they are.
    fitted = fit.point.own.shape[1] - (fit.covariance * fit.precision).sum(axis=(1, 2))
    fitted *= model.design_effect
    fitted += (1 - fit.local_variance / model.local_variance).sum(axis=(1, 2))
    root = np.sqrt(weight) + 1e-9
    fall = ((weight - nudged.weight) / nudge / root).sum(axis=(1, 2))
    slope += fitted * fall / (root.sum(axis=(1, 2)) + 1e-9) / 2
    information = model.dispersion**2 * (weight**2).sum(axis=(1, 2))
    information = np.maximum(information, -2 * slope)
    found = np.array([model.dispersion * (information + 2 * slope), information])
    return np.asarray(fit.weight * found)


def pooled_evidence(model: BlockModel, found: ProductEvidence) -> tuple[Floats, ...]:
    """The evidence on the chain's variances of terms, drift and luck, summed over the products."""
    scales, variances = model.scales, model.variances

    def unscaled(evidence: Floats, scale: Floats) -> Floats:
        return np.array([evidence[0] / scale, evidence[1]])

    # Each week's luck has two parts, which share its evidence in proportion.
    total = variances.of_luck(model.block.campaign)
    shares = np.stack([variances.luck[0] / total, 1 - variances.luck[0] / total], axis=-1)
    of_luck = np.einsum("epw,pwk->ek", unscaled(found.luck, scales.luck * total), shares)
    of_luck[0] *= variances.luck
    of_terms = unscaled(found.terms, scales.terms).sum(axis=1)
    return (
        of_terms,
        unscaled(found.drift, scales.drift).sum(axis=1),
        of_luck,
        unscaled(found.dispersion, scales.dispersion).sum(axis=1),
    )


def better_scales(model: BlockModel, found: ProductEvidence, variances: Variances) -> Scales:
    """The products' scales that the evidence points to, under the chain's new variances."""
    tails = model.block.terms.assumed.tails
    of_terms = model.term_variance * variances.product / model.variances.product

    def relative(evidence: Floats, variance: Floats) -> Floats:
        return np.array([evidence[0] / variance, evidence[1]])

    return Scales(
        terms=mackay(relative(found.terms, of_terms), 1, tails),
        drift=mackay(relative(found.drift, variances.drift).sum(axis=2, keepdims=True), 1, tails),
        luck=mackay(relative(found.luck, variances.of_luck(model.block.campaign)), 1, tails),
        dispersion=mackay(relative(found.dispersion, variances.dispersion), 1, tails),
    )


def measured_clustering(fits: Sequence[BlockFit], assumed: Assumptions) -> float:
    """By how much weeks disagree about the responses, beyond chance.

    Each week's contrast between its stores is one trial of a product's fitted responses. Where
    stores never differ there is no such trial to overrate, and the result is 0.
    """
    excess = per_unit = 0.0
    for fit in fits:
        block, weight, first = fit.block, fit.likelihood.weight, fit.block.terms.first_response
        features = block.features(fit.model.shape)[:, :, first : block.terms.bursts.start]
        contrast = np.einsum("pf,psft->pst", fit.point.own[:, : features.shape[2]], features)
        for axis in (1, 2, 1):
            total = np.maximum(weight.sum(axis, keepdims=True), 1e-12)
            contrast = contrast - (weight * contrast).sum(axis, keepdims=True) / total
        score = block.by_week((fit.likelihood.score * contrast).sum(axis=1))
        information = block.by_week((weight * contrast**2).sum(axis=1))
        share = information / np.maximum(information.sum(axis=1, keepdims=True), 1e-12)
        score -= share * score.sum(axis=1, keepdims=True)
        by_chance = (information * (1 - share)).sum(axis=1)
        # A few weeks cannot show it, because the fit follows them all. They leave it as assumed.
        unproven = (
            assumed.clustering_weeks / (assumed.clustering_weeks + block.weeks.shape[1])
        ) ** 2
        unit = float(by_chance @ block.other_stores)
        excess += (1 - unproven) * float((score**2).sum() - by_chance.sum())
        excess += unproven * assumed.clustering * unit
        per_unit += unit
    return float(
        np.clip(excess / (per_unit + assumed.clustering_information), 0, assumed.clustering)
    )

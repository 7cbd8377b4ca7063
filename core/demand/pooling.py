"""Learning the prior from a sample of products: empirical Bayes with a Laplace approximation.

Each round brings every product near its mode. A product then stands as a Gaussian message
about its prior mean, so the chain's and the categories' terms and the calendar are solved
together, by generalised least squares. That matters: price and age are nearly collinear, and
updating them in turn would crawl. Each variance then moves by MacKay's rule,

    variance = (squared estimates + weight * first guess) / (well-measured estimates + weight)
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from core.arrays import Floats
from core.demand.arrowhead import Arrowhead, invert
from core.demand.basis import Basis, Spreads
from core.demand.data import WEEK, Catalogue, History
from core.demand.likelihood import LEAST_DISPERSION, MOST_DISPERSION
from core.demand.prior import Belief, Prior
from core.demand.product import ProductFit
from core.demand.settings import DemandSettings
from core.demand.subject import subjects
from core.demand.trading import Trading
from core.errors import SellthroughError

ROUNDS = 10
_ROUGHLY = 10.0  # within a round, a step this short leaves a product near enough its mode
_WEEKS_FOR_SEASONALITY = 58  # a year, and enough overlap to tell a season from a trend
_ASSUMED_DISPERSION, _ITS_STRENGTH = 0.1, 50.0
_CLUSTERING_DOUBT, _MOST_CLUSTERING = 1e4, 0.02
_ASSUMED_CLUSTERING, _ITS_WEEKS = 0.01, 6.0
_TAILS = 4.0
_GUESS_WEIGHT = 4.0
_DRIFT_GUESS_WEIGHT = 16.0  # a few weeks with a few campaigns would otherwise set it
_TIED = "bends", "harmonics"  # terms that share one variance


def pool(catalogue: Catalogue, sample: History, as_of: int, settings: DemandSettings) -> Prior:
    """Learn what the products of `sample` have in common, from what was known on `as_of`."""
    sample = sample.known_on(as_of, settings.history_weeks)
    if not len(sample.sales):
        raise SellthroughError(
            f"There are no sales in the {settings.history_weeks} weeks before the as-of date, so "
            "demand cannot be estimated. Load sales, or choose another date."
        )
    prior = _assumed_prior(catalogue, sample, as_of, settings)
    products = subjects(catalogue, sample, prior.trading, as_of, {})
    fits = [ProductFit(subject, prior) for subject in products if subject.panel.on_sale.any()]
    if not fits:
        return prior
    for _ in range(ROUNDS):
        for fit in fits:
            fit.converge(tolerance=_ROUGHLY + fit.local.size / 4)
        prior = _learn(prior, fits)
        settled = replace(prior, store_doubt=np.zeros_like(prior.store_doubt))
        for fit in fits:
            fit.believe(settled)
    return prior


def _assumed_prior(
    catalogue: Catalogue, sample: History, as_of: int, settings: DemandSettings
) -> Prior:
    stores = len(catalogue.store_ids)
    trading = Trading.learn(sample.sales, stores)
    seasonal = trading.until - trading.first_day >= _WEEKS_FOR_SEASONALITY * WEEK
    basis = Basis(as_of, trading.effects, seasonal and settings.ageing, settings.ageing)
    spreads, terms = basis.assumed_spreads(), basis.assumed_terms()
    terms[basis.responses] = np.log((sample.sales.units * WEEK / sample.sales.days).mean() + 0.01)
    weeks = np.unique(basis.week(np.arange(trading.first_day - WEEK, trading.until), np.array(1)))
    return Prior(
        trading=trading,
        basis=basis,
        spreads=spreads,
        dispersion=_ASSUMED_DISPERSION,
        clustering=0.0,
        chain=Belief(terms, np.diag(spreads.chain)),
        categories={},
        store_terms=np.zeros((stores, len(spreads.store))),
        store_doubt=np.tile(spreads.store, (stores, 1)),
        calendar_weeks=weeks,
        calendar_weights=np.zeros(len(weeks)),
    )


def _learn(prior: Prior, fits: Sequence[ProductFit]) -> Prior:
    information = [fit.information() for fit in fits]
    pooled, shared_spreads = _pool_terms(prior, fits, information)
    product, drift = _product_spreads(prior, pooled, fits, information)
    store_terms, store_doubt, store, pair = _pool_stores(prior, fits)
    spreads = replace(shared_spreads, product=product, drift=drift, store=store, pair=pair)
    # The weights must still give the same calendar under the new variances.
    kernels = prior.basis.calendar_kernels(prior.calendar_weeks, prior.calendar_weeks)
    weights = np.linalg.solve(
        np.einsum("k,kij", spreads.calendar, kernels), pooled.calendar(prior.calendar_weeks)
    )
    return replace(
        pooled,
        spreads=spreads,
        calendar_weights=weights,
        store_terms=store_terms,
        store_doubt=store_doubt,
        dispersion=_pool_dispersion(fits),
        clustering=_pool_clustering(fits),
    )


def _pool_terms(
    prior: Prior, fits: Sequence[ProductFit], information: Sequence[Floats]
) -> tuple[Prior, Spreads]:
    """Solve for the chain's terms, the categories' departures and the calendar."""
    basis, spreads, weeks = prior.basis, prior.spreads, prior.calendar_weeks
    assumed, guess = basis.assumed_terms(), basis.assumed_spreads()
    names = list(dict.fromkeys(fit.subject.category for fit in fits))
    n, width = len(assumed), len(assumed) + len(weeks)

    cross, local = np.zeros((len(names), n, width)), np.zeros((len(names), n))
    corner, shared = np.zeros((width, width)), np.zeros(width)
    for fit, curvature in zip(fits, information, strict=True):
        design = np.hstack([fit.loadings, np.eye(len(fit.mean))[:, fit.responses :]])
        places = np.concatenate([np.arange(n), n + np.searchsorted(weeks, fit.weeks)])
        gram = design.T @ curvature @ design
        pull = fit.pull() + fit.skew()
        target = design.T @ (pull + curvature @ (fit.mean - fit.loadings @ assumed))
        category = names.index(fit.subject.category)
        corner[np.ix_(places, places)] += gram
        cross[category][:, places] += gram[:n]
        shared[places] += target
        local[category] += target[:n]

    kernels = basis.calendar_kernels(weeks, weeks)
    precision = invert(np.einsum("k,kij", spreads.calendar, kernels))
    corner += block_diag(np.diag(1 / spreads.chain), precision)
    system = Arrowhead(cross[:, :, :n] + np.diag(1 / spreads.category), cross, corner)
    departures, solution = system.solve(local, shared)
    chain, weights, covariance = solution[:n], precision @ solution[n:], system.covariance

    through_chain = np.eye(n, width) - system.coupling
    doubts = system.block_inverse + through_chain @ covariance @ through_chain.transpose(0, 2, 1)
    pooled = replace(
        prior,
        chain=Belief(assumed + chain, covariance[:n, :n]),
        categories={
            name: Belief(assumed + chain + departure, doubt)
            for name, departure, doubt in zip(names, departures, doubts, strict=True)
        },
        calendar_weights=weights,
    )

    tied = _ties(basis)
    measured = (1 - system.local_variance() / spreads.category).sum(axis=0)
    category_spread = _mackay(tied @ (departures**2).sum(axis=0), tied @ measured, guess.category)
    measured = 1 - covariance.diagonal()[:n] / spreads.chain
    chain_spread = _mackay(tied @ chain**2, tied @ measured, guess.chain)
    curvature = precision - precision @ covariance[n:, n:] @ precision
    evidence = _kernel_evidence(spreads.calendar, kernels, weights, curvature)
    return pooled, replace(
        spreads,
        chain=np.where(np.isin(basis.term_names, [*_TIED, "trend"]), chain_spread, guess.chain),
        category=category_spread,
        calendar=_mackay(evidence[0], evidence[1], guess.calendar),
    )


def _product_spreads(
    prior: Prior, pooled: Prior, fits: Sequence[ProductFit], information: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """How far products stray from their category in each term, and from week to week."""
    spreads, calendar = prior.spreads, pooled.calendar(prior.calendar_weeks)
    terms, drift = np.zeros((2, len(spreads.product))), np.zeros((2, len(spreads.drift)))
    for fit, curvature in zip(fits, information, strict=True):
        n, belief = fit.responses, pooled.belief(fit.subject.category)
        mean = fit.loadings @ belief.mean
        mean[n:] += calendar[np.searchsorted(prior.calendar_weeks, fit.weeks)]
        pull = fit.pull() - curvature @ (mean - fit.mean)
        variance = prior.term_variance(fit.subject.category)
        gram = fit.loadings.T @ curvature @ fit.loadings
        # What went into measuring the category's own terms is not evidence of spread around them.
        spent = np.minimum(((gram @ belief.covariance) * gram).sum(axis=1), gram.diagonal())
        squares = (variance * (pull @ fit.loadings)) ** 2
        terms += _tamed(np.array([squares, variance * (gram.diagonal() - spent)]), variance)
        evidence = _kernel_evidence(spreads.drift, fit.kernels, pull[n:], curvature[n:, n:])
        drift += _tamed(evidence, spreads.drift)
    tied, guess = _ties(prior.basis), prior.basis.assumed_spreads()
    product = _mackay(tied @ terms[0], tied @ terms[1], guess.product)
    return product, _mackay(drift[0], drift[1], guess.drift, _DRIFT_GUESS_WEIGHT)


def _pool_stores(prior: Prior, fits: Sequence[ProductFit]) -> tuple[Floats, Floats, Floats, Floats]:
    """Each store's terms over all products, their doubt, and the spreads of stores and pairs."""
    spreads, guess = prior.spreads, prior.basis.assumed_spreads()
    stores, width = prior.store_terms.shape
    precision = np.concatenate([fit.local_precision for fit in fits])
    inverse = np.concatenate([fit.system.block_inverse for fit in fits])
    store = np.concatenate([fit.subject.panel.stores for fit in fits])
    pull = np.concatenate([fit.local_pull() for fit in fits])
    curvature = precision[:, None] * (np.eye(width) - precision[:, :, None] * inverse)

    gram, target = np.zeros((stores, width, width)), np.zeros((stores, width))
    np.add.at(gram, store, curvature)
    np.add.at(target, store, pull)
    target += np.einsum("sij,sj->si", gram, prior.store_terms)
    covariance = np.linalg.inv(gram + np.diag(1 / spreads.store))
    terms = np.einsum("sij,sj->si", covariance, target)
    doubt = np.diagonal(covariance, axis1=1, axis2=2)
    pull -= np.einsum("pij,pj->pi", curvature, (terms - prior.store_terms)[store])
    # What all stores share belongs to the products, and would otherwise move there very slowly.
    seen = np.unique(store)
    terms[seen] -= terms[seen].mean(axis=0)

    spent = ((curvature @ covariance[store]) * curvature).sum(axis=2)
    measured = (np.diagonal(curvature, axis1=1, axis2=2) - spent) / precision
    # The product's own terms use up one store's worth of each product's evidence.
    free = 1 - len(fits) / len(store)
    pair = _mackay(((pull / precision) ** 2).sum(axis=0), free * measured.sum(axis=0), guess.pair)
    measured = (1 - doubt / spreads.store).sum(axis=0) * (1 - 1 / len(seen))
    return terms, doubt, _mackay((terms**2).sum(axis=0), measured, guess.store), pair


def _pool_dispersion(fits: Sequence[ProductFit]) -> float:
    weighted, information = np.array([fit.dispersion_evidence for fit in fits]).T
    # Products differ, so one very well measured product must not speak for all.
    damping = 1 / (1 + information * (0.5 * fits[0].usual_dispersion + 0.01) ** 2)
    total = weighted @ damping + _ITS_STRENGTH * _ASSUMED_DISPERSION
    pooled = total / (information @ damping + _ITS_STRENGTH)
    return float(np.clip(pooled, LEAST_DISPERSION, MOST_DISPERSION))


def _pool_clustering(fits: Sequence[ProductFit]) -> float:
    excess, per_unit = np.array([fit.clustering_evidence() for fit in fits]).sum(axis=0)
    # A few weeks cannot show it, because the fit follows them all.
    unproven = _ITS_WEEKS / (_ITS_WEEKS + np.mean([len(fit.weeks) for fit in fits]))
    excess += unproven**2 * (_ASSUMED_CLUSTERING * per_unit - excess)
    return float(np.clip(excess / (per_unit + _CLUSTERING_DOUBT), 0, _MOST_CLUSTERING))


def _tamed(evidence: Floats, variance: Floats) -> Floats:
    """Weigh one product's evidence as under Student's t, so that an odd one cannot set a spread."""
    squares, measured = evidence
    return np.asarray(evidence * (_TAILS + measured) / (_TAILS + squares / variance))


def _kernel_evidence(variance: Floats, kernels: Floats, pull: Floats, curvature: Floats) -> Floats:
    """For each kernel, the squared size of its estimate and how many values that measures."""
    squares = variance**2 * (kernels @ pull @ pull)
    return np.array([squares, variance * np.einsum("kij,ij->k", kernels, curvature)])


def _mackay(
    squares: Floats, measured: Floats, guess: Floats, weight: float = _GUESS_WEIGHT
) -> Floats:
    return (squares + weight * guess) / (np.maximum(measured, 0) + weight)


def _ties(basis: Basis) -> Floats:
    """[terms, terms]: 1 where two terms share a variance."""
    names = np.array(basis.term_names)
    alike = (names[:, None] == names) & np.isin(names, _TIED)
    return np.asarray(np.maximum(alike, np.eye(len(names))))

"""How far the truth may be from a product's fit: seeded draws from its posterior.

An error in what products share, such as the chain's elasticity or next month's weather, does not
average out over a plan. So draw n of every product holds the same shared error, whichever batch
it was fitted in, and adds an error of its own.
"""

import zlib

import numpy as np

from core.arrays import Floats, Ints
from core.demand.arrowhead import diagonals, square_root, times
from core.demand.posterior import Error, Posterior
from core.demand.prior import Prior

_CHAIN, _CALENDAR, _CATEGORY, _PRODUCT, _UNMODELLED = range(5)  # the streams of chance
_CALENDAR_DRAWS = 200


def draw_errors(
    posterior: Posterior, product_id: str, stores: Ints, weeks: Ints, count: int, seed: int
) -> Error:
    """`count` draws for these stores and weeks."""
    fit, prior, terms = posterior.fit, posterior.prior, posterior.terms
    name, (weeks, place) = posterior.record.category, np.unique(weeks, return_inverse=True)
    chain, random = _stream(seed, _CHAIN), _stream(seed, _PRODUCT, product_id)
    shared = chain.standard_normal((count, len(prior.shared))) @ prior.covariance_root
    category = prior.category(name)
    of_terms = shared @ category.coupling.T
    of_terms += _normal(_stream(seed, _CATEGORY, name or ""), category.own_covariance, count)
    of_terms *= ~posterior.given
    mean = of_terms @ fit.block.design[0].T
    mean[:, terms.responses :] += shared @ prior.calendar_design(posterior.weeks).T

    # The product's own sales make up for part of an error in its prior mean.
    own = mean @ (fit.covariance @ fit.precision)[0].T + _normal(random, fit.covariance[0], count)
    local = _local_errors(posterior, stores, own, random)

    design, with_own = posterior.path_prior(weeks)
    regression = with_own @ fit.precision[0]
    unexplained = posterior.path_variance(weeks) - regression @ with_own.T
    path = of_terms @ design.T + (own - mean) @ regression.T + _normal(random, unexplained, count)
    path += shared @ prior.calendar_design(weeks).T + _calendar_ahead(prior, weeks, count, seed)
    log_shape = chain.normal(0, prior.shape_error * (posterior.record.own is None), count)
    return Error(terms.coefficients(own, local), path[:, place], log_shape)


def shared_variances(posterior: Posterior, weeks: Ints, responses: Floats) -> tuple[float, float]:
    """Of the errors that the whole chain shares: in how log demand will change from the last week
    seen to the mean of `weeks`, and in the sum of its first terms times `responses`.
    """
    prior, record, span = posterior.prior, posterior.record, np.append(weeks, posterior.weeks[-1])
    of_terms = posterior.terms.path_design(span, record.launch, record.staple)
    design = prior.calendar_design(span)
    design[:, : of_terms.shape[1]] = of_terms
    change, n = design[:-1].mean(axis=0) - design[-1], len(responses)
    to_come = _calendar_ahead(prior, weeks, _CALENDAR_DRAWS, seed=0).mean(axis=1).var()
    level = change @ prior.covariance @ change + to_come
    return float(level), float(responses @ prior.covariance[:n, :n] @ responses)


def unmodelled_errors(count: int, seed: int) -> Floats:
    """[2, count] standard normal errors that every product shares, scaled to a variance of 1."""
    errors = _stream(seed, _UNMODELLED).standard_normal((2, count))
    return np.asarray(errors / np.sqrt((errors**2).mean(axis=1, keepdims=True)))


def elasticity_variance(posterior: Posterior, stores: Ints) -> tuple[Floats, Floats, Floats]:
    """Of each store's elasticity in the week of a cut, [stores].

    Gives the variance, the part that would remain if the category were known, and what that part
    was before the product's own sales.
    """
    fit, prior, terms = posterior.fit, posterior.prior, posterior.terms
    term, (rows, seen) = terms.first_response, posterior.places(stores)
    weights = np.zeros((len(stores), len(posterior.own)))
    weights[:, : terms.responses] = terms.price_responses
    weights[seen] -= fit.hessian.coupling[0, rows, term]
    within = prior.variances.pair[term] + prior.store_variance[stores, term]
    before = within + posterior.term_variance[: terms.responses] @ terms.price_responses
    within[seen] = diagonals(fit.hessian.block_inverse)[0, rows, term]
    spread = weights @ fit.covariance[0]
    own = within + (spread * weights).sum(axis=1)

    by_mean, category = spread @ fit.precision[0], prior.category(posterior.record.category)
    by_term = by_mean @ fit.block.design[0]
    by_shared = by_term @ category.coupling
    by_shared += by_mean[:, terms.responses :] @ prior.calendar_design(posterior.weeks)
    shared = ((by_shared @ prior.covariance) * by_shared).sum(axis=1)
    return own + shared + ((by_term @ category.own_covariance) * by_term).sum(axis=1), own, before


def _local_errors(
    posterior: Posterior, stores: Ints, own: Floats, random: np.random.Generator
) -> Floats:
    """[draws, stores, store terms]. A store's error is the same whichever others are asked for."""
    prior, hessian, (rows, seen) = posterior.prior, posterior.fit.hessian, posterior.places(stores)
    noise = random.standard_normal((len(own), *prior.store_terms.shape))[:, stores]
    local = noise * np.sqrt(prior.variances.pair + prior.store_variance[stores])
    local[:, seen] = times(np.linalg.cholesky(hessian.block_inverse[0, rows]), noise[:, seen])
    local[:, seen] -= np.einsum("slo,do->dsl", hessian.coupling[0, rows], own, optimize=True)
    local[..., posterior.terms.first_response] *= posterior.record.own is None
    return local


def _calendar_ahead(prior: Prior, weeks: Ints, count: int, seed: int) -> Floats:
    """What the record cannot tell of the calendar to come, [draws, weeks].

    Weeks are drawn in order from the record's end, so a week's draw is the same in any request.
    """
    ahead = np.arange(prior.weeks[-1] + 1, max(weeks.max(), prior.weeks[-1] + 1) + 1)
    known = prior.calendar_design(ahead)[:, -len(prior.weeks) :]
    unknown = prior.calendar_covariance(ahead, ahead)
    unknown -= known @ prior.calendar_covariance(prior.weeks, ahead)
    errors = np.linalg.cholesky(unknown) @ _stream(seed, _CALENDAR).standard_normal(
        (len(ahead), count)
    )
    return np.asarray(errors[np.maximum(weeks - ahead[0], 0)].T * (weeks >= ahead[0]))


def _stream(seed: int, kind: int, name: str = "") -> np.random.Generator:
    return np.random.default_rng([seed, kind, zlib.crc32(name.encode())])


def _normal(random: np.random.Generator, covariance: Floats, count: int) -> Floats:
    """[count, n] draws of mean 0. The covariance may be singular."""
    return np.asarray(random.standard_normal((count, len(covariance))) @ square_root(covariance))

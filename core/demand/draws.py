"""How far the truth may be from a product's fit: seeded draws from its posterior.

An error in what products share, such as the chain's elasticity or next month's weather, does not
average out over a plan. So draw n of every product holds the same shared error, whichever batch
it was fitted in, and adds an error of its own.
"""

import zlib
from functools import cache, lru_cache

import numpy as np

from core.arrays import Floats, Ints
from core.demand.arrowhead import diagonals, square_root
from core.demand.posterior import Error, Posterior
from core.demand.prior import Prior

_CHAIN, _CALENDAR, _CATEGORY, _PRODUCT, _UNMODELLED = range(5)  # the streams of chance


class _Shared:
    """The draws that all products have in common. Each part is worked out once.

    As in `draws_and_shift`, there is one more row than `count`.
    """

    def __init__(self, prior: Prior, count: int, seed: int) -> None:
        self._prior, self._count, self._seed, chain = prior, count, seed, _stream(seed, _CHAIN)
        self.vector = _noise(chain, count, len(prior.shared)) @ prior.covariance_root
        self.vector[-1] = prior.shrinkage
        self.log_shape = prior.shape_error * _noise(chain, count)
        unmodelled = _stream(seed, _UNMODELLED).standard_normal((2, count))
        self.unmodelled = unmodelled / np.sqrt((unmodelled**2).mean(axis=1, keepdims=True))
        self.terms, self._ahead = cache(self._terms), cache(self._calendar_ahead)

    def _terms(self, name: str | None) -> Floats:
        """Of a category's typical product, [draws, terms]."""
        category, random = self._prior.category(name), _stream(self._seed, _CATEGORY, name or "")
        own = _normal(random, category.own_covariance, self._count)
        return np.asarray(self.vector @ category.coupling.T + own)

    def ahead(self, weeks: Ints) -> tuple[Floats, Floats]:
        """What the record cannot tell of the calendar to come: its draws, [draws, weeks], and a
        root of their covariance, [any, weeks].
        """
        later = weeks - self._prior.weeks[-1] - 1
        errors, root = self._ahead(max(int(later.max()), 0) + 1)
        place, unknown = np.maximum(later, 0), later >= 0
        return errors[place].T * unknown, root[place].T * unknown

    def _calendar_ahead(self, span: int) -> tuple[Floats, Floats]:
        """Weeks are drawn in order from the record's end, so each is the same in any request."""
        prior = self._prior
        ahead = prior.weeks[-1] + 1 + np.arange(span)
        known = prior.calendar_design(ahead)[:, -len(prior.weeks) :]
        unknown = prior.calendar_covariance(ahead, ahead)
        root = np.linalg.cholesky(unknown - known @ prior.calendar_covariance(prior.weeks, ahead))
        noise = _stream(self._seed, _CALENDAR).standard_normal((span, self._count))
        return np.pad(root @ noise, ((0, 0), (0, 1))), np.asarray(root)


_shared = lru_cache(maxsize=4)(_Shared)


def draw_errors(
    posterior: Posterior, product_id: str, stores: Ints, weeks: Ints, count: int, seed: int
) -> Error:
    """`count` draws for these stores and weeks."""
    errors = draws_and_shift(posterior, product_id, stores, weeks, count, seed)
    return Error._make(part[:-1] for part in errors)


def draws_and_shift(
    posterior: Posterior, product_id: str, stores: Ints, weeks: Ints, count: int, seed: int
) -> Error:
    """`draw_errors`, with a last row that has no chance in it: how far the product's fit would
    move if the chain's were rid of `Prior.shrinkage`.
    """
    fit, prior, terms = posterior.fit, posterior.prior, posterior.terms
    weeks, place = np.unique(weeks, return_inverse=True)
    shared, random = _shared(prior, count, seed), _stream(seed, _PRODUCT, product_id)
    of_terms = shared.terms(posterior.record.category) * ~posterior.given
    calendar = shared.vector @ prior.calendar_design(np.append(posterior.weeks, weeks)).T
    mean = of_terms @ fit.block.design[0].T
    mean[:, terms.responses :] += calendar[:, : len(posterior.weeks)]

    # The product's own sales make up for part of an error in its prior mean.
    own = mean @ (fit.covariance @ fit.precision)[0].T + _normal(random, fit.covariance[0], count)
    local = _local_errors(posterior, stores, own, random)

    design, with_own = posterior.path_prior(weeks)
    regression = with_own @ fit.precision[0]
    unexplained = posterior.path_variance(weeks) - regression @ with_own.T
    path = of_terms @ design.T + (own - mean) @ regression.T + _normal(random, unexplained, count)
    path += calendar[:, len(posterior.weeks) :] + shared.ahead(weeks)[0]
    log_shape = shared.log_shape * (posterior.record.own is None)
    return Error(terms.coefficients(own, local), path[:, place], log_shape)


def unmodelled_errors(
    posterior: Posterior, weeks: Ints, responses: Floats, least: Floats, count: int, seed: int
) -> Floats:
    """[2, count] draws that bring the standard deviations of two errors that the whole chain shares
    up to `least`. One is in how log demand will change from the last week seen to the mean of
    `weeks`, and the other in the sum of the chain's first terms times `responses`.
    """
    prior, record, span = posterior.prior, posterior.record, np.append(weeks, posterior.weeks[-1])
    of_terms = posterior.terms.path_design(span, record.launch, record.staple)
    design, shared = prior.calendar_design(span), _shared(prior, count, seed)
    design[:, : of_terms.shape[1]] = of_terms
    change, n = design[:-1].mean(axis=0) - design[-1], len(responses)
    to_come = shared.ahead(weeks)[1].mean(axis=1)
    level = change @ prior.covariance @ change + to_come @ to_come
    lacking = least**2 - [level, responses @ prior.covariance[:n, :n] @ responses]
    return np.asarray(np.sqrt(np.maximum(lacking, 0))[:, None] * shared.unmodelled)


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
    noise = _noise(random, len(own) - 1, *prior.store_terms.shape).transpose(1, 2, 0)[stores]
    local = noise * np.sqrt(prior.variances.pair + prior.store_variance[stores])[..., None]
    root, coupling = np.linalg.cholesky(hessian.block_inverse[0, rows]), hessian.coupling[0, rows]
    following = coupling.reshape(-1, own.shape[1]) @ own.T
    local[seen] = root @ noise[seen] - following.reshape(len(rows), *local.shape[1:])
    local[:, posterior.terms.first_response] *= posterior.record.own is None
    return local.transpose(2, 0, 1)


def _stream(seed: int, kind: int, name: str = "") -> np.random.Generator:
    return np.random.default_rng([seed, kind, zlib.crc32(name.encode())])


def _noise(random: np.random.Generator, count: int, *shape: int) -> Floats:
    """`count` rows of standard normal draws, and a row of zeros."""
    noise = np.zeros((count + 1, *shape))
    random.standard_normal(out=noise[:-1])
    return noise


def _normal(random: np.random.Generator, covariance: Floats, count: int) -> Floats:
    """`_noise` with this covariance, which may be singular."""
    return np.asarray(_noise(random, count, len(covariance)) @ square_root(covariance))

"""A product's posterior, reduced to the `Uncertainty` of the problem that was stated from it."""

from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from core.arrays import Floats, Ints
from core.demand.allocation import first_stock
from core.demand.assumptions import Parameters
from core.demand.draws import draws_and_shift, unmodelled_errors
from core.demand.posterior import Posterior
from core.demand.response import Burst, depth
from core.model.problem import Problem
from core.model.uncertainty import MOST_ERROR, Bursts, Uncertainty, log_shortage, supply_of
from core.store.poisson import mean_demand

_DIGITS = 3


class Unknowns(Parameters):
    """A posterior takes the model's form to be right, and so grows ever surer of what a large chain
    shares. These standard deviations are the least that is allowed. They are judgements, from the
    misses in `benchmarks.elasticity_recovery` and on the first 30 seeds of `benchmarks.promise`.
    """

    level: NonNegativeFloat = 0.07  # of the whole chain's log demand, in all the weeks left
    response: NonNegativeFloat = 0.1  # of its response to price, as a share of that
    size_level: NonNegativeFloat = 0.15  # of one size's log demand in one store; assumed
    pairs: PositiveInt = 50  # of opposite draws


UNKNOWNS = Unknowns()


def uncertainty_of(
    posterior: Posterior,
    product_id: str,
    problem: Problem,
    stores: Ints,
    weeks: Ints,
    covariates: Floats,
    dispersion: float,
    seed: int,
) -> Uncertainty:
    """`stores` and `weeks` are the problem's; `covariates` are standardised, [weeks, covariates].

    What the analyst has stated, in place of a fit, is taken to have no error.
    """
    terms, prices, first = posterior.terms, problem.opening_prices(), posterior.terms.first_response
    buyers = mean_demand(problem.shoppers(), problem.shapes(), problem.scales(), prices[:, None])
    weights = buyers.sum(axis=(1, 2)) + 1e-12
    weights /= weights.sum()
    errors, path, _ = draws_and_shift(posterior, product_id, stores, weeks, UNKNOWNS.pairs, seed)
    burst, today = posterior.burst(stores, int(weeks[0])), prices / posterior.record.regular_price
    cut, left = depth(today, posterior.shape), burst.retention[:, None] ** (weeks - weeks[0])

    # The response to a cut that is made now, over all the weeks left.
    in_response = np.zeros(errors.shape[-1])
    in_response[first], in_response[terms.bursts] = 1, left.mean(axis=1)
    in_response /= weights @ posterior.coefficients(stores) @ in_response

    levels = errors[..., :first] @ np.ones(first) + errors[..., first] * cut
    responses = errors @ in_response
    mean = weights @ errors
    level = path + (levels @ weights)[:, None] + mean[:, terms.covariate_features] @ covariates.T
    level += mean[:, terms.bursts] * ((cut - burst.used_to) @ weights) @ left
    response = responses @ weights

    # Like a forecast, the shift never counts on growth. It may only take back a decline.
    fitted = weights @ posterior.level(stores, weeks)
    shift = np.minimum(level[-1], level[-1, 0] + np.maximum(fitted[0] - fitted, 0))
    least = np.array([UNKNOWNS.level, UNKNOWNS.response])
    added = unmodelled_errors(posterior, weeks, in_response[first:], least, UNKNOWNS.pairs, seed)
    fits_level, fits_response = posterior.flat_rate is None, posterior.record.own is None

    error, shortage = _spread(levels[:-1], weights) * fits_level, log_shortage(problem, weights)
    seeming = max(_spread(shortage[None], weights), 1e-3)
    known = _known_to_allocators(posterior, problem, stores, weights, shortage)
    stock_weight = min(known * (error / seeming) ** 2, error / seeming, 1)
    return Uncertainty(
        level=_stored((level[:-1] + added[0, :, None]) * fits_level),
        response=_stored((response[:-1] + added[1]) * fits_response),
        level_shift=_stored(shift * fits_level),
        response_shift=_stored(response[-1] * fits_response),
        store_level=round(max(error**2 - (stock_weight * seeming) ** 2, 0) ** 0.5, _DIGITS),
        store_response=_spread(responses[:-1], weights) * fits_response,
        size_level=UNKNOWNS.size_level,
        stock_weight=round(stock_weight, _DIGITS),
        dispersion=round(dispersion, _DIGITS),
        bursts=_shown_bursts(posterior, burst),
    )


def _stored(errors: Floats) -> Any:
    return np.clip(errors, -MOST_ERROR, MOST_ERROR).round(_DIGITS).tolist()


def _shown_bursts(posterior: Posterior, burst: Burst) -> Bursts | None:
    """Each counts as far as it stands clear of its error. One that the sales could not measure
    mostly stands in for fading or for broken ranges, which a later cut does not bring back.
    """
    terms = posterior.terms
    variance = posterior.prior.covariance.diagonal()[: len(terms.names)]
    noise = terms.assumed.burst_errors**2 * variance[terms.named("short_burst", "long_burst")]
    shown = 1 - noise / np.maximum(burst.strength**2, noise)
    strength = (shown * burst.strength).round(_DIGITS).tolist()
    if not any(strength):
        return None
    return Bursts(
        strength=strength,
        retention=burst.retention.tolist(),
        regular_price=burst.regular_price,
        shape=burst.shape,
    )


def _known_to_allocators(
    posterior: Posterior, problem: Problem, stores: Ints, weights: Floats, shortage: Floats
) -> float:
    """How far a store's `shortage` falls for each unit by which the fit has put its log demand too
    low. Where that is above 0, a store that seems short is partly one that has been overrated.

    Allocators are taken to know each store's traffic, and as much of the rest as the chain's
    `insight` says. Sales since then magnify a surprise in the allocation, and transfers erase it.
    """
    prior, panel, (rows, seen) = posterior.prior, posterior.record.panel, posterior.places(stores)
    levels = slice(posterior.terms.first_response)
    of_store = weights @ prior.store_variance[stores, levels].sum(axis=1)
    of_pair = prior.variances.pair[levels].sum()
    insight = (of_store + prior.insight * of_pair) / (of_store + of_pair)

    units = supply_of(problem).astype(np.float64)
    if len(rows):
        first = first_stock(panel)[0, rows]
        units[seen] = np.where(first > 0, first, units[seen])
    usual = prior.store_terms[stores, levels].sum(axis=1)
    own = posterior.coefficients(stores)[:, levels].sum(axis=1) - usual
    surprise = np.log(units + 0.5) - usual - prior.insight * own
    surprise -= surprise @ weights
    passed_on = -(surprise * shortage) @ weights / (surprise**2 @ weights + 1e-9)
    return float(insight * max(passed_on, 0))


def _spread(errors: Floats, weights: Floats) -> float:
    """The standard deviation among the stores, from errors [draws, stores]."""
    variance = ((errors - (errors @ weights)[:, None]) ** 2).mean(axis=0) @ weights
    spread = float(np.sqrt(variance / max(1 - weights @ weights, 0.1)))
    return round(min(spread, MOST_ERROR), _DIGITS)

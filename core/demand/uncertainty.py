"""A product's posterior, reduced to the `Uncertainty` of the problem that was stated from it."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from core.arrays import Floats, Ints
from core.demand.assumptions import Parameters
from core.demand.draws import draw_errors, shared_variances, unmodelled_errors
from core.demand.posterior import Posterior
from core.demand.response import depth
from core.model.problem import Problem
from core.model.uncertainty import MOST_ERROR, Uncertainty, log_shortage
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
    most_stock_weight: NonNegativeFloat = 0.5  # earlier transfers leave stock that tells nothing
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
    errors, path, _ = draw_errors(posterior, product_id, stores, weeks, UNKNOWNS.pairs, seed)
    burst, today = posterior.burst(stores, int(weeks[0])), prices / posterior.record.regular_price
    cut, left = depth(today, posterior.shape), burst.retention[:, None] ** (weeks - weeks[0])

    # The response to a cut that is made now, over all the weeks left.
    in_response = np.zeros(errors.shape[-1])
    in_response[first], in_response[terms.bursts] = 1, left.mean(axis=1)
    in_response /= weights @ posterior.coefficients(stores) @ in_response

    levels = errors[..., :first].sum(axis=-1) + errors[..., first] * cut
    responses = errors @ in_response
    mean = weights @ errors
    level = path + (levels @ weights)[:, None] + mean[:, terms.covariate_features] @ covariates.T
    level += mean[:, terms.bursts] * ((cut - burst.used_to) @ weights) @ left

    least = np.square([UNKNOWNS.level, UNKNOWNS.response])
    lacking = np.maximum(least - shared_variances(posterior, weeks, in_response[first:]), 0)
    added = np.sqrt(lacking)[:, None] * unmodelled_errors(UNKNOWNS.pairs, seed)
    level, response = level + added[0, :, None], responses @ weights + added[1]
    fits_level, fits_response = posterior.flat_rate is None, posterior.record.own is None

    # A store that seems short of stock is, in part, one whose demand has been put too high.
    error, seeming = (
        _spread(levels, weights) * fits_level,
        _spread(log_shortage(problem, weights)[None], weights),
    )
    stock_weight = min(error**2 / max(seeming**2, 1e-9), UNKNOWNS.most_stock_weight)
    return Uncertainty(
        level=np.clip(level * fits_level, -MOST_ERROR, MOST_ERROR).round(_DIGITS).tolist(),
        response=(response * fits_response).round(_DIGITS).tolist(),
        store_level=round(max(error**2 - (stock_weight * seeming) ** 2, 0) ** 0.5, _DIGITS),
        store_response=_spread(responses, weights) * fits_response,
        size_level=UNKNOWNS.size_level,
        stock_weight=round(stock_weight, _DIGITS),
        dispersion=round(dispersion, _DIGITS),
    )


def _spread(errors: Floats, weights: Floats) -> float:
    """The standard deviation among the stores, from errors [draws, stores]."""
    variance = ((errors - (errors @ weights)[:, None]) ** 2).mean(axis=0) @ weights
    spread = float(np.sqrt(variance / max(1 - weights @ weights, 0.1)))
    return round(min(spread, MOST_ERROR), _DIGITS)

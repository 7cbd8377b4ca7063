"""Forecasts for rows of a store, a period and a price, with their intervals."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.demand.draws import draw_errors
from core.demand.posterior import Posterior
from core.demand.response import depth

INTERVAL = 0.1, 0.9
_DRAWS = 200
_MOST_LOG_VARIANCE = 2.0


class Forecast(NamedTuple):
    """Demand in units, with an 80% interval. Running out of stock does not cap it."""

    expected: Floats
    low: Floats
    high: Floats


def forecast(
    posterior: Posterior, stores: Ints, day: Ints, days: Ints, price: Floats, covariates: Floats
) -> Forecast:
    """Arguments are [rows], and the covariates standardised, [rows, covariates].

    A store's rows are read as its path of prices, so a cut's burst fades from one to the next.
    """
    from scipy.stats import nbinom  # slow to import, and a run's workers never need it

    terms, weeks = posterior.terms, posterior.terms.week(day, days)
    share = price / posterior.record.regular_price
    now = depth(share, posterior.shape)
    bursts = now - posterior.used_to(stores, weeks, now)
    # The last feature, low stock, is left at 0 because the level allows for it.
    columns = np.ones(len(now)), terms.recency(weeks).T, now, covariates, bursts.T, 0 * now
    features = np.column_stack(columns)
    mean = _weekly_mean(posterior, stores, weeks, features)
    mean *= posterior.prior.trading.weeks_of_trade(day, days)

    variance = _log_variance(posterior, stores, weeks, features)
    (rows, seen), usual = posterior.places(stores), np.ones(len(stores))
    usual[seen] = posterior.fit.block.usual_share[0, rows]
    variance += (
        posterior.prior.variances.luck[1] * terms.campaign(np.log(usual / share), covariates) ** 2
    )
    variance = np.minimum(variance, _MOST_LOG_VARIANCE) * (posterior.flat_rate is None)
    size = 1 / ((1 + posterior.dispersion) * np.exp(variance) - 1)
    low, high = nbinom.ppf(
        np.array(INTERVAL)[:, None], size, size / (size + np.minimum(mean, 1e15))
    )
    return Forecast(mean, low, high)


def _weekly_mean(posterior: Posterior, stores: Ints, weeks: Ints, features: Floats) -> Floats:
    terms, (asked, store) = posterior.terms, np.unique(stores, return_inverse=True)
    coefficients, first = posterior.coefficients(asked)[store], terms.first_response
    if posterior.flat_rate is not None:
        from_free = features[:, first] - depth(np.zeros(1), posterior.shape)
        return np.asarray(posterior.flat_rate * np.exp(coefficients[:, first] * from_free))
    lift = (features * coefficients)[:, first:].sum(axis=1)
    span = np.arange(weeks.min(), weeks.max() + 1)
    return np.asarray(np.exp(posterior.level(asked, span)[store, weeks - span[0]] + lift))


def _log_variance(posterior: Posterior, stores: Ints, weeks: Ints, features: Floats) -> Floats:
    """Of each row's log mean, from the error of the fit and the drift to come."""
    asked, store = np.unique(stores, return_inverse=True)
    seen_weeks, week = np.unique(weeks, return_inverse=True)
    error, variance = (
        draw_errors(posterior, "", asked, seen_weeks, _DRAWS, seed=0),
        np.empty(len(weeks)),
    )
    for n in range(len(asked)):
        rows = np.flatnonzero(store == n)
        errors = error.coefficients[:, n] @ features[rows].T + error.path[:, week[rows]]
        variance[rows] = (errors**2).mean(axis=0)
    return variance

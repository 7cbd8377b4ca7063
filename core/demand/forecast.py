"""Forecasts for rows of a store, a period and a price, with their intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammainc

from core.arrays import Flags, Floats, Ints
from core.demand.draws import draw_errors
from core.demand.posterior import Posterior
from core.demand.response import depth
from core.demand.size_curves import SizeCurve

INTERVAL = 0.1, 0.9
_DRAWS = 200
_MOST_LOG_VARIANCE = 2.0


class Forecast(NamedTuple):
    """Demand in units, with an 80% interval. Running out of stock does not cap it."""

    expected: Floats
    low: Floats
    high: Floats


class Distribution(NamedTuple):
    """Each row's demand, as a negative binomial; both are [rows]."""

    mean: Floats
    trials: Floats

    def forecast(self) -> Forecast:
        from scipy.stats import nbinom  # slow to import, and a run's workers never need it

        low, high = nbinom.ppf(np.array(INTERVAL)[:, None], self.trials, self._success())
        return Forecast(self.mean, low, high)

    def covered(self, units: Floats, sold_out: Flags) -> Floats:
        """How far each outcome counts as inside the 80% interval, from 0 to 1.

        A whole number spans a range of percentiles: no sale may be all from the 0th to the 70th.
        It counts by the part of its range between the 10th and the 90th, so that a true forecast
        scores 80% however little sells. A sell-out spans every demand from its units up.
        """
        start = self._at_most(units.round() - 1)
        end = np.where(sold_out, 1.0, self._at_most(units.round()))
        inside = np.clip(end, *INTERVAL) - np.clip(start, *INTERVAL)
        return np.asarray(inside / np.maximum(end - start, 1e-300))

    def _at_most(self, units: Floats) -> Floats:
        chance = betainc(self.trials, np.maximum(units, 0) + 1, self._success())
        return np.asarray(chance * (units >= 0))

    def _success(self) -> Floats:
        return self.trials / (self.trials + np.minimum(self.mean, 1e15))


def distribution(
    posterior: Posterior,
    product: int,
    stores: Ints,
    day: Ints,
    days: Ints,
    price: Floats,
    covariates: Floats,
) -> Distribution:
    """Arguments are [rows], and the covariates standardised, [rows, covariates].

    A store's rows are read as its path of prices, so a cut's burst fades from one to the next. For
    a style, `product` says which of its sizes.
    """
    terms, weeks = posterior.terms, posterior.terms.week(day, days)
    share = price / posterior.record.regular_price
    now = depth(share, posterior.shape)
    bursts = now - posterior.used_to(stores, weeks, now)
    # The last features, low stock and a broken range, are allowed for elsewhere.
    stock = np.zeros((len(now), 1 + terms.sized))
    columns = np.ones(len(now)), terms.recency(weeks).T, now, covariates, bursts.T, stock
    features = np.column_stack(columns)
    mean = _weekly_mean(posterior, stores, weeks, features)
    mean *= posterior.prior.trading.weeks_of_trade(day, days)
    if curve := posterior.record.size_curve:
        size = curve.products.index(product)
        broken = _chance_of_broken_range(posterior, curve, size, stores, weeks)
        mean *= curve.shares[stores, size] * (1 - posterior.broken_loss * broken)

    variance = _log_variance(posterior, stores, weeks, features)
    (rows, seen), usual = posterior.places(stores), np.ones(len(stores))
    usual[seen] = posterior.fit.block.usual_share[0, rows]
    variance += (
        posterior.prior.variances.luck[1] * terms.campaign(np.log(usual / share), covariates) ** 2
    )
    variance = np.minimum(variance, _MOST_LOG_VARIANCE) * (posterior.flat_rate is None)
    return Distribution(mean, 1 / ((1 + posterior.dispersion) * np.exp(variance) - 1))


def _weekly_mean(posterior: Posterior, stores: Ints, weeks: Ints, features: Floats) -> Floats:
    terms, (asked, store) = posterior.terms, np.unique(stores, return_inverse=True)
    coefficients, first = posterior.coefficients(asked)[store], terms.first_response
    if posterior.flat_rate is not None:
        from_free = features[:, first] - depth(np.zeros(1), posterior.shape)
        return np.asarray(posterior.flat_rate * np.exp(coefficients[:, first] * from_free))
    lift = (features * coefficients)[:, first:].sum(axis=1)
    span = np.arange(weeks.min(), weeks.max() + 1)
    return np.asarray(np.exp(posterior.level(asked, span)[store, weeks - span[0]] + lift))


def _chance_of_broken_range(
    posterior: Posterior, curve: SizeCurve, size: int, stores: Ints, weeks: Ints
) -> Floats:
    """As each row's week opens, given that `size` is on the shelf.

    Each size runs down as it would if the last price were held, less what deliveries make good.
    """
    panel, terms, (rows, seen) = posterior.record.panel, posterior.terms, posterior.places(stores)
    chance = np.zeros(len(stores))
    if not seen.any() or not posterior.broken_loss:
        return chance
    recorded = terms.week(panel.day, panel.days)
    ahead = np.arange(recorded[-1] + 1, max(weeks.max(), recorded[-1] + 1) + 1)
    held = depth(posterior.fit.block.share[0, :, -1:], posterior.shape)
    lift = posterior.coefficients(panel.stores)[:, [terms.first_response]] * held
    weekly = np.exp(posterior.level(panel.stores, ahead) + lift)
    wanted = (weekly.cumsum(axis=1) - weekly)[..., None] * curve.shares[panel.stores, None]
    stock = panel.size_stock[:, -1:]
    gone = np.nan_to_num(np.where(stock == 0, 1, gammainc(stock, wanted)))
    out = np.hstack([panel.size_stock == 0, gone * posterior.prior.trading.depletion])
    out[:, : len(recorded)] *= panel.size_units == 0
    out[..., size] = 0
    first, *others = (out[..., key] for key in curve.key_sizes)
    broken = 1 - (1 - first) * (1 - (others[0] * others[1] if len(others) == 2 else 0))
    chance[seen] = broken[rows, np.searchsorted(np.append(recorded, ahead), weeks[seen])]
    return chance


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

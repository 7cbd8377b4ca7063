"""How far a product's fit can be trusted, in figures and in plain words."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from core.arrays import Flags, Floats, Ints
from core.demand.basis import ELASTICITY, SHAPE, STORE_ELASTICITY
from core.demand.posterior import INTERVAL, Posterior
from core.demand.response import log_lift
from core.model.reservation import buying_chance

OWN_PARAMETERS = "Uses the analyst's own parameters."
NO_SALES = "No sales yet: demand is borrowed from other products."
NEW_IN_STORE = "Not yet sold in this store: demand is borrowed from other stores."
ONE_PRICE = "No price variation: the response to price is borrowed from other products."
RISES_WITH_PRICE = "Sales rise with price in the data: the fitted response is not supported."
UNCERTAIN = "The response to price is very uncertain: it rests largely on an assumption."
FREAK = "A period's sales here are too high to believe, and were left out of the fit."
FAR_BELOW = "The plan goes far below the prices seen: its sales are extrapolated."
FAR_OUTSIDE = "The current price is far outside the prices seen: its sales are extrapolated."

_SAME_PRICE = 1.02
_FAR = 0.8
_WIDE_INTERVAL = 2.5
_CURVE_POINTS = 12


@dataclass(frozen=True)
class Diagnostics:
    """Arrays are [stores]. Elasticity is the percent of sales lost to a 1% rise in price."""

    elasticity: Floats
    elasticity_low: Floats
    elasticity_high: Floats
    price_seen_min: Floats
    price_seen_max: Floats
    borrowed: Floats  # the share of the elasticity that other products supply
    dispersion: Floats  # variance over mean of a period's sales
    flags: list[tuple[str, ...]]


class ObservedCurve(NamedTuple):
    """Mean weekly units a store at each price, and the store-weeks behind each."""

    price: Floats
    units: Floats
    weight: Floats


def far_below(price_seen_min: Floats, lowest_planned: Floats) -> Flags:
    """Which of a product's stores earn FAR_BELOW, judged by the least price seen in any store."""
    return np.asarray(lowest_planned < _FAR * np.fmin.reduce(price_seen_min, initial=np.nan))


def diagnose(posterior: Posterior, stores: Ints, prices: Floats) -> Diagnostics:
    fit, subject, panel = posterior.fit, posterior.subject, posterior.subject.panel
    prices = np.where(prices > 0, prices, subject.reference_price)
    at_reference, shape, shape_slope = posterior.response(stores)
    log_price = np.log(prices / subject.reference_price)
    elasticity = at_reference * np.exp(np.minimum(shape * log_price, 10))
    variance, borrowed = _elasticity_doubt(posterior, stores, shape_slope * log_price)
    reach = np.exp(ndtri(INTERVAL[1]) * np.sqrt(variance))

    rows, seen = posterior.places(stores)
    least, most = np.full((2, len(stores)), np.nan)
    least[seen] = np.fmin.reduce(panel.price[rows], axis=1, initial=np.inf)
    most[seen] = np.fmax.reduce(panel.price[rows], axis=1, initial=0)
    floor = np.fmin.reduce(panel.price, axis=None, initial=np.inf)
    ceiling = np.fmax.reduce(panel.price, axis=None, initial=0)
    freak = np.isin(stores, panel.stores[panel.freaks > 0])
    fitted, traded = subject.own is None, bool(len(panel.stores))
    judged = fitted and traded
    raised = {
        OWN_PARAMETERS: not fitted,
        NO_SALES: not traded and posterior.flat_rate is None,
        NEW_IN_STORE: ~seen & traded & (posterior.flat_rate is None),
        ONE_PRICE: judged and ceiling < _SAME_PRICE * floor,
        RISES_WITH_PRICE: judged and _rises_with_price(posterior),
        UNCERTAIN: reach**2 > _WIDE_INTERVAL,
        FREAK: freak,
        FAR_OUTSIDE: judged & ((prices < _FAR * floor) | (_FAR * prices > ceiling)),
    }
    table = np.column_stack([np.broadcast_to(when, len(stores)) for when in raised.values()])
    flags = [tuple(f for f, up in zip(raised, row, strict=True) if up) for row in table.tolist()]

    level = posterior.path(np.zeros(1, np.int64)) + posterior.store_terms(stores)[:, 0]
    typical = np.exp(level + log_lift(log_price, at_reference, shape))
    dispersion = 1 + fit.dispersion * typical * (panel.days[-1] / 7 if traded else 1)
    low, high = elasticity / reach, elasticity * reach
    return Diagnostics(elasticity, low, high, least, most, borrowed, dispersion, flags)


def _elasticity_doubt(
    posterior: Posterior, stores: Ints, by_shape: Floats
) -> tuple[Floats, Floats]:
    """The variance of log elasticity, and the share of the prior's variance that sales left."""
    if posterior.subject.own is not None:
        return np.zeros(len(stores)), np.zeros(len(stores))
    fit, prior = posterior.fit, posterior.prior
    local = np.zeros((len(stores), fit.local.shape[1]))
    terms = np.zeros((len(stores), len(posterior.terms)))
    local[:, STORE_ELASTICITY] = 1 / posterior.elasticity_shares(stores)
    terms[:, ELASTICITY], terms[:, SHAPE] = 1, by_shape
    drift = np.zeros((len(stores), len(fit.shared)))
    before = terms**2 @ posterior.term_variance
    before += (local**2 * (prior.spreads.pair + prior.store_doubt[stores])).sum(axis=1)
    after = posterior.variance(stores, local, terms, drift, whole=False)
    whole = posterior.variance(stores, local, terms, drift)
    return np.clip(whole, 0, 25), np.clip(after / before, 0, 1)


def _rises_with_price(posterior: Posterior) -> bool:
    """Whether the product's sales alone put its elasticity a standard error below zero."""
    fit = posterior.fit
    column = fit.precision[ELASTICITY]
    information = column[ELASTICITY] - column @ fit.covariance @ column
    if information < 1e-6:
        return False
    # In units of the fitted elasticity, around which the likelihood was linearised.
    moved = fit.shared[ELASTICITY] - fit.mean[ELASTICITY]
    alone = 1 + posterior.pull[ELASTICITY] / information - moved
    variance = max(1 / information - posterior.term_variance[ELASTICITY], 0)
    return bool(alone + np.sqrt(variance) < 0)


def observed_curve(posterior: Posterior) -> ObservedCurve:
    """Sales by price, as they would be in an average store this week with no promotion."""
    fit, panel = posterior.fit, posterior.subject.panel
    usable = panel.on_sale & ~panel.sold_out
    if not usable.any():
        return ObservedCurve(np.empty(0), np.empty(0), np.empty(0))
    price, log_price = panel.price[usable], fit.log_price[usable]
    span = max(float(np.ptp(log_price)), 1e-9)
    group = np.minimum((log_price - log_price.min()) / span * _CURVE_POINTS, _CURVE_POINTS - 1)
    group = np.unique(group.astype(np.int64), return_inverse=True)[1]
    weeks = np.broadcast_to(panel.days / 7, usable.shape)[usable]
    weight = np.bincount(group, weeks).astype(np.float64)
    centre = np.bincount(group, weeks * price) / weight

    due = np.bincount(group, np.exp(fit.log_demand(fit.shared, fit.local))[usable])
    today = np.array([posterior.prior.basis.as_of]), np.array([7])
    rate, shape, scale = posterior.curves(panel.stores, *today, np.zeros((1, fit.responses - 2)))
    fitted = (rate * buying_chance(centre, shape[:, None], scale[:, None])).mean(axis=0)
    return ObservedCurve(centre, fitted * np.bincount(group, panel.units[usable]) / due, weight)

"""How far a product's fit can be trusted, in figures and in plain words."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from core.arrays import Floats, Ints
from core.demand.assumptions import Parameters, Positive
from core.demand.data import WEEK, Catalogue, calendar_date
from core.demand.draws import elasticity_variance
from core.demand.forecast import INTERVAL
from core.demand.outliers import Outlier
from core.demand.posterior import Posterior
from core.demand.response import point_elasticity
from core.demand.terms import ELASTICITY
from core.model.reservation import buying_chance

OWN_PARAMETERS = "Uses the analyst's own parameters."
NO_SALES = "No sales yet: demand is borrowed from other products."
NEW_IN_STORE = "Not yet sold in this store: demand is borrowed from other stores."
ONE_PRICE = "No price variation: the response to price is borrowed from other products."
RISES_WITH_PRICE = "Sales rise with price in the data: the fitted response is not supported."
UNCERTAIN = "The response to price is very uncertain: it rests largely on an assumption."
TOO_STEEP = "The response to price is implausibly strong: check the product's prices and sales."
FAR_OUTSIDE = "The current price is far outside the prices seen: its sales are extrapolated."
LEFT_OUT = "Too far from its other sales to believe, and left out of the fit"

_CURVE_POINTS = 12
_ROWS_NAMED = 5


class TrustLimits(Parameters):
    """Judgements of what would make a merchant look twice. None is fitted to data."""

    same_price: Positive = 1.02
    """The ratio within which all of a product's prices count as one."""
    far: Positive = 0.8
    """A price under this share of the lowest seen is far outside; likewise above the highest."""
    wide_interval: Positive = 3.0
    """The ratio between the ends of an elasticity's interval that makes it very uncertain."""
    steepest: Positive = 8.0
    """At this elasticity a tenth off more than doubles sales."""


_LIMITS = TrustLimits()


@dataclass(frozen=True)
class Diagnostics:
    """Arrays are [stores]. Elasticity is the percent of the week's sales lost to a 1% rise."""

    elasticity: Floats
    elasticity_low: Floats
    elasticity_high: Floats
    price_seen_min: Floats
    price_seen_max: Floats
    borrowed: Floats  # how much of the price response comes from other products: 0 none, 1 all
    dispersion: Floats  # variance over mean of a period's sales
    flags: list[tuple[str, ...]]


class ObservedCurve(NamedTuple):
    """Mean weekly units a store at each price, and the store-weeks behind each."""

    price: Floats
    units: Floats
    weight: Floats


def diagnose(posterior: Posterior, stores: Ints, prices: Floats) -> Diagnostics:
    """The figures for these stores at their current prices; both are [stores]."""
    record, panel = posterior.record, posterior.record.panel
    prices = np.where(prices > 0, prices, record.regular_price)
    elasticity, reach, borrowed = _elasticity(posterior, stores, prices / record.regular_price)

    rows, seen = posterior.places(stores)
    least, most = np.full((2, len(stores)), np.nan)
    least[seen] = np.fmin.reduce(panel.price[rows], axis=1, initial=np.inf)
    most[seen] = np.fmax.reduce(panel.price[rows], axis=1, initial=0)
    floor = np.fmin.reduce(panel.price, axis=None, initial=np.inf)
    ceiling = np.fmax.reduce(panel.price, axis=None, initial=0)
    fitted, traded = record.own is None, bool(len(panel.stores))
    judged = fitted and traded
    raised = {
        OWN_PARAMETERS: not fitted,
        NO_SALES: not traded and posterior.flat_rate is None,
        NEW_IN_STORE: ~seen & traded & (posterior.flat_rate is None),
        ONE_PRICE: judged and ceiling < _LIMITS.same_price * floor,
        RISES_WITH_PRICE: judged and _rises_with_price(posterior),
        UNCERTAIN: reach**2 > _LIMITS.wide_interval,
        TOO_STEEP: fitted & (elasticity > _LIMITS.steepest),
        FAR_OUTSIDE: judged & ((prices < _LIMITS.far * floor) | (_LIMITS.far * prices > ceiling)),
    }
    table = np.empty((len(stores), len(raised)), bool)
    for column, when in enumerate(raised.values()):
        table[:, column] = when
    flags = [tuple(compress(raised, row)) for row in table.tolist()]
    for store, sentence in _left_out(panel.outliers).items():
        for place in np.flatnonzero(stores == store):
            flags[place] += (sentence,)

    typical = _this_week(posterior, stores, prices[:, None])[:, 0]
    dispersion = 1 + posterior.dispersion * typical * (panel.days[-1] / WEEK if traded else 1)
    low, high = elasticity / reach, elasticity * reach
    return Diagnostics(elasticity, low, high, least, most, borrowed, dispersion, flags)


def outlier_notes(catalogue: Catalogue, outliers: Sequence[Outlier]) -> list[str]:
    """A line for each store with rows that were left out of a product's fit."""
    return [f"{catalogue.store_ids[s]}: {sentence}" for s, sentence in _left_out(outliers).items()]


def _left_out(outliers: Sequence[Outlier]) -> dict[int, str]:
    """For each store, one sentence that names its rows."""
    rows = defaultdict(list)
    for store, day, column, value, taken_as in sorted(outliers):
        instead = "" if taken_as is None else f" (taken as {taken_as:,.10g})"
        rows[store].append(f"{column} {value:,.10g} on {calendar_date(day)}{instead}")
    return {
        store: f"{LEFT_OUT}: {', '.join(named[-_ROWS_NAMED:])}"
        + f" and {len(named) - _ROWS_NAMED:,} earlier" * (len(named) > _ROWS_NAMED)
        + "."
        for store, named in rows.items()
    }


def _elasticity(posterior: Posterior, stores: Ints, share: Floats) -> tuple[Floats, Floats, Floats]:
    """At these shares of the regular price: the elasticity, its interval's factor, `borrowed`."""
    terms, shape = posterior.terms, posterior.shape
    average = posterior.coefficients(stores)[:, terms.first_response :] @ terms.price_responses
    elasticity = point_elasticity(average, share, shape)
    if posterior.record.own is not None:
        return elasticity, np.ones(len(stores)), np.zeros(len(stores))
    variance, own, before = elasticity_variance(posterior, stores)
    # Products differ in shape too, though one shape is fitted for all.
    shape_error = np.hypot(posterior.prior.shape_error, terms.assumed.product_shape_spread)
    by_shape = np.log(point_elasticity(average, share, shape * np.exp(shape_error)) / elasticity)
    log_variance = np.log1p(variance / average**2) + by_shape**2
    reach = np.exp(ndtri(INTERVAL[1]) * np.sqrt(np.minimum(log_variance, 25)))
    return elasticity, reach, np.clip(own / before, 0, 1)


def _rises_with_price(posterior: Posterior) -> bool:
    """Whether the product's sales alone put its elasticity a standard error below zero."""
    fit, terms = posterior.fit, posterior.terms
    information = fit.information[0, ELASTICITY, ELASTICITY]
    if information < 1e-6:
        return False
    # The fit may have been moved into the plausible range, so step back to its mode.
    gradient = fit.gradient[0] + fit.precision[0] @ fit.step_to_mode[0].own[0]
    alone = (
        posterior.mean_terms[: terms.responses] @ terms.price_responses
        + gradient[ELASTICITY] / information
    )
    variance = max(1 / information - posterior.term_variance[ELASTICITY], 0)
    return bool(alone + np.sqrt(variance) < 0)


def observed_curve(posterior: Posterior) -> ObservedCurve:
    """Sales by price, as they would be in an average store this week with no promotion."""
    fit, block = posterior.fit, posterior.fit.block
    usable = block.observed.on_sale & ~block.observed.sold_out
    if not usable.any():
        return ObservedCurve(np.empty(0), np.empty(0), np.empty(0))
    price = block.share[usable] * posterior.record.regular_price
    height = np.log(price / price.min())
    group = np.minimum(height / max(height.max(), 1e-9) * _CURVE_POINTS, _CURVE_POINTS - 1)
    group = group.astype(np.int64)
    group = np.cumsum(np.bincount(group) > 0)[group] - 1  # numbered without gaps
    weeks = np.broadcast_to(np.exp(block.log_trade), usable.shape)[usable]
    weight = np.bincount(group, weeks).astype(np.float64)
    centre = np.bincount(group, weeks * price) / weight

    due = np.bincount(group, np.exp(fit.log_mean[usable]))
    fitted = _this_week(posterior, posterior.record.panel.stores, centre).mean(axis=0)
    return ObservedCurve(
        centre, fitted * np.bincount(group, block.observed.units[usable]) / due, weight
    )


def _this_week(posterior: Posterior, stores: Ints, prices: Floats) -> Floats:
    """Demand in the week from the as-of date, [stores, prices]; `prices` broadcasts to that."""
    terms = posterior.terms
    today = np.array([terms.as_of]), np.array([WEEK]), np.zeros((1, terms.covariates))
    rate, shape, scale = posterior.curves(stores, *today)
    return np.asarray(rate * buying_chance(prices, shape[:, None], scale))

"""A trial's uplift and its interval, by inverting a randomisation test.

Suppose that the plan multiplies each unit's value by 1 / f. Multiplying the plan arm's values by f
then gives what every unit would have earned without it, which the draw cannot have touched. Regress
those on what was known before, and sum the holdout's residuals. If f is right, that sum is like the
sums of the other draws that could have been made. The estimate is the f that makes it 0, less the
bias of a ratio. The interval holds each f that leaves it in their middle 95%. Nothing is assumed of
the values' distribution, so neither a best seller nor a small trial makes the interval too narrow.

Each sum is linear in f, so the interval's ends are among the points where two sums cross.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.backtest.trial_baseline import TRIALS, Baseline, by_unit, weeks_on_sale
from core.backtest.trial_draw import draw_holdouts, holdout_count

_ROUNDING = 1e-10  # of the total value; sums that differ by less are equal
_ROWS_AT_ONCE = 250


class Uplift(NamedTuple):
    """As shares: 0.05 is 5%. Where the trial cannot tell, `low` is -1 and `high` is infinite."""

    estimate: float
    low: float
    high: float


class Detectable(NamedTuple):
    uplift: float
    """Infinite if the trial is too small to detect any."""
    weeks: int
    """Of past sales that it was rehearsed on. With 0, their spread was assumed."""


def estimate_uplift(value: Floats, held: Flags, predictors: Floats) -> Uplift | None:
    """All are by unit, in the order of the draw. None while an arm has earned nothing."""
    if value[held].sum() <= 0 or value[~held].sum() <= 0:
        return None
    ((factor, least, most),) = _factors(value, held[None], predictors).tolist()
    if not 0 < factor < math.inf:  # the predictors have overshot, so go by size alone
        factor = np.mean(value[held]) / np.mean(value[~held])
        factor *= predictors[~held, 0].mean() / predictors[held, 0].mean()
    factor *= 1 + _bias(value * np.where(held, 1, factor), int(held.sum()), predictors)
    least, most = min(least, factor), max(most, factor)
    return Uplift(1 / factor - 1, 1 / most - 1, 1 / least - 1 if least else math.inf)


def detectable_uplift(
    unit: Ints,
    holdouts: int,
    weeks: float,
    past: tuple[Floats, Floats],
    stock: Floats,
    list_price: Floats,
    salvage: Floats,
) -> Detectable:
    """The uplift whose interval would lie above 0 in `TRIALS.power` of trials.

    The trial is rehearsed on the latest weeks of `past`: units and revenue, [products, weeks], the
    last week first. An uplift multiplies both ends of an interval, so one rehearsal serves for all.
    """
    (units, revenue), count = past, int(unit.max()) + 1
    age = np.zeros(count, np.int64)
    np.maximum.at(age, unit, weeks_on_sale(units))
    history = int(np.median(age))
    span = min(math.ceil(weeks), TRIALS.rehearsal_weeks, history // 2)
    rng, tried = np.random.default_rng([0, 2]), age > span
    if span and tried.sum() > 1:
        left, unknown = np.nan_to_num(stock), np.full(len(stock), np.nan)
        before = Baseline.of(units[:, span:], revenue[:, span:], unknown)
        predictors = before.predictors(unit, span, list_price, salvage)
        # The stock then is worked out from the sales since, so it may predict only its salvage.
        at_salvage = by_unit(unit, salvage * (left + units[:, :span].sum(axis=1)))
        if at_salvage.any():
            predictors = np.column_stack([predictors, at_salvage])
        value = by_unit(unit, revenue[:, :span].sum(axis=1) + salvage * left)
    else:
        span, tried = 0, np.ones(count, np.bool_)
        predictors = Baseline.of(units, revenue, stock).predictors(unit, weeks, list_price, salvage)
        value = predictors[:, 0] * rng.lognormal(0, TRIALS.assumed_spread, count)
    some = int(tried.sum())
    held = draw_holdouts(some, holdout_count(some, 100 * holdouts / count), rng, TRIALS.rehearsals)
    most = _factors(value[tried], held, predictors[tried])[:, 2]
    needed = max(float(np.quantile(most, TRIALS.power, method="higher")), 1)
    return Detectable(needed ** (TRIALS.margin * math.sqrt(some / count)) - 1, span)


def _factors(value: Floats, held: Flags, predictors: Floats) -> Floats:
    """For each of the draws `held`: the estimate of f, and the least and most; [draws, 3]."""
    residuals, own = _holdout_sums(value, held, predictors)
    others = _redraws(held.shape[1], int(held[0].sum()))
    sums = [
        others[at : at + _ROWS_AT_ONCE] @ residuals for at in range(0, len(others), _ROWS_AT_ONCE)
    ]
    gaps = np.vstack(sums) - own
    gaps[np.abs(gaps) <= _ROUNDING * np.abs(value).sum()] = 0
    intercepts, slopes = np.split(gaps.T, 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        estimates = -np.divide(*np.split(own, 2))
    return np.column_stack([estimates, list(map(_accepted, intercepts, slopes))])


def _bias(level: Floats, holdouts: int, predictors: Floats) -> float:
    """The share by which 1 / f is too high on average, as a ratio to a noisy holdout is.

    It is found by estimating again from other draws, on values `level` that have no effect in them.
    Their error is -total / own. The total's mean is known to be 0, so that part is left out.
    """
    others = _redraws(len(level), holdouts)[: TRIALS.rehearsals]
    own, rest = np.split(_holdout_sums(level, others, predictors)[1], 2)
    if (usual := own.mean()) <= 0:
        return 0.0
    errors = (own + rest) * (1 / usual - 1 / np.maximum(own, TRIALS.least_holdout * usual))
    return max(float(errors.mean()), 0.0)


def _holdout_sums(value: Floats, held: Flags, predictors: Floats) -> tuple[Floats, Floats]:
    """The residuals, [units, 2 * draws], of each draw's holdout values and then of each one's plan
    values; and their sums over that draw's holdout.
    """
    residuals = _residuals(np.hstack([(value * held).T, (value * ~held).T]), predictors)
    return residuals, (residuals * np.vstack([held, held]).T).sum(axis=0)


def _residuals(values: Floats, predictors: Floats) -> Floats:
    """Weighted by 1 / size, so that they sum to 0 and no best seller bends the fit to itself."""
    root = np.sqrt(predictors[:, :1])
    scaled = predictors / root
    scaled /= np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)
    return np.asarray(values - (scaled * root) @ ((np.linalg.pinv(scaled, 1e-8) / root.T) @ values))


@functools.lru_cache(maxsize=4)
def _redraws(units: int, holdouts: int) -> Flags:
    """Always the same, so that a result changes only with the data."""
    return draw_holdouts(units, holdouts, np.random.default_rng([0, 1]), TRIALS.redraws)


def _accepted(intercept: Floats, slope: Floats) -> tuple[float, float]:
    """The least and most f at which enough of the lines lie on each side of 0. A tie is on both."""
    rising, falling = (np.sort(-intercept[way] / slope[way]) for way in (slope > 0, slope < 0))
    level = intercept[slope == 0]
    points = np.concatenate([[0, np.inf], rising[rising > 0], falling[falling > 0]])

    def count(passed: Floats, ahead: Floats) -> Ints:
        behind = np.searchsorted(passed, points, side="right")
        return np.asarray(behind + len(ahead) - np.searchsorted(ahead, points))

    above = count(rising, falling) + (level >= 0).sum()
    below = count(falling, rising) + (level <= 0).sum()
    kept = points[1 + np.minimum(above, below) > TRIALS.alpha / 2 * (1 + len(slope))]
    return (float(kept.min()), float(kept.max())) if len(kept) else (0, math.inf)

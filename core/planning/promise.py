"""What a whole plan promises: its styles' outcomes, summed draw by draw, with 80% intervals."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.planning.outcomes import Outcomes


class Range(NamedTuple):
    """A figure's mean over the draws, of which a tenth fall below `low` and a tenth over `high`."""

    expected: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: Floats) -> "Range":
        # NumPy's "median_unbiased" quantiles, in a tenth of its time.
        below = (np.arange(len(draws)) + 2 / 3) / (len(draws) + 1 / 3)
        low, high = np.interp([0.1, 0.9], below, np.sort(draws)).tolist()
        return cls(float(draws.mean()), low, high)


class Promise(NamedTuple):
    net_revenue: Range
    gain_over_holding: Range
    gain_from_prices: Range
    gain_from_transfers: Range
    """With the gain from prices, it makes up the gain over holding."""
    gain_over_usual: Range
    leftover_units: Range


def promise_of(total: Outcomes, fitted_value: float) -> Promise:
    """`total` is summed over the styles. Revenue's interval is widened, if need be, to hold
    `fitted_value`, which is what the plans expect if the fit is exactly right.
    """
    revenue = Range.of(total.plan)
    return Promise(
        revenue._replace(low=min(revenue.low, fitted_value), high=max(revenue.high, fitted_value)),
        Range.of(total.plan - total.hold),
        Range.of(total.prices_only - total.hold),
        Range.of(total.plan - total.prices_only),
        Range.of(total.plan - total.usual),
        Range._make(max(units, 0.0) for units in Range.of(total.leftover)),
    )

"""What was known of a trial's products before it began, as predictors of what they will earn."""

from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveInt

from core.arrays import Floats, Ints


class TrialParameters(BaseModel):
    """Judgements, checked by benchmarks/trials.py. None bears on how often chance finds an effect,
    apart from `alpha`: they decide only how narrow the interval is.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    alpha: float = Field(default=0.05, gt=0, lt=1)
    power: float = Field(default=0.8, gt=0, lt=1)
    """The chance with which the detectable uplift is detected. Both are the usual conventions."""
    redraws: PositiveInt = 1999
    """The other draws that the real one is ranked among."""
    rehearsals: PositiveInt = 200
    """The draws that are tried, to find the detectable uplift and the estimate's bias."""
    margin: float = Field(default=1.1, ge=1)
    """On the log of the detectable uplift, since the coming weeks are never quite like the past.
    Without it the benchmark detected that uplift in 74% of trials."""
    least_holdout: float = Field(default=0.2, gt=0, lt=1)
    """Of the usual holdout's value. Emptier ones would swamp the measure of bias."""
    rehearsal_weeks: PositiveInt = 13
    usual_weeks: PositiveInt = 8
    latest_weeks: PositiveInt = 2
    units_a_predictor: PositiveInt = 8
    """With more predictors than this allows, they would explain away the effect."""
    least_size: float = Field(default=0.05, gt=0)
    """Of the mean unit's value. A unit with no past may still sell."""
    least_stock_sold: float = Field(default=0.1, ge=0, le=1)
    """So may this share of any unit's stock."""
    assumed_spread: float = Field(default=0.5, gt=0)
    """Of the log of a unit's value about its prediction, where no past sales can show it."""


TRIALS = TrialParameters()


class Baseline(NamedTuple):
    """Arrays are [products]. Sales are a week's, net of returns."""

    usual_units: Floats
    usual_revenue: Floats
    latest_revenue: Floats
    stock: Floats
    """In the whole chain, in transit too. NaN where it is not known."""

    @classmethod
    def of(cls, units: Floats, revenue: Floats, stock: Floats) -> Self:
        """From sales [products, weeks], the last week first."""
        on_sale = np.maximum(weeks_on_sale(units), 1)

        def mean(sales: Floats, weeks: int) -> Floats:
            total = np.maximum(sales[:, :weeks].sum(axis=1), 0)
            return np.asarray(total / np.minimum(on_sale, weeks))

        usual, latest = TRIALS.usual_weeks, TRIALS.latest_weeks
        return cls(mean(units, usual), mean(revenue, usual), mean(revenue, latest), stock)

    def predictors(self, unit: Ints, weeks: float, list_price: Floats, salvage: Floats) -> Floats:
        """Of each unit's value after so many weeks, [units, predictors], the most telling first.

        The first predictor is the unit's size, and is positive.
        """
        has_sold = (self.usual_units > 0) & (self.usual_revenue > 0)
        price = np.divide(
            self.usual_revenue, self.usual_units, out=list_price.copy(), where=has_sold
        )
        stock, pace = np.nan_to_num(self.stock), (self.usual_revenue + self.latest_revenue) / 2
        sold = np.fmin(weeks * pace / price, self.stock)
        sold = np.maximum(sold, TRIALS.least_stock_sold * stock)
        expected = price * sold + salvage * np.maximum(stock - sold, 0)
        others = price * stock, self.latest_revenue, self.usual_revenue, salvage * stock
        size, *rest = (by_unit(unit, each) for each in (expected, *others))
        size = size + (TRIALS.least_size * size.mean() or 1)
        columns = [size, *(each for each in rest if each.any()), np.ones(len(size))]
        return np.column_stack(columns[: max(len(size) // TRIALS.units_a_predictor, 1)])


def by_unit(unit: Ints, amounts: Floats) -> Floats:
    """The products' amounts, summed. `unit` numbers each product's."""
    return np.bincount(unit, amounts).astype(np.float64)


def weeks_on_sale(units: Floats) -> Ints:
    """Since each row's first sale, from sales [rows, weeks], the last week first."""
    return np.asarray(((units > 0) * np.arange(1, units.shape[1] + 1)).max(axis=1, initial=0))

"""Have a category's forecasts been out the same way, week after week?"""

import math
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import takewhile

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat
from sqlalchemy import Connection

from db.scorecard import category_weeks
from flows.weekly.checks.finding import Finding, named, passed, warning


class ErrorLimits(BaseModel):
    """Judgements. A test shows that they warn of under 1 in 100 sound forecasts."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    weeks: int = Field(default=6, ge=2)
    """How far back the reviews are taken from."""
    each_week: float = Field(default=1.1, gt=1)
    overall: float = Field(default=1.25, gt=1)
    """The least factors between sales and forecast that count."""
    deviations: PositiveFloat = 3.0
    """How far beyond luck the overall factor must be. Luck has the next two parts."""
    dispersion: PositiveFloat = 2.0
    """Of shoppers: the variance of a week's units over their mean."""
    weekly_spread: PositiveFloat = 0.15
    """Of weather and the like, which move a whole category."""


LIMITS = ErrorLimits()


def forecasts_held_up(connection: Connection, as_of: date) -> Finding | None:
    """None while no recent review has been scored. It never holds a plan: the fit has since seen
    the same sales, and may have caught up.
    """
    span = as_of - timedelta(weeks=LIMITS.weeks), as_of - timedelta(weeks=1)
    if not (categories := category_weeks(connection, *span)):
        return None
    found = [
        f"{row.category or 'Products with no category'} sold {abs(error[0] - 1):.0%} "
        f"{'more' if error[0] > 1 else 'less'} than forecast over the last {error[1]} reviews"
        for row in categories
        if (error := persistent_error(row.forecast, row.actual))
    ]
    if not found:
        return passed("No category's sales have kept to one side of its forecasts, beyond luck.")
    return warning(
        f"The forecast has been out the same way each week. {named(found)}. Look for a cause that "
        "the fit cannot see, such as a promotion or wrong stock figures."
    )


def persistent_error(
    forecast: Sequence[float], actual: Sequence[float]
) -> tuple[float, int] | None:
    """Sales over forecast in the latest weeks that were all out one way, and how many those are.

    Both arguments have the newest week first.
    """
    errors = [math.log((sold + 1) / (due + 1)) for due, sold in zip(forecast, actual, strict=True)]
    way = math.copysign(1, errors[0])
    weeks = len(list(takewhile(lambda error: way * error > math.log(LIMITS.each_week), errors)))
    due, sold = sum(forecast[:weeks]), sum(actual[:weeks])
    if weeks < 2 or not due:
        return None
    shoppers = 2 * LIMITS.dispersion / (due + sold)
    luck = LIMITS.deviations * math.sqrt(shoppers + LIMITS.weekly_spread**2 / weeks)
    is_out = abs(math.log((sold + 1) / (due + 1))) > max(luck, math.log(LIMITS.overall))
    return (sold / due, weeks) if is_out else None

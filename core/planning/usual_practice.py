"""The markdown calendar that a chain would follow without a plan, as a yardstick for the plan.

A *calendar* is the price as a share of the list price in each week, counted back from the season's
end: the last week comes first.
"""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, PositiveInt

from core.arrays import Floats
from core.demand import Sales
from core.demand.data import WEEK
from core.model.problem import Problem


class UsualPractice(BaseModel):
    """These are assumed to be typical, and were fitted to nothing."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    assumed_pct: tuple[NonNegativeFloat, ...] = (0, 30, 50)  # off, in equal parts of the weeks left
    fewest_styles: PositiveInt = 3  # that show a week's usual price
    most_weeks: PositiveInt = 52


USUAL = UsualPractice()


def past_calendar(sales: Sales, list_price: float, season_end: int) -> Floats:
    """Of one finished style, from the mean price of its sales. 0 in a week without any."""
    week = (season_end - sales.day - sales.days // 2) // WEEK
    seen = (week >= 0) & (week < USUAL.most_weeks) & (sales.units > 0) & (sales.price > 0)
    units = np.bincount(week[seen], sales.units[seen])
    takings = np.bincount(week[seen], (sales.units * sales.price)[seen])
    return np.asarray(takings / np.where(units > 0, units, 1) / list_price)


def usual_calendar(past: Sequence[Sequence[float]]) -> list[float] | None:
    """The median of finished styles' calendars, or None if they are too few.

    A price that later went back up was a promotion and no markdown, so it is passed over.
    """
    table = np.zeros((len(past), max(map(len, past), default=0)))
    for row, calendar in zip(table, past, strict=True):
        row[: len(calendar)] = calendar
    known = (table > 0).sum(axis=0) >= USUAL.fewest_styles
    if not known.any():
        return None
    shares = np.full(len(known), np.nan)
    shares[known] = np.nanmedian(np.where(table > 0, table, np.nan)[:, known], axis=0)
    shares[0] = shares[known][0]
    return [round(share, 4) for share in np.fmax.accumulate(shares).tolist()]


def usual_prices(problem: Problem, list_price: float, calendar: Sequence[float] | None) -> Floats:
    """[reviews, stores], under the assumed calendar if there is no other.

    A store takes the nearest price that the ladder and the floor allow, unless its own is lower.
    """
    reviews = len(problem.periods)
    if calendar is None:
        parts = np.array(USUAL.assumed_pct)
        shares = 1 - parts[len(parts) * np.arange(reviews) // reviews] / 100
    else:
        weeks_left = np.rint(np.cumsum(problem.periods[::-1])[::-1]).astype(np.int64)
        shares = np.append(calendar, 1.0)[np.clip(weeks_left - 1, 0, len(calendar))]
    floor, today = problem.rules.floor or 0, problem.opening_prices()
    rungs = np.array([list_price, *(rung for rung in problem.ladder or () if rung >= floor)])
    prices = rungs[np.abs(rungs - list_price * shares[:, None]).argmin(axis=1), None]
    return np.where(prices < list_price, np.minimum(prices, today), today)

"""The `[input.fiscal_calendar]` section: years of 52 or 53 whole weeks."""

import calendar
import datetime as dt
from typing import Literal, Self

from pydantic import Field, model_validator

from flows.config.section import Section

_WEEK = dt.timedelta(weeks=1)


class FiscalCalendar(Section):
    """One year's first day and the rule for a year's end fix every other year.

    The defaults are the National Retail Federation's calendar.
    """

    pattern: Literal["4-5-4", "4-4-5", "5-4-4"] = Field(
        default="4-5-4", description="The weeks in each of a quarter's three periods."
    )
    starts: dt.date = Field(
        default=dt.date(2025, 2, 2), description="The first day of any one fiscal year."
    )
    year: int | None = Field(
        default=None, description="That year's name, if it is not the year in which it starts."
    )
    ends: Literal["nearest", "last"] = Field(
        default="nearest",
        description="A year ends on the weekday nearest its month's end, or the last in the month.",
    )

    @model_validator(mode="after")
    def _starts_follows_the_rule(self) -> Self:
        if not 1971 <= self.starts.year <= 2099 or abs(self._name - self.starts.year) > 1:
            raise ValueError("starts must be from 1971 to 2099, and year within one of its year")
        if self.pattern != "4-5-4" and "starts" not in self.model_fields_set:
            raise ValueError("give starts, the first day of any one fiscal year")
        if self.first_day(self._name) != self.starts:
            other = "last" if self.ends == "nearest" else "nearest"
            raise ValueError(
                f'no year starts on {self.starts} with ends = "{self.ends}". Check the date, or '
                f'try ends = "{other}"'
            )
        return self

    @property
    def _name(self) -> int:
        """A year that starts in the last days of December is named for the January."""
        return (self.starts + _WEEK).year if self.year is None else self.year

    def first_day(self, year: int) -> dt.date:
        last_month = self.starts - 2 * _WEEK  # a day in the month that ends the year before
        number = last_month.year + year - self._name
        _, days = calendar.monthrange(number, last_month.month)
        latest = dt.date(number, last_month.month, days) + dt.timedelta(
            4 if self.ends == "nearest" else 1
        )
        return latest - dt.timedelta((latest - self.starts).days % 7)

    def week_start(self, year: int, week: int, period: int | None = None) -> dt.date | None:
        """None if there is no such week. With a `period`, `week` counts within it or the year."""
        first = self.first_day(year)
        weeks = (self.first_day(year + 1) - first) // _WEEK
        if period is not None:
            lengths = [int(length) for length in self.pattern.split("-")] * 4
            lengths[-1] += weeks - 52
            if not 1 <= period <= len(lengths):
                return None
            before, length = sum(lengths[: period - 1]), lengths[period - 1]
            if 1 <= week <= length and week <= before:
                week += before
            if not before < week <= before + length:
                return None
        return first + (week - 1) * _WEEK if 1 <= week <= weeks else None

"""How a past review turned out, in words and charts, for the report, the pages and a load."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row

from db import scorecard
from flows.report.charts import GREY, Chart, Series
from flows.report.formats import MISSING, day, number, percent, short_day
from flows.wording import counted, named

_WEEKS_CHARTED = 26

HEADINGS = (
    "Forecast",
    "Sold",
    "Difference",
    "Price changes made",
    "Transfers made",
    "Cost of ignoring",
)


@dataclass(frozen=True)
class Scorecard:
    """One review's."""

    reviews: Sequence[Row[Any]]
    """The totals of this one, and then of those before it."""
    categories: Sequence[Row[Any]]
    flat: Sequence[Row[Any]]

    headings = HEADINGS

    @property
    def total(self) -> Row[Any]:
        return self.reviews[0]

    def in_words(self, carried_out: bool = True) -> str:
        total = self.total
        said = [
            f"The week of {day(total.review_date)} sold {number(total.actual_units)} units, "
            f"against a forecast of {number(total.forecast_units)} ({difference(total)})."
        ]
        made = [
            f"{done:,} of {counted(done + ignored, noun)}"
            for noun, done, ignored in (
                ("price change", total.price_changes_made, total.price_changes_ignored),
                ("transfer", total.transfers_made, total.transfers_ignored),
            )
            if done + ignored and carried_out
        ]
        said += [f"Stores made {' and '.join(made)} that could be checked."] if made else []
        if round(total.ignored_cost) > 0:
            said.append(f"Ignored advice cost an estimated {number(total.ignored_cost)}.")
        said += [f"{counted(len(self.flat), 'markdown')} fell flat."] if self.flat else []
        if total.unreported:
            said.append(f"Left out, as they have not reported: {named(total.unreported)}.")
        return " ".join(said)

    @property
    def charts(self) -> list[Chart]:
        if len(weeks := self.reviews[::-1]) < 2:
            return []
        series = [
            Series("Forecast", [week.forecast_units for week in weeks], colour=GREY, dashed=True),
            Series("Sold", [week.actual_units for week in weeks]),
        ]
        labels = [short_day(week.review_date) for week in weeks]
        return [Chart("Units forecast and sold, by review", series, labels)]

    @staticmethod
    def cells(row: Row[Any]) -> list[str]:
        """Under `headings`, for the chain, a category or a store."""
        return [
            number(row.forecast_units),
            number(row.actual_units),
            difference(row),
            _made(row.price_changes_made, row.price_changes_ignored),
            _made(row.transfers_made, row.transfers_ignored),
            number(row.ignored_cost),
        ]


def latest_scorecard(connection: Connection, last: date = date.max) -> Scorecard | None:
    """Of the newest scored review up to `last`."""
    if not (reviews := scorecard.reviews(connection, last, _WEEKS_CHARTED)):
        return None
    review = reviews[0].review_date
    categories = scorecard.by_category(connection, review)
    return Scorecard(reviews, categories, scorecard.flat_markdowns(connection, review))


def difference(row: Row[Any]) -> str:
    return percent(row.actual_units - row.forecast_units, row.forecast_units, signed=True)


def _made(made: int, ignored: int) -> str:
    return f"{made:,} of {made + ignored:,}" if made + ignored else MISSING

"""A run's promise as text, the same in the terminal, the artifact and the pages."""

from typing import NamedTuple

from core.planning.promise import Range
from core.planning.usual_practice import USUAL
from db.promises import ASSUMED, LAST_SEASON, RunPromise
from flows.report.formats import number, percent

TITLE = "What the plan should bring"
HEADINGS = "To the season’s end", "Expected", "In 8 seasons out of 10"


class Line(NamedTuple):
    label: str
    expected: str
    interval: str
    is_part: bool = False
    """Of the line above."""


def lines(promise: RunPromise) -> list[Line]:
    figures = promise.figures
    revenue, transfers = figures.net_revenue, figures.gain_from_transfers
    held = revenue.expected - figures.gain_over_holding.expected
    usual = revenue.expected - figures.gain_over_usual.expected
    calendar = (ASSUMED if promise.usual_is_assumed else LAST_SEASON).replace("'", "’")
    parts = [
        _gain("from prices", figures.gain_from_prices, held)._replace(is_part=True),
        _gain("from transfers", transfers, held)._replace(is_part=True),
    ]
    return [
        _amount("Net revenue", revenue),
        _gain(f"Gain over {calendar}", figures.gain_over_usual, usual),
        _gain("Gain over holding prices", figures.gain_over_holding, held),
        *(parts if any(transfers) else ()),
        _amount("Units left over", figures.leftover_units),
    ]


def explanation(promise: RunPromise) -> str:
    calendar = "Last season’s calendar gives each week the discount that was then usual."
    if promise.usual_is_assumed:
        *first, last = (f"{off:g}%" for off in USUAL.assumed_pct)
        calendar = (
            "Too little of an earlier season is loaded, so the calendar is assumed: "
            f"{', '.join(first)} and {last} off, in equal parts of the weeks left."
        )
    transfers = promise.figures.gain_from_transfers
    return (
        f"These are simulated, and allow for luck and for errors in the forecast. {calendar} "
        "Neither it nor holding moves any stock"
        + (", so both gains count all that the transfers bring." if any(transfers) else ".")
    )


def _amount(label: str, figure: Range) -> Line:
    return Line(label, number(figure.expected), f"{number(figure.low)} to {number(figure.high)}")


def _gain(label: str, gain: Range, baseline: float) -> Line:
    expected, low, high = (number(amount, signed=True) for amount in gain)
    share = f" ({percent(gain.expected, baseline, signed=True)})" if round(baseline) else ""
    return Line(label, expected + share, f"{low} to {high}")

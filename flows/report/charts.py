"""What a chart shows. Chart.js draws it on a page, through static/charts.js."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from flows.report.formats import number

INK, GREY, ACCENT, PALE, WARM = "#1c2530", "#8794a1", "#0b6e69", "#62b8ad", "#b4541b"

Values = Sequence[float | None]


@dataclass(frozen=True)
class Series:
    name: str
    values: Values
    """One for each of the chart's labels, or of `x`. None leaves a gap."""
    kind: Literal["line", "step", "bar", "dots", "band", "interval"] = "line"
    colour: str = ACCENT
    x: Sequence[float] | None = None
    """For a chart without labels."""
    low: Values | None = None
    """A band or an interval runs from these up to `values`."""
    dashed: bool = False
    radii: Sequence[float] | None = None
    """Of dots, in pixels."""


@dataclass(frozen=True)
class Chart:
    """Bars are stacked. Earlier series are drawn underneath."""

    title: str
    series: Sequence[Series]
    labels: Sequence[str] | None = None
    note: str = ""
    x_title: str = ""
    y_title: str = ""
    digits: int = 0
    """Decimals in the figures that a reader can point at."""
    from_zero: bool = True
    forecast_from: int | None = None
    """The label from which on the figures are forecasts."""
    all_labels: bool = False
    """Whether none may be skipped for lack of room. A label may then have several lines."""

    def data(self) -> dict[str, Any]:
        """In JSON's types."""

        def rounded(values: Iterable[float | None] | None) -> list[float | None] | None:
            if values is None:
                return None
            return [None if v is None or math.isnan(v) else round(float(v), 3) for v in values]

        series: list[dict[str, Any]] = [
            vars(each) | {key: rounded(vars(each)[key]) for key in ("values", "x", "low", "radii")}
            for each in self.series
        ]
        return vars(self) | {"series": series}

    def in_words(self) -> list[str]:
        """Each line or set of bars as a sentence, for a reader who cannot see it."""
        sentences = []
        for each in (each for each in self.series if each.low is None):
            places = self.labels or [number(x, self.digits) for x in each.x or ()]
            points = zip(places, each.values, strict=False)
            said = (f"{at}: {number(y, self.digits)}" for at, y in points if y is not None)
            sentences.append(f"{each.name}. {'; '.join(said)}.")
        return sentences

"""The charts that a page and its artifact share, as data URIs."""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from core.problem import Floats

DISCOUNT_BANDS = ("Full price", "To 15% off", "To 25%", "To 35%", "To 45%", "Deeper")
DISCOUNT_EDGES = (0.02, 0.15, 0.25, 0.35, 0.45)

_INK, _MUTED, _RULE, _ACCENT = "#1c2530", "#5d6875", "#e3e6ea", "#0b6e69"
_BAND_COLOURS = ("#c5ccd3", "#a9dbd3", "#62b8ad", "#258f87", "#0b6461", "#123c44")
_STYLE = {
    "font.size": 9,
    "text.color": _INK,
    "text.parse_math": False,
    "axes.edgecolor": _RULE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.axisbelow": True,
    "grid.color": _RULE,
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.hashsalt": "sellthrough",
}


@dataclass
class Chart:
    title: str
    uri: str = ""


def by_discount(title: str, days: Sequence[date], amounts: Floats) -> Chart:
    """Stacked bars of `amounts`, [reviews, discount bands]."""
    chart = Chart(title)
    with _drawing(chart) as axes:
        floors = amounts.cumsum(axis=1) - amounts
        for band, (label, colour) in enumerate(zip(DISCOUNT_BANDS, _BAND_COLOURS, strict=True)):
            if amounts[:, band].any():
                bars = np.arange(len(days)), amounts[:, band], 0.72, floors[:, band]
                axes.bar(*bars, color=colour, label=label)
        _weekly_axes(axes, days)
    return chart


def _weekly_axes(axes: Axes, days: Sequence[date]) -> None:
    ticks = range(0, len(days), -(-len(days) // 8) or 1)
    axes.set_xticks(ticks, [f"{days[tick].day} {days[tick]:%b}" for tick in ticks])
    axes.yaxis.set_major_locator(MaxNLocator(5))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(axis="y")
    if axes.get_legend_handles_labels()[0]:
        spacing = {"handlelength": 1, "columnspacing": 1, "handletextpad": 0.4}
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.09), ncols=6, **spacing)


@contextmanager
def _drawing(chart: Chart) -> Iterator[Axes]:
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(5.8, 2.7), layout="constrained")
        yield figure.subplots()
        picture = io.BytesIO()
        figure.savefig(picture, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    chart.uri = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()

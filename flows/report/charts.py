"""The charts that a page and its artifact share, as data URIs."""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from core.arrays import Floats

DISCOUNT_BANDS = ("Full price", "Up to 15% off", "15–25%", "25–35%", "35–45%", "Over 45%")
DISCOUNT_EDGES = (0.02, 0.15, 0.25, 0.35, 0.45)

_INK, _MUTED, _RULE = "#1c2530", "#5d6875", "#e3e6ea"
_BAND_COLOURS = ("#c5ccd3", "#a9dbd3", "#62b8ad", "#258f87", "#0b6461", "#123c44")
_POLICY_COLOURS = {
    "recorded": "#b4541b",
    "actual": _INK,
    "simulated": _INK,
    "hold": "#aab3bc",
    "calendar": "#d9a441",
    "cover": "#b77fb0",
    "periodic": "#5b7fc7",
    "heur1": "#4fb3a6",
    "lookahead": "#0b6461",
}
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


def uplifts(title: str, policies: Sequence[str], percents: Floats) -> Chart:
    """A bar and its interval for each policy, from `percents`, [policies, (mean, low, high)]."""
    chart = Chart(title)
    with _drawing(chart) as axes:
        mean, low, high = percents.T
        colours = [_colour(policy) for policy in policies]
        whiskers = {"ecolor": _INK, "elinewidth": 1, "capsize": 2.5}
        spread = np.abs([mean - low, high - mean])
        axes.barh(policies, mean, 0.6, color=colours, xerr=spread, error_kw=whiskers)
        axes.axvline(0, color=_MUTED, linewidth=0.8)
        axes.invert_yaxis()
        axes.use_sticky_edges = False
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:+g}%" if value else "0")
        axes.grid(axis="x")
    return chart


def by_policy(title: str, days: Sequence[date], lines: Mapping[str, Floats]) -> Chart:
    """A weekly line for each policy."""
    chart = Chart(title)
    with _drawing(chart) as axes:
        for policy, amounts in lines.items():
            style = "--" if policy in ("actual", "simulated") else "-"
            axes.plot(
                amounts, style, color=_colour(policy), label=policy, marker=".", linewidth=1.6
            )
        axes.update_datalim([(0, 0)])
        _weekly_axes(axes, days)
    return chart


def _colour(policy: str) -> str:
    """A policy keeps its colour from chart to chart, and so does one added later."""
    return _POLICY_COLOURS.get(policy) or f"C{sum(policy.encode()) % 10}"


def _weekly_axes(axes: Axes, days: Sequence[date]) -> None:
    ticks = range(0, len(days), -(-len(days) // 8) or 1)
    axes.set_xticks(ticks, [f"{days[tick].day} {days[tick]:%b}" for tick in ticks])
    axes.yaxis.set_major_locator(MaxNLocator(5))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(axis="y")
    if axes.get_legend_handles_labels()[0]:
        spacing = {"handlelength": 1, "columnspacing": 1, "handletextpad": 0.4}
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.09), ncols=7, **spacing)


@contextmanager
def _drawing(chart: Chart) -> Iterator[Axes]:
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(5.8, 2.7), layout="constrained")
        yield figure.subplots()
        picture = io.BytesIO()
        figure.savefig(picture, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    chart.uri = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()

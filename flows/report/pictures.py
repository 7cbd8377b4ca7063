"""A chart as a still picture, for Prefect's artifacts, which can run no script."""

import base64
import io

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from flows.report.charts import INK, Chart

_STYLE = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.axisbelow": True,
    "grid.color": "#e3e6ea",
    "svg.hashsalt": "sellthrough",
}
_MOST_TICKS = 8


def picture(chart: Chart) -> str:
    """An SVG, as a data URI."""
    file = io.BytesIO()
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(6.4, 3))
        axes = figure.add_axes((0.1, 0.28, 0.87, 0.69))  # a layout engine would draw it all twice
        _draw(axes, chart)
        if chart.labels:
            every = 1 if chart.all_labels else -(-len(chart.labels) // _MOST_TICKS)
            axes.set_xticks(range(0, len(chart.labels), every), chart.labels[::every])
        axes.set(xlabel=chart.x_title, ylabel=chart.y_title)
        axes.yaxis.set_major_locator(MaxNLocator(5))
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
        axes.tick_params(length=0)
        axes.grid(axis="y")
        if chart.series:
            figure.legend(loc="lower center", ncols=4, frameon=False, fontsize=8)
        figure.savefig(file, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()


def _draw(axes: Axes, chart: Chart) -> None:
    stacked = np.zeros(len(chart.labels or ()))
    for series in chart.series:
        values, low = np.array(series.values, float), np.array(series.low, float)
        x = np.arange(len(values)) if series.x is None else np.array(series.x, float)
        colour, name = series.colour, series.name
        if series.kind == "bar":
            axes.bar(x, values, 0.72, stacked, color=colour, label=name)
            stacked += np.nan_to_num(values)
        elif series.low is not None:
            axes.vlines(x, low, values, colors=colour, label=name)
        else:
            line = "" if series.kind == "dots" else "--" if series.dashed else "-"
            axes.plot(x, values, f"o{line}", markersize=3 if line else 6, color=colour, label=name)
    if chart.from_zero:
        axes.axhline(0, color=INK, linewidth=0.5)

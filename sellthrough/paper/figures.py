"""Figures 1 to 4, drawn afresh from the models."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from core.arrays import Floats
from sellthrough.api import Weibull, expected_prices, solve
from sellthrough.paper.tables import (
    FIRST_STORE,
    SECOND_STORE,
    in_continuous_time,
    reservation_prices,
    season,
)

_WEEKS = 4
_STEPS = 4000
_FIGURE_2_STOCK = 20  # the paper's text does not give it
_COLOURS = ["#0b6e69", "#b4541b", "#5b6fb5", "#1c2530"]


def draw_figures(folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    drawings: list[Callable[[Axes], None]] = [_one_season, _by_reviews, _by_stock, _densities]
    paths = []
    for number, draw in enumerate(drawings, start=1):
        figure = Figure(figsize=(6.4, 3.6), dpi=110, layout="constrained")
        axes = figure.subplots()
        axes.set_prop_cycle(color=_COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#e3e6ea")
        draw(axes)
        axes.legend(frameon=False)
        axes.set_title(f"Figure {number}. {axes.get_title()}", fontsize=11)
        paths.append(folder / f"figure-{number}.png")
        figure.savefig(paths[-1])
    return paths


def continuous_expected_prices(stock: int) -> Floats:
    """The mean price at each small step, over the seasons in which stock is left."""
    prices, sale_chances = _continuous_policy(stock)
    chances, means = np.eye(stock)[-1], []
    for price, sale_chance in zip(prices, sale_chances, strict=True):
        means.append(chances @ price / chances.sum())
        selling = chances * sale_chance
        chances = chances - selling + np.append(selling[1:], 0.0)
    return np.array(means)


def _continuous_policy(stock: int) -> tuple[Floats, Floats]:
    """Prices, and the chances of a sale in a small step; both [steps, stock from 1]."""
    prices = in_continuous_time(stock, _STEPS).prices[:-1, 1:]
    shoppers = np.asarray(FIRST_STORE.arrival_rate) / _STEPS
    return prices, shoppers * reservation_prices(FIRST_STORE).survival(prices)


def _one_season(axes: Axes) -> None:
    stock, rng = 50, np.random.default_rng(0)
    path, sold = np.full(_STEPS, np.nan), np.zeros(_STEPS, dtype=np.bool_)
    for step, (prices, sale_chances) in enumerate(zip(*_continuous_policy(stock), strict=True)):
        if stock:
            path[step], sold[step] = prices[stock - 1], rng.random() < sale_chances[stock - 1]
            stock -= int(sold[step])
    weeks = np.arange(_STEPS) * _WEEKS / _STEPS
    axes.plot(weeks, path, linewidth=1.2, label="Best price")
    axes.plot(weeks[sold], path[sold], ".", markersize=4, label="A sale")
    axes.set(title="One simulated season with 50 units", xlabel="Weeks", ylabel="Price")


def _by_reviews(axes: Axes) -> None:
    for periods in (1, 2, 4):
        _periodic_path(axes, periods, _FIGURE_2_STOCK, f"{periods} period{'s' * (periods > 1)}")
    axes.lines[1].set_linestyle("--")  # it ends on top of the first
    weeks = np.arange(_STEPS) * _WEEKS / _STEPS
    axes.plot(weeks, continuous_expected_prices(_FIGURE_2_STOCK), label="Continuous time")
    axes.set_title(f"Continuous time and periodic review, {_FIGURE_2_STOCK} units")


def _by_stock(axes: Axes) -> None:
    for stock in (4, 8, 12):
        _periodic_path(axes, _WEEKS, stock, f"{stock} units")
    axes.set_title("Four periods, by opening stock")


def _periodic_path(axes: Axes, periods: int, stock: int, label: str) -> None:
    prices = expected_prices(solve(season(periods, stock), "periodic"))[:, 0]
    weeks = np.linspace(0, _WEEKS, periods + 1)
    axes.step(weeks, np.append(prices, prices[-1]), where="post", label=label)
    axes.set(xlabel="Weeks", ylabel="Expected price while stock lasts")


def _densities(axes: Axes) -> None:
    prices = np.linspace(0, 350, 500)
    for weibull, remark, line in (
        (reservation_prices(FIRST_STORE), "Store 1", "-"),
        (reservation_prices(SECOND_STORE), "Store 2", "-"),
        (Weibull(5, 100), "Store 1 as misprinted", ":"),
    ):
        label = f"{remark}: k = {weibull.shape:g}, r = {1 / weibull.scale:g}"
        axes.plot(prices, weibull.density(prices), line, label=label)
    axes.set(title="Weibull reservation prices", xlabel="Price", ylabel="Density")

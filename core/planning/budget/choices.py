"""The choice that a budget makes, as arrays, and the prices that make it respect the limits.

Each style takes one of its menus, and each place on that menu, a store or a zone, takes one of its
options. Only the limits tie styles together. Charge a price y for each unit of a limit used, and
every style can choose alone. The values then sum to a bound on any choice that keeps the limits b:

    bound(y) = y b + sum over styles of max over menus of
                     sum over places of max over options of (value - y use)
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from core.arrays import Floats, Ints
from core.tuning import BUDGET


class Runs(NamedTuple):
    """Items that lie end to end in runs, none of them empty."""

    starts: Ints
    owner: Ints
    """[items]: the run that each is in."""

    @classmethod
    def of(cls, lengths: Ints) -> "Runs":
        return cls(np.cumsum(lengths) - lengths, np.arange(len(lengths)).repeat(lengths))

    def sums(self, figures: Floats) -> Floats:
        return np.add.reduceat(figures, self.starts)

    def highest(self, figures: Floats) -> Floats:
        return np.maximum.reduceat(figures, self.starts)

    def best(self, figures: Floats) -> Ints:
        """Each run's first item with its highest figure."""
        tops = np.flatnonzero(figures == self.highest(figures)[self.owner])
        return tops[np.searchsorted(tops, self.starts)]

    def softened(self, figures: Floats, temperature: float) -> tuple[Floats, Floats]:
        """Each run's smooth maximum, and its slope in each item."""
        top = self.highest(figures)
        weights = np.exp(np.maximum((figures - top[self.owner]) / temperature, -50))
        totals = self.sums(weights)
        return top + temperature * np.log(totals), weights / totals[self.owner]


@dataclass(frozen=True)
class Choices:
    """A *selection* is the numbers of the options taken. A style's first menu holds its prices."""

    value: Floats
    """[options]"""
    use: csr_array
    """[options, limits]"""
    places: Runs
    """Of options."""
    menus: Runs
    """Of places."""
    styles: Runs
    """Of menus. A group that shares a discount is one style here."""

    @cached_property
    def style_of(self) -> Ints:
        """[options]"""
        return self.styles.owner[self.menus.owner[self.places.owner]]

    @cached_property
    def holding(self) -> Ints:
        return self.selection(self.styles.starts, self.places.starts)

    def scores(self, prices: Floats) -> Floats:
        return np.asarray(self.value - self.use @ prices)

    def selection(self, menus: Ints, options: Ints) -> Ints:
        """From each style's menu, and the option that each place would take."""
        is_taken = np.zeros(len(self.styles.owner), np.bool_)
        is_taken[menus] = True
        return options[is_taken[self.menus.owner]]

    def best(self, scores: Floats) -> Ints:
        options = self.places.best(scores)
        return self.selection(self.styles.best(self.menus.sums(scores[options])), options)

    def used_by(self, selection: Ints) -> Floats:
        """[limits]"""
        return np.asarray(self.use[selection].sum(axis=0))

    def bound(self, prices: Floats, most: Floats) -> float:
        by_menu = self.menus.sums(self.places.highest(self.scores(prices)))
        return float(self.styles.highest(by_menu).sum() + prices @ most)

    def search_prices(self, most: Floats, dearest: Floats) -> Floats:
        """Prices, none above `dearest`, near those with the least bound.

        The bound has a kink wherever a place changes its mind. So a smooth form of it is minimised,
        several times, each time less smooth.
        """
        norms = np.sqrt(self.use.power(2).sum(axis=0))
        unit = np.linalg.norm(self.value) / np.where(norms > 0, norms, np.inf)
        typical = max(float(np.abs(self.value).mean()), 1e-9)

        def smoothed(scaled: Floats, temperature: float) -> tuple[float, Floats]:
            prices = scaled * unit
            by_place, of_options = self.places.softened(self.scores(prices), temperature)
            by_style, of_menus = self.styles.softened(self.menus.sums(by_place), temperature)
            used = (of_options * of_menus[self.menus.owner][self.places.owner]) @ self.use
            size = typical * len(self.menus.owner)
            return float(by_style.sum() + prices @ most) / size, (most - used) * unit / size

        scaled = np.zeros(len(most))
        ranges = np.column_stack([scaled, dearest / np.where(unit > 0, unit, 1)])
        options = {"maxfun": BUDGET.passes, "maxiter": BUDGET.passes, "gtol": 0, "ftol": 1e-8}
        for share in BUDGET.temperatures:
            arguments = smoothed, scaled, (share * typical,), "L-BFGS-B"
            scaled = minimize(*arguments, jac=True, bounds=ranges, options=options).x
        return np.asarray(scaled * unit)

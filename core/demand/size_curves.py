"""Size curves: how a style's shoppers in each store divide among its sizes.

A size's weight is a product of five factors: its name's in the chain, in the category, in the
store, in the store's category, and in the style. Each factor has a gamma prior about 1, so

    factor = (units sold + k) / (units due without it + k)

where 1 / k is its variance, which MacKay's rule learns. Units are due only while a size is on the
shelf, so one that sold out is not taken for unpopular, and one never stocked says nothing.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field
from scipy.special import gammainc

from core.arrays import Floats, Ints
from core.demand.assumptions import Parameters, Positive
from core.demand.panel import Panel
from core.demand.variances import mackay
from core.model.sizes import most_popular, range_is_broken

Key = TypeVar("Key", bound=Hashable)


class SizeAssumptions(Parameters):
    """First guesses at each factor's standard deviation. They are fitted to no data."""

    name: Positive = 1.0
    category: Positive = 0.3
    store: Positive = 0.2
    store_category: Positive = 0.1
    style: Positive = 0.15
    guess_weight: Positive = 2.0
    """How many observations a guess counts as."""
    rounds: Annotated[int, Field(ge=1)] = 12
    style_rounds: Annotated[int, Field(ge=1)] = 4
    """Of updates, for the chain and for one style. In the sized chain, ten times as many move no
    share by a hundredth."""


_ASSUMED = SizeAssumptions()


class SizeCurve(NamedTuple):
    """Demand for a size is the style's, times its share, less `broken_loss` in a broken range."""

    products: tuple[int, ...]  # the sizes' places in the catalogue
    shares: Floats  # [stores, sizes]
    key_sizes: tuple[int, ...]  # those that decide whether a range is broken, most popular first
    broken_loss: float


class StyleSales(NamedTuple):
    category: str | None
    names: tuple[str, ...]  # of the sizes
    panel: Panel


@dataclass(frozen=True)
class SizePrior:
    """The weight of each size in each store, [stores], before a style's own sales are read."""

    stores: int
    by_name: Mapping[str, Floats]
    by_category: Mapping[tuple[str | None, str], Floats]
    style_variance: float

    @classmethod
    def learn(cls, styles: Sequence[StyleSales], stores: int) -> Self:
        if not styles:
            return cls(stores, {}, {}, _ASSUMED.style**2)
        shelves = [_Shelf(style.panel) for style in styles]
        sold = np.concatenate([shelf.sold.ravel() for shelf in shelves])
        names, name = _numbered(styles, [style.names for style in styles])
        kinds, kind = _numbered(styles, [[(s.category, n) for n in s.names] for s in styles])
        own = _numbered(styles, [[(i, n) for n in s.names] for i, s in enumerate(styles)])[1]
        store = np.concatenate([s.panel.stores.repeat(len(s.names)) for s in styles])
        # A style's level takes up one of its sizes' degrees of freedom.
        free = 1 - float(np.mean([1 / len(style.names) for style in styles]))
        factors = (
            _Factor(name, len(names), _ASSUMED.name),
            _Factor(kind, len(kinds), _ASSUMED.category),
            _Factor(name * stores + store, len(names) * stores, _ASSUMED.store),
            _Factor(kind * stores + store, len(kinds) * stores, _ASSUMED.store_category),
            _Factor(own, own.max() + 1, _ASSUMED.style),
        )
        weights, ends = np.ones(len(sold)), np.cumsum([shelf.sold.size for shelf in shelves])
        for _ in range(_ASSUMED.rounds):
            parts = zip(shelves, np.split(weights, ends[:-1]), strict=True)
            due = np.concatenate([s.due(w.reshape(s.sold.shape)).ravel() for s, w in parts])
            for factor in factors:
                weights = weights * factor.update(sold, due * weights, free)

        of_name, of_kind, in_store, in_both, of_style = factors
        by_name = dict(
            zip(names, of_name.values[:, None] * in_store.values.reshape(-1, stores), strict=True)
        )
        rows = zip(kinds, of_kind.values[:, None] * in_both.values.reshape(-1, stores), strict=True)
        by_category = {key: row * by_name[key[1]] for key, row in rows}
        return cls(stores, by_name, by_category, of_style.variance)

    def curve(self, products: tuple[int, ...], style: StyleSales) -> SizeCurve:
        """A style's curve in every store, given its own sales. The loss is left at 0."""
        unseen, panel = np.ones(self.stores), style.panel
        weights = np.column_stack(
            [
                self.by_category.get((style.category, name), self.by_name.get(name, unseen))
                for name in style.names
            ]
        )
        shelf, key = _Shelf(panel), most_popular(weights.mean(axis=0))
        if len(panel.stores):
            usual, own = weights[panel.stores], np.ones(len(products))
            for _ in range(_ASSUMED.style_rounds):
                due, k = (shelf.due(usual * own) * usual).sum(axis=0), 1 / self.style_variance
                own = (shelf.sold.sum(axis=0) + k) / (due + k)
            weights, key = weights * own, shelf.key_sizes(weights * own)
        shares = weights / weights.sum(axis=1, keepdims=True)
        return SizeCurve(products, shares, tuple(key.tolist()), 0.0)


def _numbered(
    styles: Sequence[StyleSales], keys: Sequence[Sequence[Key]]
) -> tuple[list[Key], Ints]:
    """The distinct keys of the styles' sizes, and the place of each style, store and size's."""
    places: dict[Key, int] = {}
    tables = [
        np.tile([places.setdefault(key, len(places)) for key in own], len(style.panel.stores))
        for style, own in zip(styles, keys, strict=True)
    ]
    return list(places), np.concatenate(tables)


class _Factor:
    """One value for each group of cells, where a cell is a style, store and size."""

    def __init__(self, group: Ints, groups: int, deviation: float) -> None:
        self.group, self.values = group, np.ones(groups)
        self.variance = self.guess = deviation**2

    def update(self, sold: Floats, expected: Floats, free: float) -> Floats:
        """Improve the values and their variance. Returns what each cell's weight changes by."""
        old, k = self.values, 1 / self.variance
        due = np.bincount(self.group, expected, len(old)) / old
        self.values = (np.bincount(self.group, sold, len(old)) + k) / (due + k)
        found = np.array([((self.values - 1) ** 2).sum(), free * (due / (due + k)).sum()])
        self.variance = float(mackay(found, self.guess, _ASSUMED.guess_weight))
        return np.asarray((self.values / old)[self.group])


class _Shelf:
    """A rough model of one style's demand, which only has to say when its sizes could have sold.

    The rate is a store's level, times a period's, times one for a broken range.
    """

    def __init__(self, panel: Panel) -> None:
        self.units, self.sold = panel.units, panel.size_units.sum(axis=1)
        self.on_sale, self.sold_out = panel.size_on_sale, np.nonzero(panel.size_sold_out)
        self.last_units = panel.size_units[self.sold_out]
        self.rate = np.full(self.units.shape, (self.sold.sum() + 1) / (self.on_sale.sum() + 1))
        self.while_broken = 1.0

    def key_sizes(self, weights: Floats) -> Ints:
        """A size that the chain never bought is not missed from the display."""
        stocked = np.asarray(self.on_sale.any(axis=(0, 1)))
        return most_popular(weights.mean(axis=0) * stocked)[: stocked.sum()]

    def due(self, weights: Floats) -> Floats:
        """Improve the rate, and give the units due at a weight of 1; both are [stores, sizes]."""
        (store, period, size), exposure = self.sold_out, self.on_sale.astype(np.float64)
        broken = range_is_broken(exposure, self.key_sizes(weights))
        exposure[broken] *= self.while_broken
        demand = self.rate[store, period] * weights[store, size] * exposure[self.sold_out]
        exposure[self.sold_out] *= share_before_selling_out(self.last_units, demand)
        offered = (exposure @ weights[..., None])[..., 0]

        def scale(total: Callable[[Floats], Floats]) -> Floats:
            return (total(self.units) + 0.01) / (total(self.rate * offered) + 0.01)

        self.rate *= scale(lambda table: table.sum(axis=0))
        change = float(scale(lambda table: table[broken].sum()))
        self.while_broken *= change
        exposure[broken] *= change
        offered[broken] *= change
        self.rate *= scale(lambda table: table.sum(axis=1, keepdims=True))
        return np.asarray((self.rate[:, None] @ exposure)[:, 0])


def share_before_selling_out(units: Floats, demand: Floats) -> Floats:
    """The expected share of a period for which stock lasted, given that all its `units` sold.

    Shoppers come in a Poisson stream, `demand` of them in the whole period on average.
    """
    enough, more = gammainc(units, demand), gammainc(units + 1, demand)
    likely = more > 1e-200  # or else the share is at its limit for a demand of 0
    limit: Floats = units / (units + 1)
    return np.asarray(np.divide(units * more, demand * enough, out=limit, where=likely))

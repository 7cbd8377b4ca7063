"""Noticing sales prices that leave out the tax in the list price, or add tax to it.

A file that states its tax is converted when it is loaded. This is for files that say nothing:
there, every product's highest price is its list price over 1 + the rate, and never the list price.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from core.arrays import Flags, Floats, Ints
from core.demand.data import Catalogue, Sales


class TaxParameters(BaseModel):
    """The rates are common rates of VAT and GST. The rest are judgements."""

    model_config = ConfigDict(frozen=True)

    rates_pct: tuple[float, ...] = (
        *(20, 19, 21, 10, 22, 23, 24, 25, 25.5, 27, 15, 16, 17, 18),
        *(5, 5.5, 6, 7, 7.7, 8, 8.1, 9, 12, 13, 13.5, 14),
    )
    """Where two fit a cheap product's rounded price, the earlier is taken."""
    sales_tax_step_pct: Annotated[float, Field(gt=0)] = 0.125
    """Sales tax on top of the list price may also be any multiple of this from 4% to 12%."""
    several_products: Annotated[int, Field(ge=1)] = 3
    """So many are unlikely to be marked down by the same odd share."""
    launch_days: Annotated[int, Field(ge=0)] = 14
    """A product is seldom marked down within so many days of its season's start."""


TAX = TaxParameters()
_VAT = 1 + np.array(TAX.rates_pct) / 100
_SALES_TAX = 1 + np.arange(4, 12.01, TAX.sales_tax_step_pct) / 100
# What a price is multiplied by to give the list price. The first is for no difference.
_FACTORS = np.concatenate([[1], _VAT, 1 / np.concatenate([_VAT, np.setdiff1d(_SALES_TAX, _VAT)])])


@dataclass(frozen=True)
class TopPrices:
    """Arrays are [pairs], for the product and store pairs that have sold outside promotions."""

    product: Ints
    store: Ints
    price: Floats
    """The highest ticket or price paid."""
    first_day: Ints
    """Of its sales."""
    counted_price: Floats
    """The highest ticket in a stock count since its first sales, or NaN."""


@dataclass(frozen=True)
class TaxDoubt:
    """Sales prices that differ from the list price by what looks like tax."""

    rate: float
    """0.2 if prices leave out 20% that the list price includes; -0.2 if they add it."""
    share: float
    """Of the product and store pairs."""
    corrected: bool
    """Whether the run converted them, or took them as they are."""


@dataclass(frozen=True)
class TaxBasis:
    """The factors are as in `Catalogue`."""

    store_factor: Floats | None = None
    product_factor: Floats | None = None
    doubt: TaxDoubt | None = None


def tax_basis(catalogue: Catalogue, tops: TopPrices) -> TaxBasis:
    """Judge each store by its products' highest prices."""
    list_price = catalogue.list_price[tops.product]
    cases, case = np.unique(np.column_stack([tops.price, list_price]), axis=0, return_inverse=True)
    # Half a cent of rounding in the price, and in the list price if that was derived from it.
    fitting = np.abs(cases[:, :1] * _FACTORS - cases[:, 1:]) <= 0.0051 * np.maximum(_FACTORS, 1)
    fitting[fitting[:, 0], 1:] = False
    any_at_list = bool(fitting[:, 0].any())

    factors, doubted = np.ones((2, len(catalogue.store_ids)))
    for store in np.unique(tops.store):
        own = np.flatnonzero(tops.store == store)
        votes = fitting[case[own]].sum(axis=0)
        best = 1 + int(votes[1:].argmax())
        if votes[best] < max(votes[0], len(own) / 4) or (_FACTORS[best] < 1 and any_at_list):
            continue
        matches = own[fitting[case[own], best]]
        if _is_certain(catalogue, tops, matches, _FACTORS[best], any_at_list):
            factors[store] = _FACTORS[best]
        elif _is_suspect(tops, matches, _FACTORS[best], any_at_list):
            doubted[store] = _FACTORS[best]
    if (factors == 1).all():
        return TaxBasis(doubt=_doubt(doubted[tops.store], corrected=False))
    own_rates = _product_factors(catalogue, tops, fitting, case, factors)
    return TaxBasis(factors, own_rates, _doubt(factors[tops.store], corrected=True))


def _is_certain(
    catalogue: Catalogue, tops: TopPrices, matches: Ints, factor: float, any_at_list: bool
) -> bool:
    """Whether a markdown from before the records began cannot explain a store's `matches`."""
    price, product, counted = (
        tops.price[matches],
        tops.product[matches],
        tops.counted_price[matches],
    )
    if (np.abs(counted - price) < 0.011).any():
        return False
    if (np.abs(counted - catalogue.list_price[product]) < 0.011).any():
        return True
    several = len(matches) >= TAX.several_products
    from_launch = (
        tops.first_day[matches] < catalogue.season_start[product] + TAX.launch_days
    ).all()
    if _is_round(factor):
        return bool(several and from_launch and not any_at_list)
    if factor < 1:
        return several or bool(np.isin(factor, 1 / _VAT) and not any_at_list)
    odd = ~np.isin(np.round(100 * price) % 100, [0, 49, 50, 90, 95, 99])
    return bool(several or odd.all() or (from_launch and not any_at_list))


def _is_suspect(tops: TopPrices, matches: Ints, factor: float, any_at_list: bool) -> bool:
    ticketed = (np.abs(tops.counted_price[matches] - tops.price[matches]) < 0.011).any()
    if ticketed or _is_round(factor):
        return len(matches) >= TAX.several_products and not any_at_list
    return not any_at_list


def _is_round(factor: float) -> bool:
    """Leaving out 25% of tax gives the same prices as 20% off."""
    return abs(20 / factor - round(20 / factor)) < 1e-6


def _product_factors(
    catalogue: Catalogue, tops: TopPrices, fitting: Flags, case: Ints, store_factor: Floats
) -> Floats:
    """Products with a reduced rate or none: those that never fit their stores' rate."""
    found = np.full(len(catalogue.product_ids), np.nan)
    usual = store_factor[tops.store]
    column = np.abs(store_factor[:, None] - _FACTORS).argmin(axis=1)[tops.store]
    standard = tops.product[(usual != 1) & fitting[case, column]]
    others = np.flatnonzero((usual != 1) & ~np.isin(tops.product, standard))
    others = others[np.argsort(tops.price[others])]
    for pair in dict(zip(tops.product[others], others, strict=True)).values():  # the dearest
        lower = np.abs(np.log(_FACTORS)) < abs(np.log(usual[pair]))
        fits = fitting[case[pair]] & lower & ((_FACTORS - 1) * (usual[pair] - 1) >= 0)
        # With tax on top, a markdown also narrows the gap, so only the list price itself counts.
        if fits[0] or (fits.any() and usual[pair] > 1):
            found[tops.product[pair]] = _FACTORS[fits.argmax()]
    return found


def _doubt(factors: Floats, corrected: bool) -> TaxDoubt | None:
    values, pairs = np.unique(factors[factors != 1], return_counts=True)
    if not len(values):
        return None
    factor = float(values[pairs.argmax()])
    rate = factor - 1 if factor > 1 else 1 - 1 / factor
    return TaxDoubt(round(rate, 5), float(pairs.sum() / len(factors)), corrected)


def on_list_price_basis(catalogue: Catalogue, sales: Sales) -> Sales:
    """The rows with their prices and tickets converted by the catalogue's tax factors."""
    if catalogue.store_tax_factor is None or catalogue.product_tax_factor is None:
        return sales
    factor, own = (
        catalogue.store_tax_factor[sales.store],
        catalogue.product_tax_factor[sales.product],
    )
    factor = np.where(np.isnan(own) | (factor == 1), factor, own)
    list_price = catalogue.list_price[sales.product]

    def converted(prices: Floats) -> Floats:
        """The file's rounding can leave a price a cent off the list price."""
        result = (prices * factor).round(2)
        result = np.where(np.abs(result - list_price) < 0.011, list_price, result)
        return np.where(factor == 1, prices, result)

    ticket = None if sales.ticket is None else converted(sales.ticket)
    return replace(sales, price=converted(sales.price), ticket=ticket)

"""What the estimator is given. Days count from 1970-01-01; products and stores are indices."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date, timedelta
from typing import Self

import numpy as np

from core.arrays import Flags, Floats, Ints

WEEK = 7
_EPOCH = date(1970, 1, 1)


def day_number(day: date) -> int:
    return (day - _EPOCH).days


def calendar_date(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


@dataclass(frozen=True)
class Catalogue:
    """Every product and store, sorted by identifier. A season date that is not known is NaN."""

    product_ids: tuple[str, ...]
    store_ids: tuple[str, ...]
    category: tuple[str | None, ...]
    list_price: Floats
    season_start: Floats
    season_end: Floats


@dataclass(frozen=True)
class _Rows:
    """Columns of equal length."""

    product: Ints
    store: Ints
    day: Ints

    def __len__(self) -> int:
        return len(self.product)

    def __getitem__(self, rows: Ints | Flags | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        names = [column.name for column in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def split(self, products: Sequence[int]) -> Iterator[Self]:
        """Each product's rows, in the order of `products`."""
        in_order = bool(np.all(self.product[1:] >= self.product[:-1]))
        rows = self if in_order else self[np.argsort(self.product, kind="stable")]
        starts = np.searchsorted(rows.product, products, side="left")
        ends = np.searchsorted(rows.product, products, side="right")
        return (rows[start:end] for start, end in zip(starts, ends, strict=True))


@dataclass(frozen=True)
class Sales(_Rows):
    """Periods of `days` days from `day`. A figure that was not recorded is NaN."""

    days: Ints
    units: Floats
    price: Floats
    on_hand: Floats  # at the period's close
    covariates: Floats  # [rows, covariates], in the order of `DemandSettings.covariates`


@dataclass(frozen=True)
class StockCounts(_Rows):
    """Stock at the opening of `day`, with the ticket price or NaN."""

    on_hand: Floats
    price: Floats

    @classmethod
    def none(cls) -> Self:
        index, figure = np.empty(0, np.int64), np.empty(0)
        return cls(index, index, index, figure, figure)


@dataclass(frozen=True)
class History:
    """The record of a batch of products, some of which may have no rows."""

    products: tuple[int, ...]
    sales: Sales
    counts: StockCounts = field(default_factory=StockCounts.none)
    # Products whose later rows are withheld, so that their silence is not read as zero sales.
    unrecorded_from: Mapping[int, int] = field(default_factory=dict)

    def known_on(self, as_of: int, weeks: int) -> Self:
        """The periods of the last `weeks` weeks that had ended when `as_of` opened."""
        sales, first = self.sales, as_of - weeks * WEEK
        known = (sales.day + sales.days <= as_of) & (sales.day >= first)
        counted = (self.counts.day <= as_of) & (self.counts.day >= first)
        return replace(
            self, sales=sales if known.all() else sales[known], counts=self.counts[counted]
        )

    def by_product(self) -> Iterator[tuple[int, Sales, StockCounts]]:
        products = self.products
        return zip(products, self.sales.split(products), self.counts.split(products), strict=True)

    def only(self, products: Sequence[int]) -> "History":
        return History(
            tuple(products),
            self.sales[np.isin(self.sales.product, products)],
            self.counts[np.isin(self.counts.product, products)],
            self.unrecorded_from,
        )

    @staticmethod
    def join(parts: Sequence["History"]) -> "History":
        return History(
            tuple(dict.fromkeys(product for part in parts for product in part.products)),
            Sales.join([part.sales for part in parts]),
            StockCounts.join([part.counts for part in parts]),
        )

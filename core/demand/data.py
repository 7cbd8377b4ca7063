"""What the estimator is given. Days count from 1970-01-01; products and stores are indices."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Self

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.size_names import size_order

WEEK = 7
_EPOCH = date(1970, 1, 1)


def day_number(day: date) -> int:
    return (day - _EPOCH).days


def calendar_date(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


@dataclass(frozen=True)
class Catalogue:
    """Every product and store, sorted by identifier. A season date that is not known is NaN.

    The fields with defaults say how to read the stores' rows. None means nothing to allow for.
    """

    product_ids: tuple[str, ...]
    store_ids: tuple[str, ...]
    category: tuple[str | None, ...]
    list_price: Floats
    season_start: Floats
    season_end: Floats
    reported_until: Floats | None = None
    """[stores]: the day from which a store's silence is not zero sales, because it had closed or
    has not reported. It is inf for a store that is up to date."""
    reporting_gaps: tuple[tuple[int, int, int], ...] = ()
    """The store, first day and last day of each earlier silence that is not zero sales either."""
    stock_from: Ints | None = None
    """[stores]: the store whose stock each one sells, which is usually itself."""
    full_count_day: Floats | None = None
    """[stores]: the day of the newest count that lists all of a store's stock, or NaN. Its
    fraction is the share of that day's trade that came before the count."""
    in_full_counts: Flags | None = None
    """[products]: whether those counts speak for the product."""
    store_tax_factor: Floats | None = None
    """[stores]: what puts a store's sales prices on the tax basis of `list_price`; usually 1."""
    product_tax_factor: Floats | None = None
    """[products]: takes the place of a store's factor other than 1. NaN at the usual tax rate."""
    style_ids: tuple[str | None, ...] | None = None
    """[products]: the style that each is a size of, if any."""
    sizes: tuple[str | None, ...] | None = None
    """[products]: the name of each one's size, if any."""

    @cached_property
    def styles(self) -> tuple[tuple[int, ...], ...]:
        """The products that share a price, smallest size first. Each product is in exactly one.

        A product with no style stands alone. Sizes with different list prices cannot share a
        ticket, so they make a style for each list price.
        """
        groups: dict[object, list[int]] = {}
        for product, style_id in enumerate(self.style_ids or [None] * len(self.product_ids)):
            key = (style_id, self.list_price[product]) if style_id else product
            groups.setdefault(key, []).append(product)
        return tuple(
            tuple(sorted(group, key=lambda product: size_order(self.size_name(product))))
            if len(group) > 1
            else (group[0],)
            for group in groups.values()
        )

    @cached_property
    def style_of(self) -> Ints:
        """[products]: each one's place in `styles`."""
        places = np.empty(len(self.product_ids), np.int64)
        for place, products in enumerate(self.styles):
            places[list(products)] = place
        return places

    def size_name(self, product: int) -> str:
        """The product's identifier stands in for a size that has no name."""
        return (self.sizes and self.sizes[product]) or self.product_ids[product]


@dataclass(frozen=True)
class _Rows:
    """Columns of equal length. An optional column is None where no row has a figure for it."""

    product: Ints
    store: Ints
    day: Ints

    def __len__(self) -> int:
        return len(self.product)

    def __getitem__(self, rows: Ints | Flags | slice) -> Self:
        columns = (getattr(self, column.name) for column in fields(self))
        taken: list[Any] = [None if column is None else column[rows] for column in columns]
        return type(self)(*taken)

    def column(self, name: str) -> Floats:
        """An optional column, [rows], with NaN for no figure."""
        values: Floats | None = getattr(self, name)
        return np.full(len(self), np.nan) if values is None else values

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of all the parts, in order."""
        columns: dict[str, Any] = {
            column.name: np.concatenate([part.column(column.name) for part in parts])
            for column in fields(cls)
            if any(getattr(part, column.name) is not None for part in parts)
        }
        return cls(**columns)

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
    units: Floats  # sold, before returns
    price: Floats  # paid on average but for coupons, on the tax basis of the list price
    on_hand: Floats  # at the period's close
    covariates: Floats  # [rows, covariates], in the order of `DemandSettings.covariates`
    returned: Floats | None = None  # units that came back
    ticket: Floats | None = None  # the price before discounts, where the file stated it
    invalid_stock: Floats | None = None  # a stock figure that was recorded but cannot be true
    paid: Floats | None = None  # the average with coupons, where that differs from `price`

    @property
    def price_paid(self) -> Floats:
        """The average that shoppers paid, coupons included, [rows]."""
        return self.price if self.paid is None else np.fmin(self.paid, self.price)


@dataclass(frozen=True)
class StockCounts(_Rows):
    """Stock at the opening of `day`, with the ticket price. A figure that is not known is NaN."""

    on_hand: Floats
    price: Floats
    invalid_stock: Floats | None = None  # a stock figure that was recorded but cannot be true
    offset: Floats | None = None
    """For a count made during trading hours, `day` is the nearest opening, and this is how many
    days of trade later it was made: -0.5 to 0.5."""

    @classmethod
    def none(cls) -> Self:
        index, figure = np.empty(0, np.int64), np.empty(0)
        return cls(index, index, index, figure, figure)


@dataclass(frozen=True)
class Movements(_Rows):
    """Deliveries, transfers and write-offs over `days` days from `day`. Units out are negative."""

    days: Ints
    units: Floats

    @classmethod
    def none(cls) -> Self:
        index = np.empty(0, np.int64)
        return cls(index, index, index, index, np.empty(0))


@dataclass(frozen=True)
class Deliveries(_Rows):
    """Units that reached `store`, or are due there, during `day`: after a count at its opening."""

    units: Floats
    sender: Ints  # the store that they come from, or -1 for a supplier
    sent: Ints  # the day during which they leave the sender

    @classmethod
    def none(cls) -> Self:
        index = np.empty(0, np.int64)
        return cls(index, index, index, np.empty(0), index, index)


@dataclass(frozen=True)
class PriceChanges(_Rows):
    """Changes of ticket to `price`, at the opening of `day`."""

    price: Floats

    @classmethod
    def none(cls) -> Self:
        index = np.empty(0, np.int64)
        return cls(index, index, index, np.empty(0))


@dataclass(frozen=True)
class History:
    """The record of a batch of products, some of which may have no rows."""

    products: tuple[int, ...]
    sales: Sales
    counts: StockCounts = field(default_factory=StockCounts.none)
    # Products whose later rows are withheld, so that their silence is not read as zero sales.
    unrecorded_from: Mapping[int, int] = field(default_factory=dict)
    movements: Movements = field(default_factory=Movements.none)
    # Every recorded delivery, past or due. Those that have arrived are in `movements` as well.
    deliveries: Deliveries = field(default_factory=Deliveries.none)

    def known_on(self, as_of: int, weeks: int) -> Self:
        """The periods of the last `weeks` weeks that had ended when `as_of` opened."""
        sales, first = self.sales, as_of - weeks * WEEK
        known = (sales.day + sales.days <= as_of) & (sales.day >= first)
        counted = (self.counts.day <= as_of) & (self.counts.day >= first)
        return replace(
            self,
            sales=sales if known.all() else sales[known],
            counts=self.counts[counted],
            movements=self.movements[self.movements.day + self.movements.days <= as_of],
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
            self.movements[np.isin(self.movements.product, products)],
            self.deliveries[np.isin(self.deliveries.product, products)],
        )

    @staticmethod
    def join(parts: Sequence["History"]) -> "History":
        return History(
            tuple(dict.fromkeys(product for part in parts for product in part.products)),
            Sales.join([part.sales for part in parts]),
            StockCounts.join([part.counts for part in parts]),
            movements=Movements.join([part.movements for part in parts]),
            deliveries=Deliveries.join([part.deliveries for part in parts]),
        )

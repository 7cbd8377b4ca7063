"""Getting each product of a history ready to be fitted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from core.demand.data import WEEK, Catalogue, History
from core.demand.outliers import regular_price
from core.demand.panel import Panel, build_panel
from core.demand.settings import OwnParameters
from core.demand.size_curves import SizeCurve, SizePrior, StyleSales
from core.demand.size_tables import SizeRows
from core.demand.size_totals import summed_sales
from core.demand.trading import Trading


@dataclass(frozen=True)
class Record:
    """One product or style, and the periods in which it was on sale."""

    products: tuple[int, ...]  # a style's sizes, or the one product
    size_names: tuple[str, ...]
    category: str | None
    launch: int
    staple: bool  # on sale before the record begins, and still on sale
    regular_price: float  # the price at which the path is stated: usually the list price
    panel: Panel
    unpriced: bool  # it has sold, but never at a known price
    own: OwnParameters | None
    size_curve: SizeCurve | None = None

    @property
    def by_size(self) -> StyleSales | None:
        sized = len(self.products) > 1
        return StyleSales(self.category, self.size_names, self.panel) if sized else None

    def with_size_curve(self, prior: SizePrior) -> Self:
        """A style needs its curve before it can be fitted."""
        sales = self.by_size
        return replace(self, size_curve=prior.curve(self.products, sales)) if sales else self


def records(
    catalogue: Catalogue,
    history: History,
    trading: Trading,
    as_of: int,
    own_parameters: Mapping[str, OwnParameters],
) -> Iterator[Record]:
    """A record for each style of the history, and for each product without sizes."""
    rows = {product: (sales, counts) for product, sales, counts in history.by_product()}
    for style in dict.fromkeys(catalogue.styles[catalogue.style_of[p]] for p in history.products):
        if missing := set(style).difference(rows):
            # They would pass for sizes that have sold out.
            raise ValueError(f"The history must hold whole styles, but lacks {sorted(missing)}.")
        product, by_size = style[0], None
        sales, counts = rows[product]
        if len(style) > 1:
            by_size = SizeRows.of([rows[size] for size in style])
            sales, counts = summed_sales(by_size.sales, product), by_size.counts
        start, end = catalogue.season_start[product], catalogue.season_end[product]
        first_sale = sales.day.min() if len(sales) else np.nan
        launch = int(np.nan_to_num(np.fmin(start, first_sale), nan=as_of))
        until = max(trading.until, int((sales.day + sales.days).max(initial=0)))
        until = min(int(np.fmin(until, end + 1)), history.unrecorded_from.get(product, until))
        stated = (own_parameters[n] for n in names_of(catalogue, product) if n in own_parameters)
        own, list_price = next(stated, None), catalogue.list_price[product]
        regular = regular_price(sales.price, float(list_price))
        first_day = max(launch, trading.first_day)
        panel = build_panel(sales, counts, first_day, until, trading, regular, by_size)
        older_than_record = np.isnan(start) and launch < trading.first_day + 2 * WEEK
        yield Record(
            products=style,
            size_names=tuple(catalogue.size_name(size).casefold() for size in style),
            category=catalogue.category[product],
            launch=launch,
            staple=bool(older_than_record and not end < as_of),
            regular_price=regular if own is None else float(list_price),
            panel=panel,
            unpriced=bool(sales.units.any() and not (sales.price > 0).any()),
            own=own,
        )


def names_of(catalogue: Catalogue, product: int) -> list[str]:
    """The identifiers by which a setting may name the product: its style's, and every size's."""
    style_id = catalogue.style_ids and catalogue.style_ids[product]
    sizes = catalogue.styles[catalogue.style_of[product]]
    return [*([style_id] if style_id else []), *(catalogue.product_ids[size] for size in sizes)]

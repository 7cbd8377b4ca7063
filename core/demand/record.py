"""Getting each product of a history ready to be fitted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from core.demand.data import WEEK, Catalogue, History
from core.demand.outliers import regular_price
from core.demand.panel import Panel, build_panel
from core.demand.settings import OwnParameters
from core.demand.trading import Trading


@dataclass(frozen=True)
class Record:
    """One product, and the periods in which it was on sale."""

    product: int
    category: str | None
    launch: int
    staple: bool  # on sale before the record begins, and still on sale
    regular_price: float  # the price at which the path is stated: usually the list price
    panel: Panel
    unpriced: bool  # it has sold, but never at a known price
    own: OwnParameters | None


def records(
    catalogue: Catalogue,
    history: History,
    trading: Trading,
    as_of: int,
    own_parameters: Mapping[str, OwnParameters],
) -> Iterator[Record]:
    for product, sales, counts in history.by_product():
        start, end = catalogue.season_start[product], catalogue.season_end[product]
        first_sale = sales.day.min() if len(sales) else np.nan
        launch = int(np.nan_to_num(np.fmin(start, first_sale), nan=as_of))
        until = max(trading.until, int((sales.day + sales.days).max(initial=0)))
        until = min(int(np.fmin(until, end + 1)), history.unrecorded_from.get(product, until))
        own, list_price = (
            own_parameters.get(catalogue.product_ids[product]),
            catalogue.list_price[product],
        )
        regular = regular_price(sales.price, float(list_price))
        panel = build_panel(sales, counts, max(launch, trading.first_day), until, trading, regular)
        older_than_record = np.isnan(start) and launch < trading.first_day + 2 * WEEK
        yield Record(
            product=product,
            category=catalogue.category[product],
            launch=launch,
            staple=bool(older_than_record and not end < as_of),
            regular_price=regular if own is None else float(list_price),
            panel=panel,
            unpriced=bool(sales.units.any() and not (sales.price > 0).any()),
            own=own,
        )

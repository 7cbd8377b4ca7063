"""Getting each product of a history ready to be fitted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from core.demand.data import WEEK, Catalogue, History
from core.demand.panel import Panel, build_panel
from core.demand.settings import OwnParameters
from core.demand.trading import Trading


@dataclass(frozen=True)
class Subject:
    product: int
    category: str | None
    launch: int
    staple: bool  # on sale before the record begins, and still on sale
    reference_price: float
    panel: Panel
    unpriced: bool  # it has sold, but never at a known price
    own: OwnParameters | None

    def own_response(self) -> tuple[float, float] | None:
        """The analyst's elasticity at the reference price, and shape."""
        if self.own is None:
            return None
        shape, scale = self.own.shape, self.own.scale
        if scale is None:
            return self.own.elasticity or 0.0, shape
        return shape * float(np.exp(min(shape * np.log(self.reference_price / scale), 99))), shape


def subjects(
    catalogue: Catalogue,
    history: History,
    trading: Trading,
    as_of: int,
    own_parameters: Mapping[str, OwnParameters],
) -> Iterator[Subject]:
    for product, sales, counts in history.by_product():
        start, end = catalogue.season_start[product], catalogue.season_end[product]
        first_sale = sales.day.min() if len(sales) else np.nan
        launch = int(np.nan_to_num(np.fmin(start, first_sale), nan=as_of))
        until = max(trading.until, int((sales.day + sales.days).max(initial=0)))
        until = min(int(np.fmin(until, end + 1)), history.unrecorded_from.get(product, until))
        panel = build_panel(sales, counts, max(launch, trading.first_day), until, trading)

        own = own_parameters.get(catalogue.product_ids[product])
        reference = float(catalogue.list_price[product])
        if own is None and panel.on_sale.any():
            # A list price far from every price charged, say one for a whole case, is no anchor.
            typical = float(np.median(panel.price[panel.on_sale]))
            reference = reference if 0.2 < typical / reference < 2 else typical
        older_than_record = np.isnan(start) and launch < trading.first_day + 2 * WEEK
        yield Subject(
            product=product,
            category=catalogue.category[product],
            launch=launch,
            staple=bool(older_than_record and not end < as_of),
            reference_price=reference,
            panel=panel,
            unpriced=bool(sales.units.any() and not panel.units.any()),
            own=own,
        )

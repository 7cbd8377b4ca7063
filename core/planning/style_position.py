"""Where a style stands at a review: one ticket a store, stock by size, and what is on its way."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand import Catalogue, DemandSettings, History
from core.planning.build_problem import Outlet
from core.planning.deliveries import Due, Received, promised, with_first_counts
from core.planning.facts import name_some
from core.planning.position import Position, SizePosition, position_with_stock
from core.planning.stock import STOCK, stock_on
from core.planning.style_rows import style_counts, style_sales
from core.planning.style_tickets import tickets_apart
from core.planning.tickets import PriceHints

__all__ = ["by_style", "style_notes", "style_position", "style_sales"]


def by_style(catalogue: Catalogue, history: History) -> Iterator[History]:
    """Each style's rows, with its `products` in order of size. The history has whole styles."""
    places = dict.fromkeys(catalogue.style_of[list(history.products)].tolist())
    styles = [catalogue.styles[place] for place in places]
    products = [product for style in styles for product in style]
    parts = zip(
        history.sales.split(products),
        history.counts.split(products),
        history.movements.split(products),
        history.deliveries.split(products),
        strict=True,
    )
    for style in styles:
        sizes = []
        for product in style:
            sales, counts, moved, delivered = next(parts)
            sizes.append(History((product,), sales, counts, movements=moved, deliveries=delivered))
        joined = sizes[0] if len(sizes) == 1 else History.join(sizes)
        yield replace(joined, unrecorded_from=history.unrecorded_from)


def style_position(
    as_of: int,
    catalogue: Catalogue,
    history: History,
    settings: DemandSettings,
    hints: PriceHints | None = None,
) -> Position:
    """The position from one style's rows. All but its deliveries must be known on `as_of`."""
    history, hints = with_first_counts(history, as_of), hints or PriceHints()
    products, stores = history.products, len(catalogue.store_ids)
    source = np.arange(stores) if catalogue.stock_from is None else catalogue.stock_from
    sizes = [history.only([product]) for product in products] if len(products) > 1 else [history]
    stock = np.column_stack([_free_stock(as_of, source, size) for size in sizes])
    unknown, usable = _unknown_sizes(as_of, source, sizes, stock)
    stock = np.nan_to_num(stock)

    sales, list_price = style_sales(history), catalogue.list_price[products[0]]
    position = position_with_stock(
        as_of,
        np.where(usable, stock.sum(axis=1), np.nan),
        sales,
        style_counts(history),
        settings.promoted(sales.covariates),
        list_price,
        catalogue.season_start[products[0]],
        movements=history.movements,
        stock_from=catalogue.stock_from,
        hints=hints,
    )
    planned = position.stores
    position = _with_arrivals(position, as_of, history, source)
    if len(products) == 1:
        return position

    own = tickets_apart(as_of, stores, sizes, settings, list_price, hints)[planned]
    shared = np.fmin(position.prices, np.fmin.reduce(own, axis=1))
    tickets = np.where(np.isnan(own), shared[:, None], own)
    lowest = np.fmin(shared if position.lowest_prices is None else position.lowest_prices, shared)
    by_size = SizePosition(
        products=products,
        names=_size_names(catalogue, products),
        stock=(stock[planned] * (source[planned] == planned)[:, None]).astype(np.int64),
        prices=tickets,
        lowest_prices=np.where(tickets > shared[:, None], tickets, lowest[:, None]),
        unknown=unknown[planned],
    )
    return replace(position, prices=shared, lowest_prices=lowest, sizes=by_size)


def _free_stock(as_of: int, source: Ints, size: History) -> Floats:
    """[stores], NaN where it is not known."""
    stock = stock_on(as_of, source, size.sales, size.counts, size.movements)
    return np.maximum(stock - promised(size.deliveries, as_of, len(source)), 0)


def _unknown_sizes(
    as_of: int, source: Ints, sizes: Sequence[History], stock: Floats
) -> tuple[Flags, Flags]:
    """The sizes that sell with no stock figure, [stores, sizes], and the stores to plan, [stores].

    A size with neither a figure nor recent sales is simply not there.
    """
    sold = np.column_stack(
        [
            np.bincount(
                source[s.store], s.units * (s.day >= as_of - STOCK.recent_days), len(source)
            )
            for s in (size.sales for size in sizes)
        ]
    )
    unknown = np.isnan(stock) & (sold > 0)
    mostly_known = (sold * unknown).sum(axis=1) <= STOCK.unknown_size_share * sold.sum(axis=1)
    return unknown, mostly_known & ~np.isnan(stock).all(axis=1)


def _with_arrivals(position: Position, as_of: int, history: History, source: Ints) -> Position:
    """A delivery to a web shop goes to the place that holds its stock."""
    rows = history.deliveries[np.isin(source[history.deliveries.store], position.stores)]
    store = np.searchsorted(position.stores, source[rows.store])
    size = np.argmax(rows.product[:, None] == np.array(history.products), axis=1)
    if (due := rows.day >= as_of).any():
        units = rows.units[due].astype(np.int64)
        position = replace(
            position, due=Due(store[due], size[due], rows.day[due], units, rows.sender[due])
        )
    if (lately := ~due & (rows.sender >= 0) & (rows.day >= as_of - STOCK.recent_days)).any():
        received = Received(store[lately], size[lately], rows.sender[lately])
        position = replace(position, received=received)
    return position


def _size_names(catalogue: Catalogue, products: Sequence[int]) -> tuple[str, ...]:
    """Two products of one size, such as an old and a new barcode, go by their identifiers."""
    names = tuple(catalogue.size_name(product) for product in products)
    distinct = len(set(names)) == len(names)
    return names if distinct else tuple(catalogue.product_ids[product] for product in products)


def style_notes(catalogue: Catalogue, position: Position, outlets: Sequence[Outlet]) -> list[str]:
    """What was decided about a style's sizes, in whole sentences."""
    if (sizes := position.sizes) is None:
        return []

    def stores(flags: Flags) -> str:
        return name_some(outlets[store].id for store in position.stores[flags.any(axis=1)])

    unknown, apart = stores(sizes.unknown), stores(sizes.prices > position.prices[:, None])
    remarks = {
        "A size that sells has no usable stock figure, so it was taken as sold out, and nothing "
        f"is sent to: {unknown}.": unknown,
        f"Its sizes have different tickets, and are planned from the lowest, in: {apart}.": apart,
    }
    return [remark for remark, applies in remarks.items() if applies]

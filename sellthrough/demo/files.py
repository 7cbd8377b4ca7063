"""Write the simulated chain as input files."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from sellthrough.demo.catalogue import (
    SEASON_WEEKS,
    DemoProduct,
    DemoStore,
    invent_products,
    invent_stores,
)
from sellthrough.demo.sizes import size_names, trade_sizes
from sellthrough.demo.trading import Trading, trade

_AS_OF = date(2025, 10, 27)
_WEEKS_TRADED = 8
_COST_SHARE = 0.4
_SALVAGE_SHARE = 0.1

_Row = tuple[object, ...]
_Sold = dict[DemoProduct, Trading]


@dataclass(frozen=True)
class DemoChain:
    """When to plan the chain, and when it traded.

    Last season came in two deliveries and `last_season_end` is the second's, so a backtest
    up to it has the first delivery's markdowns to learn from.
    """

    as_of: date
    season_start: date
    season_end: date
    last_season_end: date


def write_demo_chain(
    folder: Path | str,
    seed: int = 0,
    *,
    stores: int = 12,
    products: int = 40,
    as_of: date = _AS_OF,
    sizes: bool = False,
) -> DemoChain:
    """Write a chain with `products` on sale half-way through a season, and as many last season.

    With `sizes`, each is a style in five sizes, and some have deliveries, past or due.
    """
    rng = np.random.default_rng(seed)
    this_season = as_of - timedelta(weeks=_WEEKS_TRADED)
    second_delivery = this_season - timedelta(weeks=SEASON_WEEKS)
    first_delivery = second_delivery - timedelta(weeks=12)

    chain = invent_stores(stores, rng)
    finished = [
        *invent_products("SP", products // 2, first_delivery, rng),
        *invent_products("SU", products - products // 2, second_delivery, rng),
    ]
    on_sale = invent_products("AW", products, this_season, rng)
    weeks = dict.fromkeys(finished, SEASON_WEEKS) | dict.fromkeys(on_sale, _WEEKS_TRADED)

    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    if sizes:
        trading, deliveries = _trade_in_sizes(weeks, chain, rng)
        _write(
            folder / "deliveries.csv", "date store_id product_id units from_store_id", deliveries
        )
    else:
        trading = {product: trade(product, chain, weeks[product], rng) for product in weeks}
    _write(
        folder / "stores.csv",
        "store_id name region format",
        ((store.store_id, store.name, store.region, store.format) for store in chain),
    )
    _write(
        folder / "products.csv",
        "product_id name category department list_price unit_cost salvage_value season_start "
        "season_end" + " style_id size" * sizes,
        map(_product_row, trading),
    )
    _write(
        folder / "sales.csv",
        "date store_id product_id units price on_hand promotion",
        (row for product in trading for row in _sales(product, chain, trading[product])),
    )
    _write(
        folder / "inventory.csv",
        "date store_id product_id on_hand price",
        (row for product in trading for row in _counts(product, chain, trading[product])),
    )
    return DemoChain(as_of, this_season, on_sale[0].season_end, finished[-1].season_end)


def _trade_in_sizes(
    weeks: dict[DemoProduct, int], stores: Sequence[DemoStore], rng: np.random.Generator
) -> tuple[_Sold, list[_Row]]:
    """Each size's trading, and the rows of the deliveries file."""
    trading: _Sold = {}
    deliveries: list[_Row] = []
    for style, traded in weeks.items():
        sold, delivered = trade_sizes(style, stores, traded, rng)
        sizes = [
            replace(style, product_id=f"{style.product_id}-{size}", style=(style.product_id, size))
            for size in size_names(style)
        ]
        trading |= dict(zip(sizes, sold, strict=True))
        for week, store, size in np.argwhere(delivered).tolist():
            day, units = style.season_start + timedelta(weeks=week), delivered[week, store, size]
            deliveries.append((day, stores[store].store_id, sizes[size].product_id, units, ""))
    return trading, deliveries


def _product_row(product: DemoProduct) -> _Row:
    money = (f"{product.list_price * share:.2f}" for share in (1, _COST_SHARE, _SALVAGE_SHARE))
    season = (product.season_start, product.season_end)
    groups = (product.category, product.department)
    return (product.product_id, product.name, *groups, *money, *season, *product.style)


def _sales(product: DemoProduct, stores: Sequence[DemoStore], trading: Trading) -> Iterator[_Row]:
    """A row for each week that a store had stock, as a till export would have."""
    for week, store in np.argwhere(trading.stock[1:] + trading.units > 0).tolist():
        yield (
            product.season_start + timedelta(weeks=week),
            stores[store].store_id,
            product.product_id,
            trading.units[week, store],
            f"{trading.paid_prices[week, store]:.2f}",
            trading.stock[week + 1, store],
            int(trading.promotion[week, store]),
        )


def _counts(product: DemoProduct, stores: Sequence[DemoStore], trading: Trading) -> Iterator[_Row]:
    """Stock counts on the launch day and on the morning after the last week traded."""
    for week, prices in ((0, 0), (len(trading.units), -1)):
        day = product.season_start + timedelta(weeks=week)
        for store, on_hand, price in zip(
            stores, trading.stock[week], trading.ticket_prices[prices], strict=True
        ):
            yield day, store.store_id, product.product_id, on_hand, f"{price:.2f}"


def _write(path: Path, header: str, rows: Iterable[_Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header.split())
        writer.writerows(rows)

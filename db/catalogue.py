"""Reading the products and stores, and what only the whole chain's rows can show about them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, func, select, text

from core.arrays import Floats
from core.demand import Catalogue, day_number
from core.planning.facts import RunFacts
from core.planning.tax import TaxBasis, TopPrices, tax_basis
from db.full_counts import read_full_counts
from db.models.inputs import Inventory, Product, Sale, Store
from db.reporting import read_reporting

WEEKS_FOR_POSITION = 156  # how old a stock count, or a markdown of this season, may be
_PAIRS_SAMPLED_FOR_TAX = 5_000
_FEWEST_PRODUCTS_FOR_TAX = 20

_TOP_PRICES = """
    SELECT product_id, store_id, top::float8, first_day, (
        SELECT max(price)::float8 FROM inventory i
        WHERE (i.product_id, i.store_id) = (sold.product_id, sold.store_id)
          AND i.date > sold.first_day AND i.date <= :as_of)
    FROM unnest(CAST(:products AS text[])) AS wanted (id), LATERAL (
        SELECT product_id, store_id, max(coalesce(ticket_price, price)) AS top,
               min(date) AS first_day
        FROM sales
        WHERE product_id = wanted.id AND date >= :first AND date + days <= :as_of
          AND price IS NOT NULL AND coalesce(covariates -> 'promotion', '0') <= '0'
        GROUP BY 1, 2) AS sold
"""
_PRODUCTS_WITH_SALES = """
    SELECT product_id FROM (SELECT product_id FROM products ORDER BY md5(product_id)) AS p
    WHERE (SELECT true FROM sales s WHERE s.product_id = p.product_id AND date < :as_of LIMIT 1)
    ORDER BY md5(product_id) LIMIT :most
"""


class ChainRecord(NamedTuple):
    catalogue: Catalogue
    facts: RunFacts
    """All but the stores left out, which only planning each product shows."""


def read_chain(
    connection: Connection, as_of: date | None = None, stock_on: date | None = None
) -> ChainRecord:
    """As of the opening of a day, by default after the last row.

    `stock_on` is the day whose stock is wanted, if that is earlier.
    """
    as_of = as_of or _after_the_last_row(connection)
    first = (stock_on or as_of) - timedelta(weeks=WEEKS_FOR_POSITION)
    stores = sorted(connection.execute(select(Store)), key=lambda store: store.store_id)
    catalogue = _read_lists(connection, tuple(store.store_id for store in stores))
    closes = np.nan_to_num(_days([store.closed_on for store in stores]), nan=np.inf)
    catalogue, facts = read_reporting(connection, catalogue, closes, first, as_of)
    counts = read_full_counts(connection, catalogue, first, stock_on or as_of)
    tax = _read_tax_basis(connection, catalogue, first, as_of)

    place = {store_id: index for index, store_id in enumerate(catalogue.store_ids)}
    sources = [place[store.fulfilled_from or store.store_id] for store in stores]
    catalogue = replace(
        catalogue,
        stock_from=np.array(sources) if any(store.fulfilled_from for store in stores) else None,
        full_count_day=counts.day,
        in_full_counts=counts.covered,
        store_tax_factor=tax.store_factor,
        product_tax_factor=tax.product_factor,
    )
    return ChainRecord(catalogue, replace(facts, tax=tax.doubt, partly_counted=counts.doubtful))


def _after_the_last_row(connection: Connection) -> date:
    last = func.greatest(*(select(func.max(t.date)).scalar_subquery() for t in (Sale, Inventory)))
    day: date = connection.scalar(select(func.coalesce(last, func.current_date())))
    return day + timedelta(weeks=1)


def _read_lists(connection: Connection, store_ids: tuple[str, ...]) -> Catalogue:
    columns = select(
        Product.product_id,
        Product.category,
        Product.list_price,
        Product.season_start,
        Product.season_end,
        Product.style_id,
        Product.size,
    )
    # Sorted here, so that the order does not depend on the server's collation.
    products = sorted(connection.execute(columns), key=lambda product: product.product_id)
    catalogue = Catalogue(
        product_ids=tuple(product.product_id for product in products),
        store_ids=store_ids,
        category=tuple(product.category for product in products),
        list_price=np.array([product.list_price for product in products], dtype=float),
        season_start=_days([product.season_start for product in products]),
        season_end=_days([product.season_end for product in products]),
    )
    style_ids = tuple(product.style_id for product in products)
    if not any(style_ids):
        return catalogue
    sizes = tuple(product.size for product in products)
    return _with_sizes_agreeing(replace(catalogue, style_ids=style_ids, sizes=sizes))


def _with_sizes_agreeing(catalogue: Catalogue) -> Catalogue:
    """A style has its sizes' commonest category, and a season that spans all of theirs."""
    category = list(catalogue.category)
    start, end = catalogue.season_start.copy(), catalogue.season_end.copy()
    for style in (list(style) for style in catalogue.styles if len(style) > 1):
        start[style], end[style] = np.fmin.reduce(start[style]), np.fmax.reduce(end[style])
        if start[style[0]] > end[style[0]]:  # one size gave only a start, and another only an end
            start[style] = np.nan
        named = Counter(filter(None, (category[product] for product in style)))
        for product in style:
            category[product] = max(named, key=named.__getitem__, default=None)
    return replace(catalogue, category=tuple(category), season_start=start, season_end=end)


def _days(dates: Sequence[date | None]) -> Floats:
    return np.array([np.nan if day is None else day_number(day) for day in dates], dtype=float)


def _read_tax_basis(
    connection: Connection, catalogue: Catalogue, first: date, as_of: date
) -> TaxBasis:
    """A sample of products shows whether there is anything to convert; only then are all read."""
    products = {product_id: index for index, product_id in enumerate(catalogue.product_ids)}
    stores = {store_id: index for index, store_id in enumerate(catalogue.store_ids)}

    def judge(product_ids: Sequence[str]) -> TaxBasis:
        values = {"products": list(product_ids), "first": first, "as_of": as_of}
        rows = connection.execute(text(_TOP_PRICES), values).all()
        if not rows:
            return TaxBasis()
        product, store, price, first_day, counted = zip(*rows, strict=True)
        tops = TopPrices(
            product=np.array([products[name] for name in product]),
            store=np.array([stores[name] for name in store]),
            price=np.array(price),
            first_day=_days(first_day).astype(np.int64),
            counted_price=np.array(counted, dtype=float),
        )
        return tax_basis(catalogue, tops)

    most = max(_FEWEST_PRODUCTS_FOR_TAX, _PAIRS_SAMPLED_FOR_TAX // max(len(stores), 1))
    sample = connection.scalars(text(_PRODUCTS_WITH_SALES), {"as_of": as_of, "most": most}).all()
    basis = judge(sample)
    partial = len(sample) == most and basis.store_factor is not None
    return judge(catalogue.product_ids) if partial else basis

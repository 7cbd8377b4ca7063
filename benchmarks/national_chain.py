"""A seeded, simulated national chain, and the bare COPY that speed targets are measured against.

python -m benchmarks.national_chain FOLDER --products 2000 --stores 100 [--sized]
"""

import argparse
import datetime as dt
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
from sqlalchemy import Engine

from db.bulk import driver

AS_OF = dt.date(2025, 10, 6)
WEEKS = 26
REVIEWS = 12
UNITS_A_PAIR = 25
SIZES = {"XS": 0.10, "S": 0.22, "M": 0.33, "L": 0.23, "XL": 0.12}
MARKDOWNS = np.array([1.0, 0.9, 0.8, 0.7])


@dataclass(frozen=True)
class NationalChain:
    folder: Path
    as_of: dt.date
    sales_rows: int

    @property
    def sales(self) -> Path:
        return self.folder / "sales.csv"


def write_national_chain(
    folder: Path,
    products: int = 2000,
    stores: int = 100,
    seed: int = 0,
    *,
    weeks: int = WEEKS,
    next_week: Path | None = None,
    sized: bool = False,
) -> NationalChain:
    """Write the four input files. `next_week` gets a folder with one more week of sales.

    Shoppers arrive as a Poisson stream and buy if their Weibull reservation price allows. Regions
    take markdowns at different weeks, and products have promotion weeks. Stores are replenished
    during the history, and end it with stock that only loosely follows their demand.

    With `sized` the chain is the same, but each product is a style: its sales and stock are dealt
    out at random among five sizes, each with a product and rows of its own.
    """
    rng = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    product_ids = np.array([f"P{number:05}" for number in range(1, products + 1)])
    store_ids = np.array([f"S{number:04}" for number in range(1, stores + 1)])
    pair = {"store_id": np.tile(store_ids, products), "product_id": product_ids.repeat(stores)}
    region = rng.integers(5, size=stores)
    category = rng.integers(20, size=products)
    list_price = np.round(rng.lognormal(3.6, 0.5, products)) + 0.99
    first_week = AS_OF - dt.timedelta(weeks=weeks)

    dealing = np.random.default_rng([seed, 1])

    def by_size(table: pa.Table, units: str | None = None) -> pa.Table:
        return _in_sizes(table, units, dealing) if sized else table

    _write(folder / "stores.csv", store_id=store_ids, region=[f"Region {r + 1}" for r in region])
    catalogue = {
        "product_id": product_ids,
        "category": [f"Category {c + 1}" for c in category],
        "list_price": list_price.round(2),
        "unit_cost": (0.4 * list_price).round(2),
        "season_start": [first_week] * products,
        "season_end": [AS_OF + dt.timedelta(days=7 * REVIEWS - 1)] * products,
    }
    _write_tables(folder / "products.csv", [by_size(pa.table(catalogue))])

    shape = (rng.uniform(2, 4, 20)[category] * rng.lognormal(0, 0.1, products))[:, None]
    scale = (list_price * rng.lognormal(-0.05, 0.1, products))[:, None]
    arrivals = 3.5 * np.outer(rng.lognormal(0, 0.4, products), rng.lognormal(0, 0.3, stores))
    markdown_weeks = rng.integers(weeks // 3, 2 * weeks + 1, (products, 5, len(MARKDOWNS) - 1))

    def ticket(week: int) -> np.ndarray:
        taken = (markdown_weeks <= week).sum(axis=2)[:, region]
        return (list_price[:, None] * MARKDOWNS[taken]).round(2)

    def sales_of(week: int) -> pa.Table:
        promotion = rng.random((products, 1)).repeat(stores, axis=1) < 0.08
        price = (ticket(week) * np.where(promotion, rng.uniform(0.7, 0.9, (products, 1)), 1)).round(
            2
        )
        traffic = arrivals * (1 + 0.15 * np.sin(week / 4)) * np.where(promotion, 1.4, 1)
        table = pa.table(
            {
                "date": pa.repeat(first_week + dt.timedelta(weeks=week), products * stores),
                **pair,
                "units": rng.poisson(traffic * np.exp(-((price / scale) ** shape))).ravel(),
                "price": price.ravel(),
                "promotion": promotion.ravel().astype(np.int8),
            }
        )
        return by_size(table, "units")

    _write_tables(folder / "sales.csv", map(sales_of, range(weeks)))
    stock = np.sqrt(arrivals) * rng.lognormal(0, 0.35, arrivals.shape)
    counts = {
        "date": pa.repeat(AS_OF, products * stores),
        **pair,
        "on_hand": rng.poisson(UNITS_A_PAIR * stock / stock.mean()).ravel(),
        "price": ticket(weeks - 1).ravel(),
    }
    _write_tables(folder / "inventory.csv", [by_size(pa.table(counts), "on_hand")])
    if next_week is not None:
        next_week.mkdir(parents=True, exist_ok=True)
        _write_tables(next_week / "sales.csv", [sales_of(weeks)])
    return NationalChain(folder, AS_OF, products * stores * weeks * (len(SIZES) if sized else 1))


def _in_sizes(table: pa.Table, units: str | None, rng: np.random.Generator) -> pa.Table:
    """Five rows for each. `units` is the column to deal out; without one it is the catalogue."""
    rows = table.take(np.arange(len(table)).repeat(len(SIZES)))
    columns, sizes = dict(zip(rows.column_names, rows.columns, strict=True)), [*SIZES] * len(table)
    styles = columns["product_id"]
    columns["product_id"] = pyarrow.compute.binary_join_element_wise(styles, pa.array(sizes), "-")
    if units is None:
        return pa.table(columns | {"style_id": styles, "size": sizes})
    dealt = rng.multinomial(table[units].to_numpy(), list(SIZES.values()))
    return pa.table(columns | {units: dealt.ravel()})


def bare_copy(engine: Engine, sales: Path) -> float:
    """Seconds to COPY a generated sales file, unchecked, into a table with the key of `sales`."""
    with engine.begin() as connection:
        connection.exec_driver_sql(
            "CREATE TABLE bare_copy (date date, store_id text, product_id text, units integer, "
            "price numeric(18, 4), promotion smallint, PRIMARY KEY (product_id, store_id, date))"
        )
    try:
        started = time.perf_counter()
        with (
            engine.begin() as connection,
            driver(connection).cursor() as cursor,
            cursor.copy("COPY bare_copy FROM STDIN (FORMAT csv, HEADER)") as copy,
            sales.open("rb") as file,
        ):
            while block := file.read(2**20):
                copy.write(block)
        return time.perf_counter() - started
    finally:
        with engine.begin() as connection:
            connection.exec_driver_sql("DROP TABLE bare_copy")


def _write(path: Path, **columns) -> None:
    _write_tables(path, [pa.table(columns)])


def _write_tables(path: Path, tables) -> None:
    with path.open("wb") as file:
        for table in tables:
            if not file.tell():
                file.write(f"{','.join(table.column_names)}\n".encode())
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(table, file, options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a simulated national chain's input files.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sized", action="store_true")
    chain = write_national_chain(**vars(parser.parse_args()))
    print(f"Wrote {chain.sales_rows:,} sales rows. Plan as of {chain.as_of}.")

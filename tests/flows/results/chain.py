"""A chain whose stores carry a plan out, or do not, and send in the week's files."""

from datetime import timedelta

import numpy as np
import pandas as pd

from flows.config import Config
from flows.ingest.load import load_folder
from tests.planned_chain import AS_OF, query

KEY = ["store_id", "product_id"]
WEEK = timedelta(weeks=1)
NEXT = AS_OF + WEEK
STORES = {"A": 3.0, "B": 2.0, "C": 1.0, "D": 1.0}
RULES = {"transfer_cost": 0.5}


def load(engine, folder, **tables):
    """From a new folder inside `folder`."""
    (folder := folder / str(len(list(folder.iterdir())))).mkdir()
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return load_folder(engine, folder, Config().input, allow_removal=True)


def history(styles=16, sizes=("S", "M"), daily=False):
    """Two categories, with more stock than they can sell. Prices fell from 50 to 40 and rose."""
    rng = np.random.default_rng(0)
    names = [f"T{n:02}" for n in range(styles)]
    products = pd.DataFrame(
        [
            (f"{name}-{size}", name, size, ("Coats", "Knits")[n % 2], 4.0 + n)
            for n, name in enumerate(names)
            for size in sizes
        ],
        columns=["product_id", "style_id", "size", "category", "rate"],
    )
    pairs = products.merge(pd.DataFrame(STORES.items(), columns=["store_id", "pace"]), "cross")
    step, sales = 1 if daily else 7, []
    for days in range(step, 57, step):
        price, lift = (40, 1.8) if 21 < days <= 35 else (50, 1)
        units = rng.poisson(pairs.rate * pairs.pace * lift * step / 7)
        sales.append(pairs[KEY].assign(date=AS_OF - timedelta(days), units=units, price=price))
    stock = pairs.rate * pairs.store_id.map({"A": 2, "B": 30, "C": 40, "D": 30})
    return {
        "stores": pd.DataFrame({"store_id": list(STORES)}),
        "products": products.drop(columns="rate").assign(
            list_price=50, salvage_value=5, season_end=AS_OF + timedelta(27)
        ),
        "sales": pd.concat(sales),
        "inventory": pairs[KEY].assign(date=AS_OF, on_hand=stock.astype(int), price=50),
    }


def decisions(engine):
    """The current plan's lines for its first week, with each one's demand."""
    return query(
        engine,
        """SELECT r.*, s.expected_units, d.arrival_rate, d.shape, d.scale
           FROM current_recommendations r JOIN current_demand d USING (product_id, store_id)
           JOIN current_schedule s USING (product_id, store_id, review_date)
           ORDER BY product_id, store_id""",
    )


def week_of(lines, price=None, stock=None, units=None):
    """The week's sales and closing count. By default stores do as asked, and sell as forecast."""
    price = lines.price if price is None else price
    stock = lines.opening_stock if stock is None else stock
    units = np.minimum(lines.expected_units.round() if units is None else units, stock).astype(int)
    day = lines.review_date.iloc[0]
    return {
        "sales": lines[KEY].assign(date=day, units=units, price=price),
        "inventory": lines[KEY].assign(date=day + WEEK, on_hand=stock - units, price=price),
    }

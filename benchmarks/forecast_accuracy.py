"""Forecast error on real weekly sales, against LightGBM and a moving average.

    python -m benchmarks.forecast_accuracy FOLDER

FOLDER holds the grocery data as sales.csv.gz and products.csv. From each origin, every model sees
the same weeks of history and forecasts the next 8 weeks' recorded rows at their known price,
feature and display, for the pairs that sold in the 8 weeks before. Four origins are few, so
`--others` takes every fourth week instead, apart from those near the four.
"""

import argparse
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd

from benchmarks.tables import print_table
from core.demand import Catalogue, DemandSettings, History, Sales, fit_demand, pool

ORIGINS = "2010-03-04", "2010-09-02", "2011-03-03", "2011-09-01"
COVARIATES = ["feature", "display"]
PAIR = ["product", "store"]
HORIZON_DAYS = 56


def day_numbers(dates):
    return (pd.to_datetime(dates) - pd.Timestamp(0)).days


def read(folder):
    sales = pd.read_csv(folder / "sales.csv.gz", dtype={"store_id": str, "product_id": str})
    products = pd.read_csv(folder / "products.csv", dtype={"product_id": str})
    products = products.sort_values("product_id")
    sales["store"], stores = pd.factorize(sales.store_id, sort=True)
    sales["product"] = pd.Index(products.product_id).get_indexer(sales.product_id)
    sales["day"] = day_numbers(sales.date.to_numpy())
    catalogue = Catalogue(
        product_ids=tuple(products.product_id),
        store_ids=tuple(stores),
        category=tuple(products.category),
        list_price=products.list_price.to_numpy(),
        season_start=np.full(len(products), np.nan),
        season_end=day_numbers(products.season_end.to_numpy()).to_numpy(float),
    )
    return catalogue, sales


def split(sales, origin, weeks):
    past = sales[sales.day.between(origin - 7 * weeks, origin - 7)]
    recent = past[(past.day >= origin - HORIZON_DAYS) & (past.units > 0)]
    future = sales[sales.day.between(origin, origin + HORIZON_DAYS - 1) & (sales.price > 0)]
    return past, future.merge(recent[PAIR].drop_duplicates())


def sellthrough_forecast(catalogue, past, future, origin):
    """Expected units, and the ends of the 80% interval, [3, rows]."""
    settings = DemandSettings(covariates=tuple(COVARIATES))
    rows = Sales(
        *(past[name].to_numpy(np.int64) for name in [*PAIR, "day"]),
        days=np.full(len(past), 7),
        units=past.units.to_numpy(float),
        price=past.price.to_numpy(),
        on_hand=np.full(len(past), np.nan),
        covariates=past[COVARIATES].to_numpy(float),
    )
    history = History(tuple(range(len(catalogue.product_ids))), rows)
    prior = pool(catalogue, history, origin, settings)
    demand = fit_demand(catalogue, history, prior, origin, settings)
    result = np.empty((3, len(future)))
    for product, asked in future.groupby("product"):
        result[:, asked.index] = demand.forecast(
            product,
            asked.store.to_numpy(),
            asked.day.to_numpy(),
            np.full(len(asked), 7),
            asked.price.to_numpy(),
            asked[COVARIATES].to_numpy(float),
        )
    return result


def lightgbm_forecast(past, future, origin):
    past = past[past.price > 0]
    pairs = past.groupby(PAIR).agg(mean_units=("units", "mean"), median_price=("price", "median"))

    def features(rows):
        rows = rows.join(pairs, on=PAIR)
        rows["relative_price"] = rows.price / rows.median_price
        return rows[["mean_units", "price", "relative_price", *COVARIATES, "product"]]

    weight = 0.5 ** ((origin - past.day) / (26 * 7))
    data = lightgbm.Dataset(
        features(past), past.units, weight=weight, categorical_feature=["product"]
    )
    options = {"objective": "poisson", "learning_rate": 0.07, "verbose": -1, "num_threads": 1}
    return lightgbm.train(options, data, num_boost_round=300).predict(features(future))


def moving_average(past, future, origin):
    means = past[past.day >= origin - HORIZON_DAYS].groupby(PAIR).units.mean().rename("mean")
    return future.join(means, on=PAIR)["mean"].to_numpy()


def compare(catalogue, sales, origins, weeks):
    parts = []
    for origin in origins:
        past, future = split(sales, origin, weeks)
        ours, low, high = sellthrough_forecast(catalogue, past, future, origin)
        rivals = {
            "LightGBM": lightgbm_forecast(past, future, origin),
            "8-week mean": moving_average(past, future, origin),
        }
        parts.append(future.assign(Sellthrough=ours, low=low, high=high, **rivals))
    rows = pd.concat(parts)
    models = "Sellthrough", "LightGBM", "8-week mean"
    errors = [(rows[model] - rows.units).abs().sum() / rows.units.sum() for model in models]
    within = rows.units.between(rows.low, rows.high).mean()
    inside = rows.units.between(rows.low, rows.high, inclusive="neither").mean()
    covered = (within + inside) / 2, inside, within
    return (
        f"{weeks} weeks",
        len(origins),
        *(f"{e:.3f}" for e in errors),
        *(f"{c:.1%}" for c in covered),
    )


def other_origins(sales, origins, weeks):
    days = np.arange(sales.day.min() + 7 * weeks, sales.day.max() - HORIZON_DAYS, 28)
    return days[np.abs(days[:, None] - origins).min(axis=1) >= 21]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--origins", nargs="+", default=ORIGINS, metavar="DATE")
    parser.add_argument("--others", action="store_true")
    arguments = parser.parse_args()
    catalogue, sales = read(arguments.folder)
    named = day_numbers(arguments.origins).to_numpy()

    def row(weeks):
        origins = other_origins(sales, named, weeks) if arguments.others else named
        return compare(catalogue, sales, origins, weeks)

    print_table(
        "history | origins | Sellthrough | LightGBM | mean of 8 weeks | 80% interval covers | "
        "without its ends | with them",
        map(row, (52, 6)),
    )


if __name__ == "__main__":
    main()

"""The rows that a forecast of real sales is judged on, with two rivals' answers for them."""

import runpy
from dataclasses import dataclass

import lightgbm
import pandas as pd

from benchmarks.real_sales import RECENT_DAYS, RealSet, day_numbers, indexed

PAIR = ["product", "store"]
GROCERY_ORIGINS = "2010-03-04 2010-09-02 2011-03-03 2011-09-01"
PROTOCOLS = {  # the origins, and the weeks forecast from each
    "fashion": ("2023-03-13 2023-05-29 2023-06-12 2023-06-26 2023-09-04 2023-11-13", 6),
    "sneakers": ("2024-11-18 2025-02-10 2025-05-19", 6),
    "nordic": ("2017-10-09 2017-10-16", 2),
}


@dataclass(frozen=True)
class Contest:
    title: str
    data: RealSet
    asked: dict[int, pd.DataFrame]  # by origin; with `units`, `lightgbm` and `recent_mean`
    scored_by: list[str]  # errors are taken on totals over these columns

    def forecasts(self, **settings):
        data = self.data.with_settings(**settings)
        parts = (data.forecast(day, rows).assign(origin=day) for day, rows in self.asked.items())
        return pd.concat(parts)

    def wape(self, rows, model):
        totals = rows.groupby(["origin", "day", *self.scored_by])[["units", model]].sum(min_count=1)
        return (totals[model] - totals.units).abs().sum(skipna=False) / totals.units.sum()


def contests(folder, peers):
    """`peers` is the script that comes with the three sets that have a panel of zeros."""
    panel_of = runpy.run_path(str(peers))["Panel"]
    for name, (origins, weeks) in PROTOCOLS.items():
        data, panel = RealSet.read(folder / name), panel_of(folder / name)
        rows = (indexed(panel.ahead_of(day, weeks), data.catalogue) for day in origins.split())
        yield Contest(
            name, data, dict(zip(day_numbers(origins.split()), rows, strict=True)), ["product"]
        )
    for weeks in 52, 6:
        data = RealSet.read(folder / "grocery").with_settings(history_weeks=weeks)
        asked = {day: _grocery_rows(data, day) for day in day_numbers(GROCERY_ORIGINS.split())}
        yield Contest(f"grocery, {weeks} weeks", data, asked, PAIR)


def _grocery_rows(data, origin):
    rows = data.rows
    past = rows[rows.day.between(origin - 7 * data.settings.history_weeks, origin - 7)]
    future = rows[rows.day.between(origin, origin + RECENT_DAYS - 1) & (rows.price > 0)]
    future = future.merge(data.recent(origin)[PAIR].drop_duplicates())
    means = past[past.day >= origin - RECENT_DAYS].groupby(PAIR).units.mean()
    boosted = _lightgbm(past[past.price > 0], future, origin, data.settings.covariates)
    return future.join(means.rename("recent_mean"), on=PAIR).assign(lightgbm=boosted)


def _lightgbm(past, future, origin, covariates):
    pairs = past.groupby(PAIR).agg(mean_units=("units", "mean"), median_price=("price", "median"))

    def features(rows):
        rows = rows.join(pairs, on=PAIR)
        rows["relative_price"] = rows.price / rows.median_price
        return rows[["mean_units", "price", "relative_price", *covariates, "product"]]

    weight = 0.5 ** ((origin - past.day) / (26 * 7))
    data = lightgbm.Dataset(
        features(past), past.units, weight=weight, categorical_feature=["product"]
    )
    options = {"objective": "poisson", "learning_rate": 0.07, "verbose": -1, "num_threads": 1}
    return lightgbm.train(options, data, num_boost_round=300).predict(features(future))

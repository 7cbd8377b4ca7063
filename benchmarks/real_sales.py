"""The four public sets of real sales, and a fit to one as a run would make it.

None is distributed with the project. docs/benchmarks/demand.md says where each comes from.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from core.demand import Catalogue, DemandSettings, History, Sales, fit_demand, pool
from core.demand.sample import MOST_PRODUCTS, sampling_order

SETS = "fashion", "sneakers", "nordic", "grocery"
COVARIATES = {"sneakers": ["promotion"], "grocery": ["feature", "display"]}
IDS = {"store_id": str, "product_id": str}
RECENT_DAYS = 56


def day_numbers(dates):
    return (pd.to_datetime(np.asarray(dates)) - pd.Timestamp(0)).days.to_numpy()


@dataclass(frozen=True)
class RealSet:
    name: str
    catalogue: Catalogue
    rows: pd.DataFrame  # the sales file, with indices for `product`, `store` and `day`
    settings: DemandSettings

    @classmethod
    def read(cls, folder):
        rows = pd.read_csv(folder / "sales.csv.gz", dtype=IDS)
        products = pd.read_csv(folder / "products.csv", dtype=IDS).sort_values("product_id")
        catalogue = Catalogue(
            product_ids=tuple(products.product_id),
            store_ids=tuple(sorted(rows.store_id.unique())),
            category=tuple(products.get("category", [None] * len(products))),
            list_price=products.list_price.to_numpy(),
            season_start=np.full(len(products), np.nan),
            season_end=np.full(len(products), np.nan),
        )
        settings = DemandSettings(covariates=tuple(COVARIATES.get(folder.name, ())))
        return cls(folder.name, catalogue, indexed(rows, catalogue), settings)

    def with_rows(self, rows):
        return replace(self, rows=rows)

    def with_settings(self, **settings):
        return replace(self, settings=replace(self.settings, **settings))

    def recent(self, origin):
        """The rows with a sale in the 8 weeks before the origin, and within the fit's reach."""
        first = origin - min(RECENT_DAYS, 7 * self.settings.history_weeks)
        return self.rows[self.rows.day.between(first, origin - 7) & (self.rows.units > 0)]

    def fit(self, origin, products):
        """The demand of these products, under a prior from the sample that a run would take."""
        rows, weeks = self.rows, self.settings.history_weeks
        sales = Sales(
            *(rows[name].to_numpy(np.int64) for name in ("product", "store", "day")),
            days=np.full(len(rows), 7),
            units=rows.units.to_numpy(float),
            price=rows.price.to_numpy(float),
            on_hand=rows.reindex(columns=["on_hand"]).on_hand.to_numpy(float),
            covariates=rows[list(self.settings.covariates)].to_numpy(float),
        )
        history = History((), sales).known_on(origin, weeks)
        sold = set(history.sales.product.tolist())
        sample = [p for p in sampling_order(self.catalogue, origin, weeks) if p in sold]
        prior = pool(self.catalogue, history.only(sample[:MOST_PRODUCTS]), origin, self.settings)
        return fit_demand(self.catalogue, history.only(products), prior, origin, self.settings)

    def forecast(self, origin, asked):
        """`asked` with the columns `sellthrough`, `low` and `high`."""
        places = asked.groupby("product").indices
        demand, result = self.fit(origin, sorted(places)), np.empty((3, len(asked)))
        store, day, price = (asked[name].to_numpy() for name in ("store", "day", "price"))
        covariates = asked[list(self.settings.covariates)].to_numpy(float)
        for product, at in places.items():
            rows = store[at], day[at], np.full(len(at), 7), price[at], covariates[at]
            result[:, at] = demand.forecast(product, *rows)
        return asked.assign(sellthrough=result[0], low=result[1], high=result[2])


def indexed(rows, catalogue):
    return rows.assign(
        product=pd.Index(catalogue.product_ids).get_indexer(rows.product_id),
        store=pd.Index(catalogue.store_ids).get_indexer(rows.store_id),
        day=day_numbers(rows.date),
    )

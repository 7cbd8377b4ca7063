"""The weekly run on the real fashion sales, which have no stock and no season dates.

Both are assumed. A product that sold in the last 8 weeks ends its season 10 weeks from now. Each
store that sold it holds 5 to 30 weeks of its recent sales, by a seeded draw for the product.
"""

import shutil
from datetime import timedelta

import numpy as np
import pandas as pd

from benchmarks.real_sales import IDS, RECENT_DAYS, RealSet
from benchmarks.tables import print_table
from benchmarks.temporary_home import temporary_home
from core.demand import day_number

WEEKS_LEFT, WEEKS_OF_STOCK = 10, (5, 30)
PLAN = """
SELECT product_id, sum(r.current_stock) AS stock, min(r.price / r.current_price) AS share,
       sum(s.expected_units) AS units, bool_or(r.flags IS NOT NULL) AS flagged
FROM current_recommendations r JOIN current_schedule s USING (product_id, store_id, review_date)
GROUP BY 1
"""
FLAGS = "SELECT flags FROM current_recommendations WHERE price <> current_price"


def write_exports(source, target, as_of):
    recent = RealSet.read(source).recent(day_number(as_of))
    weekly = recent.groupby(list(IDS)).units.sum() * 7 / RECENT_DAYS
    products = pd.read_csv(source / "products.csv", dtype=IDS).set_index("product_id")
    cover = np.exp(np.random.default_rng(0).uniform(*np.log(WEEKS_OF_STOCK), len(products)))
    stock = np.ceil(weekly.mul(pd.Series(cover, products.index), level="product_id"))
    stock.rename("on_hand").reset_index().assign(date=as_of).to_csv(
        target / "inventory.csv", index=False
    )
    products.loc[recent.product_id.unique(), "season_end"] = str(
        as_of + timedelta(weeks=WEEKS_LEFT, days=-1)
    )
    products.to_csv(target / "products.csv")
    for name in "sales.csv.gz", "stores.csv":
        shutil.copyfile(source / name, target / name)
    return weekly.groupby("product_id").sum()


def plan_fashion(folder, as_of):
    from db.engine import open_database
    from flows.config import parse_config
    from flows.ingest.load import load_folder
    from flows.orchestration import connect_prefect

    with temporary_home() as home:
        connect_prefect()
        from flows.weekly.flow import weekly_markdown

        (exports := home / "exports").mkdir()
        weekly, config = (
            write_exports(folder / "fashion", exports, as_of),
            parse_config({"appraise": False}, "benchmark"),
        )
        load_folder(open_database(), exports, config.input)
        run = weekly_markdown(as_of, config)
        with open_database().connect() as connection:
            plan = pd.read_sql(PLAN, connection, index_col="product_id")
            elasticity = pd.read_sql("SELECT elasticity FROM current_demand", connection).elasticity
            flags = pd.read_sql(FLAGS, connection)["flags"]
    print(f"\nAs of {as_of}: {run.headlines}")
    print(f"Of {len(flags):,} price changes, {flags.notna().mean():.0%} are flagged:")
    print(
        flags.dropna().str.rstrip(".").str.split(". ", regex=False).explode().value_counts().head(8)
    )
    print(*(check for check in run.checks if check.warning or not check.passed), sep="\n")
    print(
        "Elasticity, 1st, 50th and 99th centile:", *elasticity.quantile([0.01, 0.5, 0.99]).round(1)
    )
    plan = plan.assign(weekly=weekly, cut=1 - plan.share)

    def row(cover, part):
        cut = part[part.cut > 0]
        shares = len(cut) / len(part), np.nan_to_num(cut.cut.median()), part.flagged.mean()
        return (
            cover,
            len(part),
            *(f"{s:.0%}" for s in shares),
            f"{part.units.sum() / part.weekly.sum():.1f}",
        )

    groups = plan.groupby(pd.cut(plan.stock / plan.weekly, [0, 8, 12, 20, 40]), observed=True)
    header = (
        "weeks of cover | products | cut | median deepest cut | flagged | first week over recent"
    )
    print_table(header, (row(*group) for group in groups))

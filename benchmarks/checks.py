"""How often the checks hold back a plan made from sound data, and how much the flags single out.

python -m benchmarks.checks [--data FOLDER]

A simulated chain is planned in every week of a season, as it traded under a merchant's own
markdowns. With --data, the checks of sales also judge every week of the real sets in that folder.
"""

import argparse
import re
from collections import Counter
from datetime import date, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from sqlalchemy import text

from benchmarks.tables import print_table
from benchmarks.temporary_home import temporary_home
from core.planning.track_record import RECENT_WEEKS
from db.engine import open_database
from flows.config import Config, parse_config
from flows.ingest.load import load_folder
from flows.orchestration import connect_prefect
from flows.weekly.checks import data
from flows.weekly.checks.finding import Outcome
from sellthrough.demo import write_demo_chain
from sellthrough.demo.catalogue import SEASON_WEEKS

FLAGGED = """
SELECT count(*), count(flags), count(DISTINCT product_id),
       count(DISTINCT product_id) FILTER (WHERE flags IS NOT NULL)
FROM current_recommendations WHERE price <> current_price
"""


def the_demo(engine, as_of):
    from flows.weekly.flow import weekly_markdown

    weekly_markdown(as_of, Config(appraise=False))
    with engine.connect() as connection:
        changes, flagged, products, with_flags = connection.execute(text(FLAGGED)).one()
    print(
        f"The demo: {flagged} of {changes} price changes are flagged ({flagged / changes:.0%}), "
        f"in {with_flags} of {products} repriced products."
    )


def a_season(engine, name, reviews, rules):
    """Each run is forced, so that every week is judged against the week before."""
    from flows.weekly.flow import weekly_markdown

    with engine.begin() as connection:
        connection.execute(text("DELETE FROM plan_runs"))
    config = parse_config({"appraise": False, "rules": rules}, "benchmark")
    runs = [weekly_markdown(review, config, force=True) for review in reviews]
    checks = [check for run in runs for check in run.checks]
    changed = max(run.headlines.price_changes / max(run.headlines.pairs, 1) for run in runs)
    unforeseen = re.findall(r"(\d+)% go more than", " ".join(check.detail for check in checks))
    return (
        name,
        len(runs),
        _tally(check.name for check in checks if not check.passed),
        _tally(check.name for check in checks if check.warning),
        f"{changed:.0%}",
        f"{max(map(int, unforeseen))}%",
    )


def _tally(names):
    return ", ".join(f"{name} {count}" for name, count in Counter(names).items()) or 0


def a_real_set(path):
    """Every product is taken to have stock throughout, so a sell-out counts against the checks."""
    sales = pd.read_csv(path, parse_dates=["date"]).query("units > 0")
    sales["takings"] = sales.revenue if "revenue" in sales else sales.units * sales.price
    by_week = sales.groupby(["product_id", sales.date.dt.to_period("W")])
    units, takings = (by_week[name].sum().unstack(fill_value=0) for name in ("units", "takings"))
    prices = (takings / units.replace(0, np.nan)).fillna(0)
    found = []
    for end in range(2, units.shape[1] + 1):
        recent = (
            np.pad(table.to_numpy()[:, :end], ((0, 0), (RECENT_WEEKS, 0)))[
                :, : -RECENT_WEEKS - 1 : -1
            ]
            for table in (units, prices)
        )
        selling = [
            SimpleNamespace(product_id=str(name), recent_units=list(sold), recent_prices=list(paid))
            for name, sold, paid in zip(units.index, *recent, strict=True)
            if sold.any()
        ]
        for check in (data.products_reported, data.sales_volume):
            outcome, _ = check(SimpleNamespace(selling=selling), Config().checks)
            found.append((check.__name__, outcome))
    failed, warned = (
        _tally(name for name, outcome in found if outcome is wanted)
        for wanted in (Outcome.FAILED, Outcome.WARNING)
    )
    return path.parent.name, units.shape[1] - 1, failed, warned


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with a folder for each real set")
    arguments = parser.parse_args()
    if arguments.data:
        files = sorted(arguments.data.glob("*/sales.csv*"))
        print_table("Real sales | Weeks | Held by | Warnings", map(a_real_set, files))
    with temporary_home() as home:
        connect_prefect()
        engine, chain = open_database(), write_demo_chain(home / "input")
        load_folder(engine, home / "input", Config().input)
        the_demo(engine, chain.as_of)
        reviews = [chain.season_start - timedelta(weeks=n) for n in range(SEASON_WEEKS, -1, -1)]
        full_price = {"no_touch_dates": [[date.min, reviews[10]]]}
        seasons = {
            "Markdowns in any week": (reviews, {}),
            "None before week 12": (reviews[8:14], full_price),
        }
        print_table(
            "Simulated season | Weeks | Held by | Warnings | Most prices changed | Most unforeseen",
            (a_season(engine, name, *season) for name, season in seasons.items()),
        )


if __name__ == "__main__":
    main()

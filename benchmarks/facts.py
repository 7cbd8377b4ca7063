"""How well tickets, stock and missing reports are worked out from sales.

python -m benchmarks.facts [--seeds 100 110] [--data FOLDER ...]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tables import print_table
from benchmarks.till_exports import AS_OF, EXPORTS, simulate_chain, write_export
from core.demand.data import WEEK, Sales, StockCounts
from core.model.problem import Problem
from core.planning.reporting import StoreTotals, who_reported
from core.planning.tickets import PriceHints, ticket_path
from db.embedded import EmbeddedServer
from db.engine import engine_for
from db.models.plans import ProductFit
from db.schema import upgrade
from flows.config import parse_config
from flows.ingest.load import load_folder
from flows.weekly.fitting import fit_batch, prepare_chain, read_batch
from flows.weekly.planning import plan_one

CONFIG = parse_config({"compute": {"workers": 1}}, "benchmark")
PAIR = ["store_id", "product_id"]


def stated_problems(engine, as_of, config):
    """What a run would plan from: each product's problem and notes, and the run's facts."""
    with engine.connect() as connection:
        chain, batches = prepare_chain(connection, as_of, config)
        fits = [fit_batch(chain, read_batch(chain, connection, batch)) for batch in batches]
    rows = [row for own, _ in fits for row in own.table(ProductFit).to_pylist()]
    rows, facts = [row for row in rows if row.get("problem")], chain.facts_with(x for _, x in fits)
    problems = {row["product_id"]: Problem.model_validate_json(row["problem"]) for row in rows}
    return problems, {row["product_id"]: row["notes"] for row in rows}, facts


def planned_pairs(engine, folder):
    """Load an export and plan it: a row for each store and product."""
    load_folder(engine, folder, CONFIG.input)
    rows = []
    for product, problem in stated_problems(engine, AS_OF, CONFIG)[0].items():
        plan = plan_one(product, problem, CONFIG.policy, CONFIG.seed, appraise=False)
        for i, store in enumerate(problem.stores):
            decision = plan.prices[0, i], plan.opening_stock[0, i], plan.value / len(problem.stores)
            rows.append((store.id, product, store.price, store.stock, *decision))
    columns = ["ticket", "stock", "price", "stock_after", "value"]
    return pd.DataFrame(rows, columns=PAIR + columns).set_index(PAIR)


def agreement(clean, other):
    """Shares of the clean plan's pairs, but for the last two, which are shares of its totals."""
    other = other.reindex(clean.index)
    return {
        "same ticket": np.mean(abs(other.ticket - clean.ticket) < 0.011),
        "same stock": np.mean(other.stock == clean.stock),
        "same new price": np.mean(abs(other.price - clean.price) < 0.011),
        "new price above the true ticket": np.mean(other.price > clean.ticket + 0.011),
        "stock placed elsewhere": abs(other.stock_after - clean.stock_after).sum()
        / (2 * clean.stock.sum()),
        "gap in expected revenue": abs(other.value.sum() / clean.value.sum() - 1),
    }


def till_agreement(new_engine, folder, seed, **size):
    chain, plans = simulate_chain(seed, **size), {}
    for export in EXPORTS:
        write_export(chain, export, folder / f"{export}{seed}")
        plans[export] = planned_pairs(new_engine(), folder / f"{export}{seed}")
    clean = plans.pop("clean")
    return {export: agreement(clean, plan) for export, plan in plans.items()}


def print_simulated(seeds):
    print("".join(f"{name}: {meaning}\n" for name, meaning in EXPORTS.items()))
    with tempfile.TemporaryDirectory() as folder:
        home, engines = Path(folder).resolve(), []

        def new_engine():
            engines.append(engine_for(EmbeddedServer(home).database(f"chain_{len(engines)}")))
            upgrade(engines[-1])
            return engines[-1]

        try:
            results = [till_agreement(new_engine, home, seed) for seed in seeds]
        finally:
            EmbeddedServer(home).stop()
    tables = {export: pd.DataFrame(r[export] for r in results) for export in results[0]}
    print_table(
        " | ".join(["mean (range) over seeds", *tables]),
        (
            [
                m,
                *(
                    f"{t[m].mean():.1%} ({t[m].min():.1%} to {t[m].max():.1%})"
                    for t in tables.values()
                ),
            ]
            for m in tables["till"]
        ),
    )


def read_weekly(folder):
    sales = pd.read_csv(next(folder.glob("sales*"))).merge(pd.read_csv(folder / "products.csv"))
    days = pd.to_datetime(sales.date).to_numpy().astype("datetime64[D]").astype(int)
    return sales.assign(day=days, store=pd.factorize(sales.store_id)[0]).sort_values("day")


def next_week_prices(sales):
    """At every fourth week: how often the ticket, and the last price paid, are within 4% of what
    the pair's shoppers pay in the next week, how often higher, and how often lower.
    """
    stores, found = sales.store.max() + 1, []
    for _, own in sales[sales.price > 0].groupby("product_id"):
        store, day, units, price = (own[c].to_numpy() for c in ("store", "day", "units", "price"))
        nothing = np.empty((len(own), 0))
        rows = Sales(
            0 * store, store, day, 0 * day + WEEK, 1.0 * units, price, price * np.nan, nothing
        )
        for as_of in np.intersect1d(np.unique(sales.day)[4::4], day):
            known, coming, list_price = (
                rows[day < as_of],
                rows[day == as_of],
                own.list_price.iloc[0],
            )
            ordinary = np.zeros(len(known), dtype=bool)
            arguments = known, StockCounts.none(), ordinary, list_price, PriceHints()
            ticket, last = (
                ticket_path(as_of, stores, *arguments).today(),
                np.full(stores, list_price),
            )
            last[known.store] = known.price
            found.append(np.stack([ticket, last])[:, coming.store] / coming.price)
    ratio = np.concatenate(found, axis=1)
    return [
        " / ".join(f"{share:.1%}" for share in test.mean(axis=1))
        for test in (abs(ratio - 1) <= 0.04, ratio > 1.04, ratio < 0.96)
    ]


def missing_reports(sales):
    """Each week: stores wrongly named, and those found when half the stores' week is removed."""
    totals = sales.groupby(["store", "day"]).units.agg(["size", "sum"]).reset_index()

    def named(rows):
        store, day, products, units = rows.to_numpy().T
        record = StoreTotals(store, day, 0 * day + WEEK, 1.0 * products, 1.0 * units)
        return {s.store for s in who_reported(record, np.full(store.max() + 1, np.inf)).silences}

    wrong = reports = found = removed = 0
    for day in np.unique(totals.day)[4:]:
        known, reported = totals[totals.day <= day], totals.store[totals.day == day].tolist()
        gone = (known.day == day) & known.store.isin(reported[::2])
        wrong, reports = wrong + len(named(known) & set(reported)), reports + len(reported)
        found, removed = found + len(named(known[~gone]) & set(reported[::2])), removed + gone.sum()
    return [f"{wrong:,} of {reports:,}", f"{found:,} of {removed:,}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 110), metavar=("FROM", "TO"))
    parser.add_argument("--data", type=Path, nargs="+", help="folders of real weekly sales")
    arguments = parser.parse_args()
    if not arguments.data:
        return print_simulated(range(*arguments.seeds))
    data = {folder.name: read_weekly(folder) for folder in arguments.data}
    return print_table(
        "data | within 4% | higher | lower | wrongly named | found",
        ([name, *next_week_prices(sales), *missing_reports(sales)] for name, sales in data.items()),
    )


if __name__ == "__main__":
    main()

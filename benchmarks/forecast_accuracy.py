"""The demand fit on four sets of real sales, with one set of constants.

    python -m benchmarks.forecast_accuracy FOLDER --peers SCRIPT [--parts PART ...]

FOLDER holds fashion, sneakers, nordic and grocery. SCRIPT is forecast_peers.py, which comes with
the first three and defines their rivals. The parts are:

    accuracy  error and bias against LightGBM and a moving average
    held-out  constants chosen on three sets and scored on the fourth, in turn
    origins   whether every fortnight's fit converges, on whole sets and on small parts of them
    mistyped  how far one product's mistyped prices move the others' elasticities
    plan      the weekly run on fashion, with assumed stock
"""

import argparse
from datetime import date
from itertools import product as combinations
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.real_plan import plan_fashion
from benchmarks.real_rivals import contests
from benchmarks.real_sales import SETS, RealSet, day_numbers
from benchmarks.tables import print_table
from core.demand.assumptions import Assumptions

PARTS = "accuracy", "held-out", "origins", "mistyped", "plan"
RIVALS = "lightgbm", "recent_mean"
SUBSETS = ("store", 1), ("store", 2), ("store", 5), ("product", 3), ("product", 30)
MISTYPED_FROM = {"fashion": "2023-06-26", "grocery": "2011-03-03"}


def bias(rows, model="sellthrough"):
    total = rows[model].sum(skipna=False)
    return "" if np.isnan(total) else f"{total / rows.units.sum() - 1:+.0%}"


def accuracy(all_contests):
    results = [(contest, contest.forecasts()) for contest in all_contests]

    def row(contest, rows):
        errors = (contest.wape(rows, model) for model in ("sellthrough", *RIVALS))
        covered = (np.sign(rows.units - rows.low) + np.sign(rows.high - rows.units)) / 2
        covered[(rows.low == rows.high) & (rows.units == rows.low)] = 0.5
        figures = ["" if np.isnan(error) else f"{error:.3f}" for error in errors]
        return contest.title, *figures, bias(rows), bias(rows, "lightgbm"), f"{covered.mean():.0%}"

    header = "set | Sellthrough | LightGBM | recent mean | bias | LightGBM's bias | interval covers"
    print_table(header, (row(*result) for result in results))
    fashion = results[0][1]
    week = (fashion.since_cut.clip(upper=5) + 1).fillna(0).astype(int).rename("week of a cut")
    for by in week, pd.to_datetime(fashion.origin, unit="D").dt.date:
        parts = fashion.groupby(by.to_numpy())
        rows = ((key, f"{p.units.sum():,.0f}", bias(p), bias(p, "lightgbm")) for key, p in parts)
        print_table(f"fashion, by {by.name} | units | bias | LightGBM's bias", rows)


def candidates():
    """Half of the combinations of two values of three constants: each pair occurs once."""
    values = {
        "clustering": (0.03, 0.005),
        "drift": ((0.08, 0.16), (0.2, 0.4)),
        "burst_retention": ((0.35, 0.85), (0.5, 0.7)),
    }
    for picks in combinations((0, 1), repeat=len(values)):
        if sum(picks) % 2 == 0:
            yield {
                name: pair[pick] for (name, pair), pick in zip(values.items(), picks, strict=True)
            }


def held_out(all_contests):
    tried, scores = list(candidates()), {}
    for contest in all_contests:
        runs = [contest.forecasts(assumptions=Assumptions(**constants)) for constants in tried]
        rival = np.nanmin([contest.wape(runs[0], model) for model in RIVALS])
        scores[contest.title] = (
            contest,
            np.array([contest.wape(r, "sellthrough") for r in runs]),
            rival,
        )

    def row(contest, errors, rival):
        others = [e / r for other, e, r in scores.values() if other.data.name != contest.data.name]
        chosen = int(np.mean(others, axis=0).argmin())
        spread = f"{errors.min():.3f} to {errors.max():.3f}"
        return contest.title, f"{errors[chosen]:.3f}", f"{rival:.3f}", spread, tried[chosen]

    header = "set left out | its WAPE | the better rival | under all candidates | constants chosen"
    print_table(header, (row(*score) for score in scores.values()))


def fit_is_sound(data, origin):
    """Whether the full model converged and gave finite forecasts, and the chain's elasticity."""
    products = np.unique(data.recent(origin)["product"]).tolist()
    demand, stores = data.fit(origin, products), np.unique(data.rows.store)
    periods = origin + 7 * np.arange(6), np.full(6, 7)
    curves = (demand.curves(product, stores, *periods) for product in demand.posteriors)
    finite = all(np.isfinite(part).all() for each in curves for part in each)
    health = demand.prior.health
    return finite and not (health.plain or demand.failures), health.elasticity


def origins(sets):
    random = np.random.default_rng(0)

    def row(data, column=None, size=None):
        results = []
        for origin in range(data.rows.day.min() + 7, data.rows.day.max() + 8, 14):
            part = data
            if column:
                chosen = random.permutation(data.rows[column][data.rows.day < origin].unique())[
                    :size
                ]
                part = data.with_rows(data.rows[data.rows[column].isin(chosen)])
            results.append(fit_is_sound(part, origin))
        sound, elasticities = np.array(results).T
        spread = f"{elasticities.min():.2f} to {elasticities.max():.2f}"
        return (
            data.name,
            f"{size} {column}s" if column else "whole",
            len(sound),
            int(sound.sum()),
            spread,
        )

    def rows():
        for data in sets:
            yield row(data)
            yield from (row(data, c, size) for c, size in SUBSETS if size < data.rows[c].nunique())

    print_table("set | part | origins | finite and converged | the chain's elasticity", rows())


def mistyped(sets):
    def rows(data, origin):
        recent = data.recent(origin)
        best, *others = recent.groupby("product").units.sum().sort_values().index[::-1][:40]
        data = data.with_rows(data.rows[data.rows["product"].isin([best, *others])])
        week = recent[(recent["product"] == best) & (recent.day == origin - 21)].index
        stores = np.arange(len(data.catalogue.store_ids))

        def fitted(wrong, factor):
            prices = data.rows.price * np.where(data.rows.index.isin(wrong), factor, 1)
            demand = data.with_rows(data.rows.assign(price=prices)).fit(origin, [best, *others])
            found = [demand.diagnose(p, stores, np.zeros(len(stores))).elasticity for p in others]
            return np.array(found), sum(row.column == "price" for row in demand.outliers(best))

        before, _ = fitted([], 1)
        for name, wrong in ("a row", week[:1]), ("a week", week):
            after, named = zip(
                *(fitted(wrong, factor) for factor in (10, 100, 0.01, 1e6)), strict=True
            )
            moved = np.abs(np.array(after) / before - 1).max()
            yield data.name, name, f"{moved:.2%}", f"{sum(named)} of {4 * len(wrong)}"

    chosen = [(d, day_numbers([MISTYPED_FROM[d.name]])[0]) for d in sets if d.name in MISTYPED_FROM]
    header = "set | mistyped | the most that another elasticity moves | rows named"
    print_table(header, (row for each in chosen for row in rows(*each)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--peers", type=Path, help="needed for accuracy and held-out")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    folder, parts = arguments.folder, arguments.parts
    scored = {"accuracy", "held-out"}.intersection(parts)
    if scored and not arguments.peers:
        parser.error("accuracy and held-out need --peers")
    sets = [RealSet.read(folder / name) for name in SETS]
    all_contests = list(contests(folder, arguments.peers)) if scored else []
    steps = {
        "accuracy": lambda: accuracy(all_contests),
        "held-out": lambda: held_out(all_contests),
        "origins": lambda: origins(sets),
        "mistyped": lambda: mistyped(sets),
        "plan": lambda: plan_fashion(folder, date(2023, 5, 29)),
    }
    for part in parts:
        steps[part]()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

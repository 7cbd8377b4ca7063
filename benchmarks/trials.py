"""How often trials find an effect that is not there, and how well they find one that is.

python -m benchmarks.trials [DATA_FOLDER] [--trials 2000]

Each row is of 20 seasons, split many times by the product's own draw and judged by its own
estimator. DATA_FOLDER holds the real sales that docs/benchmarks/demand.md describes.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.real_sales import RealSet
from benchmarks.tables import print_table
from core.backtest.trial_baseline import TRIALS, Baseline, by_unit
from core.backtest.trial_draw import draw_holdouts, holdout_count, in_stratified_order
from core.backtest.trial_estimate import detectable_uplift, estimate_uplift

SEASONS, WEEKS, PAST = 20, 8, 2 * TRIALS.rehearsal_weeks
EFFECT = 0.06


class Season(NamedTuple):
    """Arrays are by style. The past has the last week first."""

    categories: np.ndarray
    past_units: np.ndarray
    past_revenue: np.ndarray
    stock: np.ndarray
    list_price: np.ndarray
    salvage: np.ndarray
    value: np.ndarray


def simulated(styles, rng):
    """Far from the planner's model: Pareto sizes, drifting fashions, spikes and sell-outs."""
    category, weeks = rng.integers(8, size=styles), PAST + WEEKS
    drift = rng.normal(-0.01, 0.07, (styles, weeks)).cumsum(axis=1)
    weather = rng.normal(0, 0.15, (8, weeks))[category]
    spikes = np.where(rng.random((styles, weeks)) < 0.02, 3, 1)
    rate = 20 * (0.3 + rng.pareto(2, (styles, 1))) * np.exp(drift + weather) * spikes
    units = rng.poisson(rate * rng.gamma(8, 1 / 8, rate.shape)).astype(float)
    past, price = units[:, PAST - 1 :: -1], rng.lognormal(3.6, 0.5, styles)
    stock = np.ceil(past.mean(axis=1) * rng.lognormal(np.log(10), 0.6, styles)) + 1
    sold, salvage = np.minimum(units[:, PAST:].sum(axis=1), stock), 0.1 * price
    value = sold * price + (stock - sold) * salvage
    return Season(category.astype(str), past, past * price[:, None], stock, price, salvage, value)


def real(folder):
    """Starts spread over the data. No stock is known, so a style's value is its revenue."""
    data = RealSet.read(folder)
    rows, catalogue = data.rows.dropna(subset="price"), data.catalogue
    week = ((rows.day - rows.day.min()) // 7).to_numpy()
    units, revenue = np.zeros((2, len(catalogue.product_ids), week.max() + 1))
    np.add.at(units, (rows["product"], week), rows.units)
    np.add.at(revenue, (rows["product"], week), rows.units * rows.price)
    for start in np.linspace(TRIALS.usual_weeks, week.max() + 1 - WEEKS, SEASONS).astype(int):
        selling = units[:, start - TRIALS.usual_weeks : start].any(axis=1)
        past = (table[selling, start - 1 :: -1][:, :PAST] for table in (units, revenue))
        price = catalogue.list_price[selling]
        value = revenue[selling, start : start + WEEKS].sum(axis=1)
        categories = np.array(catalogue.category, str)[selling]
        yield Season(categories, *past, np.nan * price, price, 0 * price, value)


def outcomes(season, holdout_pct, draws, rng):
    """For each draw: a false finding, the known effect's error and coverage, the detectable uplift
    and whether it was detected.
    """
    past, count = (season.past_units, season.past_revenue), len(season.value)
    prices, holdouts = (season.list_price, season.salvage), holdout_count(count, holdout_pct)
    baseline = Baseline.of(*past, season.stock)
    unit = in_stratified_order(np.arange(count), season.categories, baseline)
    claim = detectable_uplift(unit, holdouts, WEEKS, past, season.stock, *prices).uplift
    value, predictors = by_unit(unit, season.value), baseline.predictors(unit, WEEKS, *prices)
    for held in draw_holdouts(count, holdouts, rng, draws):
        effects = rng.exponential(EFFECT, count)  # most styles gain little, and a few a lot
        truth = value @ effects / value.sum()
        none, known = (
            estimate_uplift(value * np.where(held, 1, 1 + effect), held, predictors)
            for effect in (0, effects)
        )
        covered = known.low <= truth <= known.high
        detected = none.low > 1 / (1 + claim) - 1  # an even uplift multiplies the interval's ends
        yield none.low > 0 or none.high < 0, known.estimate - truth, covered, claim, detected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--trials", type=int, default=2000)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    chains = {f"simulated {n}": [simulated(n, rng) for _ in range(SEASONS)] for n in (50, 400)}
    if arguments.data:
        chains |= {
            f"{name} sales": [*real(arguments.data / name)] for name in ("fashion", "grocery")
        }
    rows, draws = [], arguments.trials // SEASONS
    for name, seasons in chains.items():
        for pct in (10, 20, 50):
            found = [each for season in seasons for each in outcomes(season, pct, draws, rng)]
            false, error, covered, claim, detected = np.array(found).T
            rows.append(
                [
                    name.rstrip("0123456789 "),
                    f"{np.median([len(season.value) for season in seasons]):.0f}",
                    f"{pct}%",
                    f"{false.mean():.1%}",
                    f"{100 * error.mean():+.1f} ± {100 * error.std() / len(error) ** 0.5:.1f}",
                    f"{covered.mean():.1%}",
                    f"{np.median(claim):.0%}",
                    f"{detected.mean():.0%}",
                ]
            )
    print_table(
        "chain | styles | holdout | false findings | bias, points | coverage | detectable uplift "
        "| detected",
        rows,
    )


if __name__ == "__main__":
    main()

"""Drawing a trial's holdout. A unit is what is drawn whole: a style, or a group of styles.

The units are put in order of category and sales, and drawn along that order by Deville and Tillé's
pivotal method. Every unit has the same chance, and any run of neighbours gets its share of the
holdouts to within two. So the draw is stratified however small the categories are.
"""

from collections.abc import Sequence

import numpy as np

from core.arrays import Flags, Ints
from core.backtest.trial_baseline import Baseline, by_unit


def holdout_count(units: int, holdout_pct: float) -> int:
    """At least one unit in each arm."""
    return min(max(round(units * holdout_pct / 100), 1), units - 1)


def in_stratified_order(unit: Ints, categories: Sequence[str], baseline: Baseline) -> Ints:
    """Each product's unit, numbered afresh. A unit has the category of its best seller.

    Sales fall in one category and rise in the next, so that neighbours are always alike.
    """
    rising = np.lexsort((baseline.usual_revenue, unit))
    best = rising[np.diff(unit[rising], append=-1) != 0]
    category = np.unique(np.array(categories)[best], return_inverse=True)[1]
    sign, sizes = np.where(category % 2, 1, -1), (baseline.stock, baseline.usual_revenue)
    order = np.lexsort((*(sign * by_unit(unit, np.nan_to_num(each)) for each in sizes), category))
    return np.argsort(order)[unit]


def draw_holdouts(units: int, holdouts: int, rng: np.random.Generator, draws: int = 1) -> Flags:
    """Which places in the order are held out, [draws, units].

    Chances are counted in parts of 1 / `units`. One undecided unit carries the chance gathered so
    far, and meets each next unit in turn. One of the two is then decided, and the other goes on.
    """
    held, each = np.zeros((draws, units), np.bool_), np.arange(draws)
    carrier, carried = np.zeros(draws, np.int64), 0
    for unit in range(units):
        luck, together = rng.random(draws), carried + holdouts
        if together < units:
            carrier = np.where(luck < holdouts / together, unit, carrier)
        else:
            carrier_is_held = luck < (units - holdouts) / (2 * units - together)
            held[each, np.where(carrier_is_held, carrier, unit)] = True
            carrier = np.where(carrier_is_held, unit, carrier)
        carried = together % units
    return held

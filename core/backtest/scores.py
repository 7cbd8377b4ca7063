"""What a strategy earned over several replayed seasons, and against another on the same luck."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from core.arrays import Floats
from core.backtest.line import Ledger

CONFIDENCE = 0.95  # as the report and the manual state


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float


def estimate(samples: Floats) -> Estimate:
    """The mean of two or more independent samples, with its confidence interval."""
    mean, error = samples.mean(), samples.std(ddof=1) / np.sqrt(len(samples))
    reach = stdtrit(len(samples) - 1, (1 + CONFIDENCE) / 2) * error
    return Estimate(float(mean), float(mean - reach), float(mean + reach))


@dataclass(frozen=True)
class Score:
    """Means over the seasons. Revenue counts salvage, and is net of transfers and price changes."""

    revenue: Estimate
    uplift: Estimate
    takings: float
    costs: float
    salvage: float
    units_sold: float
    leftover_units: float
    units_moved: float


def score(seasons: Sequence[Sequence[Ledger]], baseline: Sequence[Sequence[Ledger]]) -> Score:
    """Both are [seasons][products]. Pairing by season cancels the luck that they share."""
    revenue, rival = (
        np.array([sum(ledger.revenue for ledger in season) for season in side])
        for side in (seasons, baseline)
    )
    figures = [
        (n.takings.sum(), n.costs.sum(), n.salvage, n.units.sum(), n.leftover, n.units_moved.sum())
        for season in seasons
        for n in season
    ]
    means = np.sum(figures, axis=0) / len(seasons)
    return Score(estimate(revenue), estimate(revenue - rival), *means.tolist())

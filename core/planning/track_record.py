"""What a product has sold, in the form that its forecast and its plan are judged against."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.demand.data import WEEK, Sales
from core.model.problem import Problem
from core.model.reservation import buying_chance
from core.model.sizes import key_sizes, range_is_broken

RECENT_WEEKS = 5  # the last week, and a month to compare it with


class TrackRecord(NamedTuple):
    """The recent figures and the forecast cover the same stores: those that have stock, have
    reported, and sold the product in those weeks. So neither a sell-out nor a launch tells on them.
    """

    best_week_units: float | None
    """The most that the whole chain has sold in a week. None if it has sold nothing."""
    recent_units: list[float]
    """[RECENT_WEEKS], the last week first."""
    recent_prices: list[float]
    """[RECENT_WEEKS]: the mean price paid, or 0 if none is known."""
    forecast_units: float
    """The coming week's demand at today's prices, or at those lately paid where they are higher.
    A cut that has only just been made would otherwise look like a forecast out of line."""


def track_record(problem: Problem, stores: Ints, sales: Sales, last_day: int) -> TrackRecord:
    """`stores` are the catalogue's indices of the problem's stores. Weeks count back from
    `last_day`, the last for which the chain has sales, and a period is in the week that it ends in.
    """
    sold = sales[(sales.units > 0) & (sales.day + sales.days - 1 <= last_day)]
    week = (last_day - (sold.day + sold.days - 1)) // WEEK
    best = float(np.bincount(week, sold.units).max()) if len(sold) else None

    stock = {store.id: store.stock for store in problem.stores}
    trading = np.array(
        [stock[s.fulfilled_from or s.id] > 0 and not s.hold_reason for s in problem.stores]
    )
    place = np.full(1 + max(stores.max(), sold.store.max(initial=0)), -1)
    place[stores[trading]] = np.flatnonzero(trading)
    is_recent = (week < RECENT_WEEKS) & (place[sold.store] >= 0)
    recent, week = sold[is_recent], week[is_recent]
    store = place[recent.store]

    priced_units = np.where(np.isnan(recent.price), 0, recent.units)
    takings = np.nan_to_num(recent.price) * recent.units
    with np.errstate(invalid="ignore"):
        by_week, by_store = (
            np.bincount(group, takings, size) / np.bincount(group, priced_units, size)
            for group, size in ((week, RECENT_WEEKS), (store, len(stores)))
        )
    prices = np.fmax(problem.opening_prices(), by_store)
    buying = buying_chance(prices, problem.shapes(), problem.scales()[:, 0])
    weekly_demand = problem.shoppers()[:, 0] / problem.periods[0] * buying * _in_range(problem)
    return TrackRecord(
        best_week_units=best,
        recent_units=np.bincount(week, recent.units, RECENT_WEEKS).astype(np.float64).tolist(),
        recent_prices=np.nan_to_num(by_week).tolist(),
        forecast_units=float(weekly_demand[np.unique(store)].sum()),
    )


def _in_range(problem: Problem) -> Floats | float:
    """[stores]: the share of a full range's demand that the sizes in stock can meet."""
    if not problem.sizes:
        return 1.0
    place = {store.id: i for i, store in enumerate(problem.stores)}
    holders = [place[store.fulfilled_from or store.id] for store in problem.stores]
    stock = problem.opening_stock_by_size()[holders]
    kept = 1 - problem.broken_range_loss * range_is_broken(stock, key_sizes(problem))
    return np.asarray(kept * (problem.size_shares() * (stock > 0)).sum(axis=1))

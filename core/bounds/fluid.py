"""The fluid form: demand replaced by its mean. It starts the Lagrangian search, and bounds stock
that is too deep for anything finer, where it is tight because chance matters little.

If a store counts each unit as worth v, which is at least the salvage value, it can expect no more
than v * stock + the sum over periods of max_p (p - v)+ * mean demand(p). A store that may trade in
a market at m is held to m <= v <= m + transfer cost.
"""

from collections.abc import Callable

import numpy as np

from core.arrays import Floats
from core.model.network import Network
from core.store.free_price import FreePricing
from core.store.pricing import LadderPricing

_TRIAL_VALUES = 25  # values of a unit between which the clearing one is interpolated
_HALVINGS = 50  # of a bracket, which leaves it as narrow as rounding


def fluid_bound(pricing: LadderPricing | FreePricing, network: Network, highest: float) -> float:
    """`highest` is a price above which little would sell; the bound is valid whatever it is."""
    problem, gain_and_sales = pricing.problem, pricing.gain_and_sales
    stock, salvage = problem.opening_stock(), problem.salvage
    highest = max(highest, salvage)
    alone = _bisect(lambda value: stock - gain_and_sales(value)[1], salvage, highest, len(stock))

    def unit_values(market: Floats) -> Floats:
        least = np.where(network.may_send, market[network.region], -np.inf)
        most = np.where(network.may_receive, market[network.region] + problem.transfer_cost, np.inf)
        return np.clip(alone, least, most)

    def surplus(market: Floats) -> Floats:
        values = unit_values(market)
        spare = (stock - gain_and_sales(values)[1]) * (values != alone)
        return np.bincount(network.region, spare, network.regions + 1).astype(np.float64)

    values = unit_values(_bisect(surplus, salvage, highest, network.regions + 1))
    return float(values @ stock + gain_and_sales(values)[0].sum())


def clearing_values(ladder: LadderPricing, network: Network) -> tuple[Floats, Floats]:
    """For each region, roughly the value of a unit at which its market clears, and the units by
    which its sales fall as that value rises by 1.
    """
    problem, stock = ladder.problem, ladder.problem.opening_stock()
    prices, demand = np.nan_to_num(ladder.moves.table.prices), ladder.open_means.sum(axis=1)
    spacing = max(prices.max() - problem.salvage, 1e-6 * prices.max()) / (_TRIAL_VALUES - 1)
    trials = problem.salvage + spacing * np.arange(_TRIAL_VALUES)
    worth = np.concatenate([trials, trials + problem.transfer_cost])
    gains = (prices - worth[:, None, None]) * demand
    best = np.arange(len(stock)), gains.argmax(axis=2)
    as_sender, as_receiver = np.split(demand[best] * (prices[best] > worth[:, None]), 2)
    sent = network.may_send * np.maximum(stock - as_sender, 0)
    sent -= network.may_receive * np.maximum(as_receiver - stock, 0)

    values, slopes = np.empty((2, network.regions))
    for region in range(network.regions):
        surplus = sent[:, network.stores_in(region)].sum(axis=1)
        values[region] = np.interp(0.0, surplus + 1e-9 * np.arange(_TRIAL_VALUES), trials)
        around = values[region] + spacing * np.array([-3, 3])
        rise = np.diff(np.interp(around, trials, surplus))[0] / (6 * spacing)
        slopes[region] = max(rise, (1 + stock[network.stores_in(region)].sum()) / prices.max() / 2)
    return values, slopes


def _bisect(rising: Callable[[Floats], Floats], least: float, most: float, size: int) -> Floats:
    low, high = np.full(size, float(least)), np.full(size, float(most))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        above = rising(middle) >= 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high

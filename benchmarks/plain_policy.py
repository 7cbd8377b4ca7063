"""A plain size-aware policy for the sized chain: the figure that the planner has to beat.

It values a store's style by its best path of two prices, takes the gain and the loss of one unit
of each size, and fills the best parcel again and again. It is told the true demand, but for each
store's liking for each style.
"""

import numpy as np
from numba import njit

from benchmarks.sized_chain import KEY_SIZES, LADDER, SIZES, told_units

UNIT_HURDLE, ROUTE_HURDLE = 4.0, 40.0  # asked of a move, above its cost


def plain_policy(trade, transfers=True):
    season, design = trade.assortment, trade.design
    units, lift = told_units(trade), season.lift(LADDER)
    rungs = np.rint(10 * (1 - trade.prices / season.list_price[:, None])).astype(int)
    supply = trade.arriving.transpose(1, 2, 0, 3).copy()  # [styles, stores, weeks, sizes]
    supply[:, :, 0] = trade.stock
    gain, loss = np.zeros((2, *trade.stock.shape))

    def facts(style, store):
        demand = units[style, store], lift[style], season.shares[store], design.broken_loss
        return supply[style, store], rungs[style, store], design.salvage, *demand

    def revalue(style, store):
        margins = _margins(design.transfer_weeks, *facts(style, store))
        gain[style, store], loss[style, store] = season.list_price[style] * margins

    shipments = []
    if transfers and trade.weeks_left > design.transfer_weeks:
        for pair in np.ndindex(rungs.shape):
            revalue(*pair)
        hurdle = design.transfer_cost + UNIT_HURDLE
        fee = np.full((design.stores, design.stores), design.shipment_cost + ROUTE_HURDLE)
        np.fill_diagonal(fee, np.inf)
        while (worth := _parcel_gains(gain, loss, hurdle) - fee).max() > 0:
            source, destination = np.unravel_index(worth.argmax(), worth.shape)
            fee[source, destination] = 0
            while (surplus := gain[:, destination] - loss[:, source] - hurdle).max() > 0:
                style, size = np.unravel_index(surplus.argmax(), surplus.shape)
                supply[style, source, 0, size] -= 1
                supply[style, destination, design.transfer_weeks, size] += 1
                shipments.append((style, source, destination, size, 1))
                revalue(style, source)
                revalue(style, destination)
    first = [_best_path(1, *facts(*pair))[1] for pair in np.ndindex(rungs.shape)]
    return season.list_price[:, None] * LADDER[first].reshape(rungs.shape), shipments


@njit(cache=True)
def _parcel_gains(gain, loss, hurdle):
    """[sources, destinations], if each size's first unit kept its worth whatever else is sent."""
    styles, stores, sizes = gain.shape
    total = np.zeros((stores, stores))
    for style, source, destination, size in np.ndindex(styles, stores, stores, sizes):
        surplus = gain[style, destination, size] - loss[style, source, size] - hurdle
        total[source, destination] += max(surplus, 0)
    return total


@njit(cache=True)
def _margins(transit, supply, *facts):
    """[2, sizes]: the gain from one more unit after its transit, and the loss from one less."""
    stride = max(len(supply) // 2, 1)  # a coarser choice of paths, for speed
    now, margins = _best_path(stride, supply, *facts)[0], np.full((2, len(SIZES)), np.inf)
    for size in range(len(SIZES)):
        for side, week, change in (0, transit, 1), (1, 0, -1):
            other = supply.copy()
            other[week, size] += change
            if other[week, size] >= 0:
                margins[side, size] = change * (_best_path(stride, other, *facts)[0] - now)
    return margins


@njit(cache=True)
def _best_path(stride, supply, highest, salvage, units, lift, shares, broken_loss):
    """The value in list prices, and the first rung. The price may change every `stride` weeks."""
    weeks, best, opening = len(supply), -1.0, highest
    for first in range(highest, len(LADDER)):
        chances = np.zeros((len(SIZES), supply.sum(axis=0).max() + 1))
        chances[:, 0], value = 1, 0.0
        for week in range(weeks):
            may_change = week > 0 and week % stride == 0
            for second in range(first + 1, len(LADDER) * may_change):
                later, total = chances.copy(), value
                for ahead in range(week, weeks):
                    mean = units[ahead] * lift[second]
                    sold = _sell(later, supply[ahead], mean, shares, broken_loss)
                    total += (LADDER[second] - salvage) * sold
                if total > best:
                    best, opening = total, first
            sold = _sell(chances, supply[week], units[week] * lift[first], shares, broken_loss)
            value += (LADDER[first] - salvage) * sold
        if value >= best:
            best, opening = value, first
    return best + salvage * supply.sum(), opening


@njit(cache=True)
def _sell(chances, arrivals, mean, shares, broken_loss):
    """Run a week on the chances of each stock, [sizes, units], and give the units expected."""
    top = chances.shape[1] - 1
    for size, added in enumerate(arrivals):
        if added:
            for stock in range(top, added - 1, -1):
                chances[size, stock] = chances[size, stock - added]
            chances[size, :added] = 0
    first, second, third = KEY_SIZES
    whole = (1 - chances[first, 0]) * (1 - chances[second, 0] * chances[third, 0])
    sold = 0.0
    for size, share in enumerate(shares):
        # A size sells only while it is in stock, which makes a whole range the likelier.
        if size == first:
            shown = 1 - chances[second, 0] * chances[third, 0]
        else:
            shown = 1 - chances[first, 0] if size in (second, third) else whole
        rate = mean * share * (1 - broken_loss * (1 - shown))
        none = np.exp(-rate)
        for stock in range(1, top + 1):
            rest = chances[size, stock]
            if rest > 0:
                chances[size, stock], term = 0, none * rest
                for wanted in range(stock):
                    chances[size, stock - wanted] += term
                    sold, rest = sold + wanted * term, rest - term
                    term *= rate / (wanted + 1)
                chances[size, 0] += rest
                sold += stock * rest
    return sold

"""Quantities that no demand explains, such as a barcode keyed as the number sold.

The negative binomial's tail is too light to shrug one off: it would set its store's level.
"""

import numpy as np

from core.arrays import Flags, Floats

_TIMES_THE_NEXT_BEST, _SLACK_UNITS = 8.0, 3.0
_FEWEST_PERIODS = 4
_STEEPEST_ELASTICITY, _MOST_FROM_PROMOTION = 5.0, 4.0


def freaks(units: Floats, price: Floats, on_sale: Flags, promoted: Flags) -> Flags:
    """The cells that dwarf their store's next best, with no price, promotion or rush to show why.

    Tables are [stores, periods].
    """
    found = np.zeros(units.shape, dtype=bool)
    if units.shape[1] < _FEWEST_PERIODS:
        return found
    units = units * on_sale
    next_best = np.partition(units, -2, axis=1)[:, -2] + _SLACK_UNITS
    excess = units / next_best[:, None]
    for store, period in np.argwhere(excess > _TIMES_THE_NEXT_BEST):
        if on_sale[store].sum() < _FEWEST_PERIODS:
            continue
        cheaper = max(np.median(price[store, on_sale[store]]) / price[store, period], 1)
        elsewhere = np.delete(excess[:, period], store).max(initial=1)
        explained = cheaper**_STEEPEST_ELASTICITY * _MOST_FROM_PROMOTION ** promoted[store, period]
        found[store, period] = excess[store, period] > _TIMES_THE_NEXT_BEST * explained * elsewhere
    return found

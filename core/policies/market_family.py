"""Markets above and below the best one, since a good or bad week moves the worth of a unit.

The fewer units a region has, the further that worth can stray: as one over their square root.
"""

from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.bounds.market_search import MarketPrices
from core.compiled import allocating_kernel
from core.model.network import Network
from core.tuning import LOOKAHEAD


@dataclass(frozen=True)
class MarketFamily:
    members: list[MarketPrices]
    """From the lowest market to the highest, with the best in the middle."""
    weights: Floats
    """[regions, members, members]: if one member seems right today, the chance of each."""

    @classmethod
    def around(
        cls, best: MarketPrices, network: Network, stock: Ints, thin: Flags, price: float, most: int
    ) -> "MarketFamily":
        """`price` sets the scale, and `most` is the most members that memory allows.

        In a `thin` region one markdown can move the market far, however deep the stock.
        """
        if not network.regions:
            return cls([best], np.ones((0, 1, 1)))
        stores = np.diff(network.bounds).mean()
        wanted = LOOKAHEAD.most_shifts if thin.any() else LOOKAHEAD.shifts_times_stores // stores
        count = int(np.clip(min(wanted, (most - 1) // 2), 1, LOOKAHEAD.most_shifts))
        noise = 1 / np.sqrt(np.bincount(network.region, stock)[: network.regions, None] + 1)
        widest = np.minimum(0.02 + count * LOOKAHEAD.shift_reach * noise, LOOKAHEAD.widest_shift)
        if count == LOOKAHEAD.most_shifts:  # fewer would leave gaps near the best market
            widest[thin] = LOOKAHEAD.widest_shift
        ranks = np.arange(-count, count + 1)
        shifts = widest * _spaced(ranks / count)
        widths = _spaced((ranks + 0.5) / count) - _spaced((ranks - 0.5) / count)

        deviation = LOOKAHEAD.market_deviation * noise[:, :, None]
        apart = (shifts[:, None, :] - shifts[:, :, None]) / deviation
        weights = np.exp(-(apart**2) / 2) * widths
        margins = np.maximum(best.margin + price * shifts.T, 0.0)
        members = [replace(best, margin=margin) for margin in margins]
        return cls(members, weights / weights.sum(axis=2, keepdims=True))

    def smooth(self, after: Floats, reachable: Flags, network: Network, top: Ints) -> None:
        """Average each member's values with its neighbours'.

        A markdown cannot be taken back. Values that are sure of the market miss the worth of
        waiting to see, and so cut too early.
        """
        if network.regions:
            _average(after, reachable, network, top, self.weights)


def _spaced(share: Floats) -> Floats:
    """Closer together near the best market, where most seasons stay."""
    return share * np.sqrt(np.abs(share))


@allocating_kernel
def _average(after: Floats, reachable: Flags, network: Network, top: Ints, weights: Floats) -> None:
    states, members = reachable.shape[2], weights.shape[1]
    raw, region = np.empty((members, after.shape[3])), network.region
    for review in range(len(after)):
        for store in network.members:
            values, points = after[review, store], top[store] + 1
            for state in range(states):
                if not reachable[review + 1, store, state]:
                    continue
                for member in range(members):
                    for point in range(points):
                        raw[member, point] = values[member * states + state, point]
                for member in range(members):
                    curve = values[member * states + state]
                    for other in range(members):
                        weight = weights[region[store], member, other]
                        if other != member and weight > 1e-3:
                            for point in range(points):
                                curve[point] += weight * (raw[other, point] - raw[member, point])

"""The transfer rules of a problem, reduced to who may trade with whom."""

from collections import defaultdict
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from core.arrays import Flags, Floats, Ints
from core.model.memo import memoised
from core.model.problem import Problem

Figure = TypeVar("Figure", bound=np.generic)


class Network(NamedTuple):
    """Only regions in which some unit could move are listed."""

    members: Ints
    """The stores, region by region."""
    bounds: Ints
    """Region r is `members[bounds[r]:bounds[r + 1]]`."""
    region: Ints
    """[stores]; a store that cannot trade has the number of regions."""
    may_send: Flags
    may_receive: Flags

    @property
    def regions(self) -> int:
        return len(self.bounds) - 1

    def stores_in(self, region: int) -> Ints:
        return self.members[self.bounds[region] : self.bounds[region + 1]]

    def totals(self, figures: Floats) -> Floats:
        """Sum [..., stores] to [..., regions]."""
        return np.add.reduceat(figures[..., self.members], self.bounds[:-1], axis=-1)

    def by_store(self, figures: NDArray[Figure]) -> NDArray[Figure]:
        """Spread [..., regions] to [..., stores]. A store that cannot trade gets zero."""
        none = np.zeros((*figures.shape[:-1], 1), figures.dtype)
        return np.concatenate([figures, none], axis=-1).take(self.region, axis=-1)

    def within_reach(self, stock: Ints) -> Ints:
        """The most units that each store could come to hold, [stores]."""
        totals = np.bincount(self.region, stock, self.regions + 1).astype(np.int64)
        return np.where(self.may_receive, totals[self.region], stock)


@memoised
def network_of(problem: Problem, *, transfers: bool = True) -> Network:
    """Who may trade with whom. Without `transfers` nobody may, whatever the rules."""
    sends = [store.may_send for store in problem.stores]
    receives = [store.may_receive for store in problem.stores]
    by_name = defaultdict(list)
    for index, store in enumerate(problem.stores if transfers and problem.rules.transfers else ()):
        if sends[index] or receives[index]:
            by_name[store.region].append(index)
    regions = [
        found
        for found in by_name.values()
        if len(found) > 1 and any(sends[i] for i in found) and any(receives[i] for i in found)
    ]
    if not regions:
        none, zeros = np.zeros(len(sends), np.bool_), np.zeros(len(sends), np.int64)
        return Network(zeros[:0], zeros[:1], zeros, none, none)
    members = np.array([index for found in regions for index in found], dtype=np.int64)
    bounds = np.cumsum([0, *map(len, regions)])
    region = np.full(len(sends), len(regions))
    region[members] = np.repeat(np.arange(len(regions)), np.diff(bounds))
    trades = region < len(regions)
    return Network(members, bounds, region, trades & sends, trades & receives)

"""Stock by size and in transit, the moments at which it arrives, and when a range is broken."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.errors import SellthroughError
from core.model.decision import Decision
from core.model.memo import memoised
from core.model.problem import Delivery, Problem, Receipt

NO_STORE = -1
_SAME_TIME = 1e-9  # of the season's length


def most_popular(demand: Floats) -> Ints:
    """The key sizes by default: up to three, by their `demand` [sizes], the highest first."""
    return np.argsort(-demand, kind="stable")[:3]


@memoised
def key_sizes(problem: Problem) -> Ints:
    """The positions of the sizes that decide whether a range is broken."""
    if problem.key_sizes and problem.sizes:
        return np.array([problem.sizes.index(size) for size in problem.key_sizes])
    return most_popular(problem.shoppers().sum(axis=1) @ problem.size_shares())


def range_is_broken(stock: Ints | Floats, key: Ints) -> Flags:
    """From stock [..., sizes]: the first key size is out, or the second and third both are."""
    out = stock[..., key] <= 0
    return np.asarray(out[..., 0] | (out[..., 1:].sum(axis=-1) == 2))


class Timeline(NamedTuple):
    """The season cut into steps. One starts at each review, and wherever units can arrive."""

    starts: Floats
    """[steps + 1]: the time at which each starts, and then the season's end."""
    period: Ints
    """[steps]"""
    share: Floats
    """[steps]: of its period's length."""
    first: Ints
    """[reviews + 1]: the step that each review opens, and then the number of steps."""
    landing: Ints
    """[reviews]: the step at which units sent arrive; the number of steps if that is too late."""

    @classmethod
    @memoised
    def of(cls, problem: Problem) -> "Timeline":
        reviews = np.cumsum([0.0, *problem.periods])
        landings = reviews[:-1] + problem.rules.transfer_time
        due = [each.time for store in problem.stores for each in store.deliveries]
        times = np.unique(np.minimum(np.concatenate([reviews, landings, due]), reviews[-1]))
        starts = times[np.diff(times, prepend=-np.inf) > _SAME_TIME * reviews[-1]]
        first = _steps_at(starts, reviews)
        period = np.repeat(np.arange(len(problem.periods)), np.diff(first))
        share = np.diff(starts) / np.array(problem.periods)[period]
        return cls(starts, period, share, first, _steps_at(starts, landings))

    @property
    def steps(self) -> int:
        return len(self.period)


def _steps_at(starts: Floats, times: Floats) -> Ints:
    steps = np.searchsorted(starts, times - _SAME_TIME * starts[-1])
    return np.asarray(np.minimum(steps, len(starts) - 1))


class SizedStock(NamedTuple):
    """The stock of a sized problem, on each path of a `ChainState`."""

    on_hand: Ints
    """[paths, stores, sizes]: all that may be sent."""
    in_transit: Ints
    """[paths, stores, steps, sizes]: on order or on its way, by the step at which it arrives."""
    came_from: Ints
    """[paths, stores, sizes, sources]: the latest stores to have sent it, or `NO_STORE`."""

    @classmethod
    @memoised
    def opening(cls, problem: Problem) -> "SizedStock":
        """A delivery that is due at the season's end or later plays no part."""
        on_hand, timeline = problem.opening_stock_by_size(), Timeline.of(problem)
        size_at = {label: at for at, label in enumerate[str | None](problem.sizes or ())}
        store_at = {store.id: at for at, store in enumerate(problem.stores)}
        due, sources = [], dict[tuple[int, int], set[int]]()
        for at, store in enumerate(problem.stores):
            due += [(at, size_at.get(d.size, 0), d.units, d.time) for d in store.deliveries]
            transfers: list[Delivery | Receipt] = [*store.deliveries, *store.receipts]
            for each in transfers:
                if each.source in store_at:
                    place = at, size_at.get(each.size, 0)
                    sources.setdefault(place, set()).add(store_at[each.source])

        in_transit = np.zeros((len(on_hand), timeline.steps + 1, on_hand.shape[1]), np.int64)
        rows = np.array(due, np.float64).reshape(-1, 4)
        stores, sizes, units = rows[:, :3].astype(np.int64).T
        np.add.at(in_transit, (stores, _steps_at(timeline.starts, rows[:, 3]), sizes), units)
        width = max(map(len, sources.values()), default=0) + 2
        came_from = np.full((*on_hand.shape, width), NO_STORE)
        for place, found in sources.items():
            came_from[place][: len(found)] = sorted(found)
        return cls(on_hand[None], in_transit[None, :, :-1].copy(), came_from[None])

    @classmethod
    def at_review(
        cls, problem: Problem, review: int, on_hand: Any, earlier: Sequence[Decision]
    ) -> "SizedStock":
        """One path, from a caller's count of the shelves and the earlier reviews' decisions."""
        stock, timeline = cls.opening(problem), Timeline.of(problem)
        stores, sizes = stock.on_hand.shape[1:]
        try:
            units = np.array(on_hand, np.float64).reshape(stores, -1)
        except ValueError:
            units = np.empty((0, 0))
        if review == 0 and np.array_equal(units.ravel(), problem.opening_stock()):
            units = stock.on_hand[0].astype(np.float64)
        whole = np.isfinite(units) & (units >= 0) & (units == np.floor(units))
        if units.shape != (stores, sizes) or not whole.all():
            raise SellthroughError(
                f"stock is {on_hand}. Expected whole numbers, 0 or more: for each of the "
                f"{stores} stores, a list of its {sizes} sizes."
            )
        if earlier and len(earlier) != review:
            raise SellthroughError(f"earlier has {len(earlier)} decisions. Expected {review}.")
        for made, landing in zip(earlier, timeline.landing, strict=False):
            rows = np.array(made.size_shipments, np.int64).reshape(1, -1, 4)
            stock = stock.after_sending(rows, landing)
        stock.in_transit[:, :, : timeline.first[review]] = 0
        return stock._replace(on_hand=units.astype(np.int64)[None])

    def as_fields(self, problem: Problem, review: int) -> list[dict[str, object]]:
        """The first path as each `Store`'s fields, in a problem that starts at `review`."""
        timeline = Timeline.of(problem)
        labels: list[str | None] = [*problem.sizes] if problem.sizes else [None]
        times = (timeline.starts - timeline.starts[timeline.first[review]]).tolist()
        ids = [store.id for store in problem.stores]
        return [
            {
                "stock_by_size": on_hand.tolist(),
                "deliveries": [
                    Delivery(time=times[step], units=int(due[step, size]), size=labels[size])
                    for step, size in np.argwhere(due)
                ],
                "receipts": [
                    Receipt(source=ids[sources[size, place]], size=labels[size])
                    for size, place in np.argwhere(sources != NO_STORE)
                ],
            }
            for on_hand, due, sources in zip(*(part[0] for part in self), strict=True)
        ]

    def after_sending(self, shipments: Ints, landing: int) -> "SizedStock":
        """Put `Decisions.shipments` in transit until the step `landing`."""
        on_hand, in_transit, came_from = (part.copy() for part in self)
        path, row = np.nonzero(shipments[:, :, 2])
        if len(path):
            source, destination, units, size = shipments[path, row].T
            np.subtract.at(on_hand, (path, source, size), units)
            np.add.at(in_transit, (path, destination, np.full_like(path, landing), size), units)
            came_from[path, destination, size, 1:] = came_from[path, destination, size, :-1]
            came_from[path, destination, size, 0] = source
        return SizedStock(on_hand, in_transit, came_from)

    def supply(self) -> Ints:
        """On hand and in transit, [paths, stores, sizes]."""
        return np.asarray(self.on_hand + np.einsum("ijkl->ijl", self.in_transit))

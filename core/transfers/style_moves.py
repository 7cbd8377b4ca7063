"""One style's moves at one review: what each unit is worth where, and a search that moves them.

The search is greedy. It keeps each store's gain from one more unit of each size and its loss from
one fewer, makes the most promising move, and values both stores afresh. So it sees that a unit
which mends a range makes the next one worth more.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.compiled import kernel, subroutine
from core.model.decision import SizeShipment
from core.store.sized import (
    Holdings,
    PricePaths,
    Scratch,
    StyleDemand,
    best_paths,
    parts_of,
    path_fee,
    path_value,
)

_NO_PATH = -1
_IN_USE = -1.0  # the toll of a route that the style already uses
_MOST_FAILURES = 3  # senders that a store tries in vain before the search passes it over


class Terms(NamedTuple):
    """The transfer rules, and what a move must earn."""

    region: Ints
    may_send: Flags
    may_receive: Flags
    """[stores]"""
    on_hand: Ints
    came_from: Ints
    """As in `SizedStock`, on one path."""
    unit_cost: float
    unit_margin: float
    return_margin: float
    """Asked of each unit above its cost; and besides, of one that goes back the way it came."""
    parcel_cost: float
    parcel_margin: float
    min_shipment: int
    max_destinations: int
    patience: int
    """How many losing steps a parcel may take in the hope of a gain beyond them."""
    quick: bool
    """Whether each store keeps to one path of prices while moves are sought."""


class Search(NamedTuple):
    """The moves made so far, and the stores' values after them."""

    value: Floats
    """[stores]"""
    gain: Floats
    loss: Floats
    """[stores, sizes]: from one more unit and one fewer; infinitely bad where that is barred."""
    buyers: Floats
    """[stores, sizes]: expected from the landing on."""
    rows: Ints
    """`SizeShipment`s, of which `used[0]` are in use."""
    used: Ints
    path: Ints
    """[stores]: the path of prices on which each was last valued."""
    zone_path: Ints
    """[stores]: the path of prices of a store's zone, which is held while moves are sought."""
    stores: Ints
    taken: Ints
    """Room to work in: the stores' numbers, and two rows of units by size."""


class _Style(NamedTuple):
    demand: StyleDemand
    held: Holdings
    paths: PricePaths
    terms: Terms
    search: Search
    scratch: Scratch


class StyleMoves:
    """It can be pickled, and holds nothing that grows with the square of the stores."""

    def __init__(
        self,
        store_ids: tuple[str, ...],
        demand: StyleDemand,
        held: Holdings,
        paths: PricePaths,
        terms: Terms,
        zones: list[Ints],
    ) -> None:
        stores, sizes = held.kept.shape
        gain, loss, buyers = np.zeros((3, stores, sizes))
        rows, count = np.zeros((2 * stores * sizes, 4), np.int64), np.zeros(1, np.int64)
        room = *np.full((2, stores), _NO_PATH), np.arange(stores), np.zeros((2, sizes), np.int64)
        self.search = Search(np.zeros(stores), gain, loss, buyers, rows, count, *room)
        self.store_ids, self.held, self.terms, self._zones = store_ids, held, terms, zones
        scratch = Scratch.of(demand, len(paths.switches))
        self._style = _Style(demand, held, paths, terms, self.search, scratch)
        self._price_zones()

    @property
    def can_move(self) -> bool:
        return bool(self.terms.may_send.any())

    def value_stores(self) -> None:
        """Work out every store's value, gains and losses. A search starts from these."""
        _value_stores(self._style)

    def routes(self) -> Flags:
        """Who may send to whom, [stores, stores]."""
        terms = self.terms
        allowed = (terms.region[:, None] == terms.region) & terms.may_receive
        np.fill_diagonal(allowed, False)
        return np.asarray(allowed & terms.may_send[:, None])

    def allocate(self, tolls: Floats) -> None:
        """Add the moves that pay. A route not yet in use must earn its toll, [stores, stores],
        which is infinite where it is barred.
        """
        room = np.empty(self.held.kept.shape[1]), np.zeros((2, len(tolls)), np.int64)
        _allocate(self._style, tolls.copy(), *room)

    def fill(self, source: int, destination: int) -> float:
        """Add what pays to a route that is not in use. Returns the gain above costs and margins."""
        return _load_or_unload(self._style, source, destination, True)

    def send(self, shipments: list[SizeShipment]) -> None:
        """Make moves that were chosen elsewhere."""
        for source, destination, units, size in shipments:
            self.held.kept[source, size] -= units
            self.held.coming[destination, size] += units
        self.search.rows[: len(shipments)] = np.reshape(shipments, (-1, 4))
        self.search.used[0] = len(shipments)

    def withdraw(self, source: int, destination: int) -> None:
        _load_or_unload(self._style, source, destination, False)

    def gains(self, *, prune: bool) -> tuple[Ints, Floats]:
        """For each route in use: its source, destination and units, [routes, 3], and what the
        style would lose without it, net of the units' costs. `prune` first withdraws from the
        routes on which that falls short of the margins.
        """
        most = int(self.search.used[0])
        routes, gains = np.empty((most, 3), np.int64), np.empty(most)
        count = _route_gains(self._style, prune, routes, gains)
        return routes[:count], gains[:count]

    def net_value(self) -> float:
        """The stores' values, less what the units moved cost and are asked to earn."""
        asked = self.terms.unit_cost + self.terms.unit_margin
        return float(self.search.value.sum() - asked * self.held.coming.sum())

    def save(self) -> list[Floats | Ints]:
        return [part.copy() for part in self._changing()]

    def restore(self, saved: list[Floats | Ints]) -> None:
        for part, was in zip(self._changing(), saved, strict=True):
            part[...] = was

    def rows(self) -> Ints:
        """The moves made, as rows of `SizeShipment`."""
        return self.search.rows[: self.search.used[0]]

    def shipments(self) -> list[SizeShipment]:
        return sorted(SizeShipment(*row) for row in self.rows().tolist())

    def shelf_stock(self) -> Ints:
        """What is on sale as the period opens, [stores]."""
        kept, coming, due, _, step, landing = self.held
        return np.asarray((kept + due[:, step] + coming * (landing == step)).sum(axis=1))

    def prices(self) -> Floats:
        """Each store's best price for the stock that the moves leave it, [stores]."""
        self._price_zones()
        prices = np.empty(len(self.store_ids))
        _first_prices(self._style, prices)
        return prices

    def _price_zones(self) -> None:
        for zone in self._zones:
            self.search.zone_path[zone] = _shared_path(self._style, zone)

    def _changing(self) -> list[Floats | Ints]:
        return [self.held.kept, self.held.coming, *self.search[:7]]


@kernel
def _shared_path(style: _Style, zone: Ints) -> int:
    return best_paths(style.demand, style.held, style.paths, zone, style.scratch)[0]


@subroutine
def _paths_of(style: _Style, store: int) -> tuple[int, int, int]:
    shared, alone = style.search.zone_path[store], style.search.stores[store : store + 1]
    if shared == _NO_PATH and style.terms.quick:
        shared = style.search.path[store]
    if shared != _NO_PATH:
        return shared, shared, shared
    return best_paths(style.demand, style.held, style.paths, alone, style.scratch)


@subroutine
def _worth(style: _Style, store: int, path: int) -> float:
    value = path_value(style.demand, style.held, store, path, style.scratch.by_size)
    return value - path_fee(style.paths, store, path)


@kernel
def _first_prices(style: _Style, prices: Floats) -> None:
    held, search = style.held, style.search
    for store in range(len(prices)):
        for size in range(held.kept.shape[1]):
            if (
                held.coming[store, size]
                or held.kept[store, size] < style.terms.on_hand[store, size]
            ):
                search.path[store] = _NO_PATH
        path = search.path[store]
        if path == _NO_PATH or search.zone_path[store] != _NO_PATH:
            path = _paths_of(style, store)[0]
        prices[store] = style.demand.prices[store, parts_of(path)[1]]


@kernel
def _value_stores(style: _Style) -> None:
    for store in range(len(style.search.value)):
        _revalue(style, store)


@subroutine
def _revalue(style: _Style, store: int) -> None:
    """A store never both sends and receives a size. One more unit is valued on the best path of
    prices and a cheaper one, and one fewer on the best and a dearer one.
    """
    terms, search, kept, coming = style.terms, style.search, style.held.kept, style.held.coming
    best, cheaper, dearer = _paths_of(style, store)
    if terms.quick:
        cheaper = dearer = best
    value = _worth(style, store, best)
    search.value[store], search.path[store], buyers = value, best, style.scratch.by_size[0, -1]
    for size in range(kept.shape[1]):
        search.buyers[store, size] = buyers * style.demand.shares[store, size]
        gain, loss = -np.inf, np.inf
        if terms.may_receive[store] and kept[store, size] == terms.on_hand[store, size]:
            coming[store, size] += 1
            gain = _worth(style, store, best) - value
            if cheaper != best:
                gain = max(gain, _worth(style, store, cheaper) - value)
            coming[store, size] -= 1
        if terms.may_send[store] and kept[store, size] and not coming[store, size]:
            kept[store, size] -= 1
            loss = value - _worth(style, store, best)
            if dearer != best:
                loss = min(loss, value - _worth(style, store, dearer))
            kept[store, size] += 1
        search.gain[store, size], search.loss[store, size] = gain, loss


@subroutine
def _asked(terms: Terms, source: int, destination: int, size: int) -> float:
    """What a unit must earn on this route."""
    returns = False
    for place in range(terms.came_from.shape[2]):
        returns |= terms.came_from[source, size, place] == destination
    return terms.unit_cost + terms.unit_margin + terms.return_margin * returns


@subroutine
def _promise(search: Search, terms: Terms, source: int, destination: int, size: int) -> float:
    """What the next unit of a size would earn above what is asked of it."""
    gain = search.gain[destination, size] - search.loss[source, size]
    return float(gain - _asked(terms, source, destination, size))


@subroutine
def _most_promising(search: Search, terms: Terms, source: int, to: int) -> tuple[int, float]:
    """The size and its promise. The size is -1 if none may be sent."""
    best, most = -1, -np.inf
    for size in range(search.gain.shape[1]):
        promise = _promise(search, terms, source, to, size)
        if promise > most:
            best, most = size, promise
    return best, most


@subroutine
def _shift(held: Holdings, source: int, destination: int, size: int, units: int) -> None:
    held.kept[source, size] -= units
    held.coming[destination, size] += units


@subroutine
def _fill(style: _Style, source: int, to: int, toll: float, least: int, once: bool) -> float:
    """Send the most promising size again and again, or only `once`, and keep the steps up to the
    best total of at least `least` units. Returns that total if it beats `toll`, and otherwise 0.
    """
    search, terms, held = style.search, style.terms, style.held
    taken, best_taken, sizes = search.taken[0], search.taken[1], held.kept.shape[1]
    if search.used[0] + sizes > len(search.rows):
        return 0.0
    for size in range(sizes):
        taken[size] = best_taken[size] = 0
    start, best = search.value[source] + search.value[to], -np.inf
    units, best_units, misses = 0, 0, 0
    for _ in range(1 if once else 2**62):
        size, promise = _most_promising(search, terms, source, to)
        if size < 0 or misses > terms.patience:
            break
        if promise <= 0 and misses == terms.patience and units >= least:
            break
        step = _step(style, source, to, size, least - units)
        taken[size] += step
        units += step
        start += step * _asked(terms, source, to, size)
        total = search.value[source] + search.value[to] - start
        if units >= least and total > best:
            best, best_units, misses = total, units, 0
            for each in range(sizes):
                best_taken[each] = taken[each]
        else:
            misses += units >= least

    pays = best > toll
    for size in range(sizes):
        sent = best_taken[size] * pays
        _shift(held, source, to, size, sent - taken[size])
        if sent:
            _record(search, source, to, sent, size)
    if units != best_units * pays:
        _revalue(style, source)
        _revalue(style, to)
    return best if pays else 0.0


@subroutine
def _step(style: _Style, source: int, to: int, size: int, lacking: int) -> int:
    """Send some units of a size, and say how many. That is one, unless demand is deep or the
    shipment is still `lacking` many: then it is a share of those, halved while its last unit loses.
    """
    search, held = style.search, style.held
    buyers, kept = search.buyers[to, size], held.kept[source, size]
    finest = min(max(int(np.sqrt(buyers) / 4), lacking // 8, 1), kept)
    units = min(max(int(buyers / 12), finest), kept)
    _shift(held, source, to, size, units)
    while True:
        _revalue(style, source)
        _revalue(style, to)
        if units < 2 * finest or _promise(search, style.terms, source, to, size) > 0:
            break
        _shift(held, source, to, size, -(units // 2))
        units -= units // 2
    return int(units)


@subroutine
def _record(search: Search, source: int, destination: int, units: int, size: int) -> None:
    rows, row = search.rows, 0
    while row < search.used[0]:
        if rows[row, 0] == source and rows[row, 1] == destination and rows[row, 3] == size:
            rows[row, 2] += units
            return
        row += 1
    rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = source, destination, units, size
    search.used[0] += 1


@subroutine
def likely_units(buyers: float, supply: int) -> float:
    """About how many units of a size a store would take, if it gains by the first."""
    return max(buyers - supply, buyers / 4, 1.0)


@kernel
def _allocate(style: _Style, tolls: Floats, least_loss: Floats, counts: Ints) -> None:
    """The store that could gain most takes from its best sender, until none could gain. A route
    that costs nothing more takes one step at a time, and any other is filled at once.
    """
    search, terms, held = style.search, style.terms, style.held
    (stores, sizes), failures, destinations = held.kept.shape, counts[0], counts[1]
    for row in range(search.used[0]):
        source, to = search.rows[row, 0], search.rows[row, 1]
        destinations[source] += tolls[source, to] != _IN_USE
        tolls[source, to] = _IN_USE
    while True:
        for size in range(sizes):
            least_loss[size] = np.inf
            for store in range(stores):
                least_loss[size] = min(least_loss[size], search.loss[store, size])
        to, most = -1, terms.unit_cost + terms.unit_margin
        for store in range(stores):
            for size in range(sizes if failures[store] < _MOST_FAILURES else 0):
                if search.gain[store, size] - least_loss[size] > most:
                    to, most = store, search.gain[store, size] - least_loss[size]
        if to < 0:
            return

        source, most, is_free = -1, 0.0, False
        for store in range(stores):
            toll = tolls[store, to]
            if toll == np.inf or (toll >= 0 and destinations[store] >= terms.max_destinations):
                continue
            free, hope = toll == _IN_USE or (toll == 0 and terms.min_shipment == 1), 0.0
            for size in range(sizes):
                if search.gain[to, size] > search.loss[store, size]:
                    promise = max(_promise(search, terms, store, to, size), 0.0)
                    supply = held.kept[to, size] + held.coming[to, size]
                    units = likely_units(search.buyers[to, size], supply)
                    units = min(units, held.kept[store, size])
                    hope = max(hope, promise) if free else hope + promise * units
            hope -= max(toll, 0.0) / 2  # a rough figure, so a route that comes near is tried
            if hope > most:
                source, most, is_free = store, hope, free
        if source < 0:
            failures[to] = _MOST_FAILURES
            continue
        toll, least = tolls[source, to], 1 if is_free else terms.min_shipment
        if _fill(style, source, to, max(toll, 0.0), least, is_free) > 0:
            destinations[source] += toll != _IN_USE
            tolls[source, to] = _IN_USE
        else:
            failures[to] += 1
            tolls[source, to] = np.inf


@subroutine
def _shift_route(style: _Style, source: int, to: int, sign: int) -> tuple[int, float]:
    """Make a route's recorded moves again, or with a `sign` of -1 take them back. Returns their
    units, and what is asked of them.
    """
    rows, units, asked = style.search.rows, 0, 0.0
    for row in range(style.search.used[0]):
        if rows[row, 0] == source and rows[row, 1] == to:
            _shift(style.held, source, to, rows[row, 3], sign * rows[row, 2])
            units += rows[row, 2]
            asked += rows[row, 2] * _asked(style.terms, source, to, rows[row, 3])
    return units, asked


@subroutine
def _withdraw(style: _Style, source: int, to: int) -> None:
    rows, count = style.search.rows, 0
    _shift_route(style, source, to, -1)
    for row in range(style.search.used[0]):
        if rows[row, 0] != source or rows[row, 1] != to:
            for column in range(4):
                rows[count, column] = rows[row, column]
            count += 1
    style.search.used[0] = count
    _revalue(style, source)
    _revalue(style, to)


@kernel
def _load_or_unload(style: _Style, source: int, to: int, load: bool) -> float:
    """One kernel for both, since each takes seconds to compile."""
    if load:
        return _fill(style, source, to, 0.0, style.terms.min_shipment, False)
    _withdraw(style, source, to)
    return 0.0


@kernel
def _route_gains(style: _Style, prune: bool, routes: Ints, gains: Floats) -> int:
    search, row, count, pruned = style.search, 0, 0, False
    while row < search.used[0] or pruned:
        if row == search.used[0]:  # what was withdrawn has changed the others' gains
            row, count, pruned = 0, 0, False
            continue
        source, to, seen = search.rows[row, 0], search.rows[row, 1], False
        for index in range(count):
            seen |= routes[index, 0] == source and routes[index, 1] == to
        if seen:
            row += 1
            continue
        units, asked = _shift_route(style, source, to, -1)
        gain = search.value[source] - _worth(style, source, _paths_of(style, source)[0])
        gain += search.value[to] - _worth(style, to, _paths_of(style, to)[0])
        _shift_route(style, source, to, 1)
        if prune and gain <= asked:
            _withdraw(style, source, to)
            pruned = True
            continue
        routes[count, 0], routes[count, 1], routes[count, 2] = source, to, units
        gains[count] = gain - units * style.terms.unit_cost
        row, count = row + 1, count + 1
    return count

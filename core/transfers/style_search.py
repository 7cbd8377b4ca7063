"""The search that moves one style's units between its stores.

It is greedy. It keeps each store's gain from one more unit of each size and its loss from one
fewer, makes the most promising move, and values both stores afresh. So it sees that a unit which
mends a range makes the next one worth more.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compiled import by_reference, kernel, subroutine
from core.store.grid import larger
from core.store.sized import Holdings
from core.transfers.style_values import Search, Style, Terms, revalue, store_value

_IN_USE = -1.0  # the toll of a route that the style already uses
_MOST_FAILURES = 3  # senders that a store tries in vain before the search passes it over


@by_reference
class Queue(NamedTuple):
    """The stores that wait to be served by `allocate`."""

    need: Floats
    """[stores]: the most that each could gain from one unit, above what is asked of it."""
    failures: Ints
    destinations: Ints
    """[stores]: the senders that each has tried in vain, and the stores that it sends to."""
    least_loss: Floats
    wanted: Floats
    """[sizes]: from the unit that the chain can best spare; and room for `likely_units`."""

    @classmethod
    def of(cls, stores: int, sizes: int) -> "Queue":
        failures, destinations = np.zeros((2, stores), np.int64)
        unknown = np.full(sizes, np.nan)
        return cls(np.empty(stores), failures, destinations, unknown, np.empty(sizes))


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
def _fill(style: Style, source: int, to: int, toll: float, least: int, once: bool) -> float:
    """Send the most promising size again and again, or only `once`, and keep the steps up to the
    best total of at least `least` units. Returns that total if it beats `toll`, and otherwise 0.
    """
    search, terms, held = style.search, style.terms, style.outlook.held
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
        revalue(style, source)
        revalue(style, to)
    return best if pays else 0.0


@subroutine
def _step(style: Style, source: int, to: int, size: int, lacking: int) -> int:
    """Send some units of a size, and say how many. That is one, unless demand is deep or the
    shipment is still `lacking` many: then it is a share of those, halved while its last unit loses.
    """
    search, held = style.search, style.outlook.held
    buyers, kept = search.buyers[to, size], held.kept[source, size]
    finest = min(max(int(np.sqrt(buyers) / 4), lacking // 8, 1), kept)
    units = min(max(int(buyers / 12), finest), kept)
    _shift(held, source, to, size, units)
    while True:
        revalue(style, source)
        revalue(style, to)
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
def allocate(style: Style, tolls: Floats, queue: Queue) -> None:
    """The store that could gain most takes from its best sender, until none could gain. A route
    that costs nothing more takes one step at a time, and any other is filled at once.

    `tolls` is [destinations, sources].
    """
    search, terms = style.search, style.terms
    for row in range(search.used[0]):
        source, to = search.rows[row, 0], search.rows[row, 1]
        queue.destinations[source] += tolls[to, source] != _IN_USE
        tolls[to, source] = _IN_USE
    _find_needs(search, terms, queue, -1, -1)
    while True:
        to, most = -1, 0.0
        for store, need in enumerate(queue.need):
            if need > most and queue.failures[store] < _MOST_FAILURES:
                to, most = store, need
        if to < 0:
            return
        source = _best_sender(search, terms, style.outlook.held, queue, tolls[to], to)
        if source < 0:
            queue.failures[to] = _MOST_FAILURES
            continue
        toll, is_free = tolls[to, source], _is_free(tolls[to, source], terms.min_shipment)
        least = 1 if is_free else terms.min_shipment
        if _fill(style, source, to, max(toll, 0.0), least, is_free) > 0:
            queue.destinations[source] += toll != _IN_USE
            tolls[to, source] = _IN_USE
            _find_needs(search, terms, queue, source, to)
        else:
            queue.failures[to] += 1
            tolls[to, source] = np.inf


@subroutine
def _is_free(toll: float, min_shipment: int) -> bool:
    return toll == _IN_USE or (toll == 0 and min_shipment == 1)


@subroutine
def _find_needs(search: Search, terms: Terms, queue: Queue, source: int, to: int) -> None:
    """After a move between two stores. The others' needs change only if the least losses have."""
    (stores, sizes), asked = search.gain.shape, terms.unit_cost + terms.unit_margin
    have_changed = False
    for size in range(sizes):
        least = np.inf
        for store in range(stores):
            least = search.loss[store, size] if search.loss[store, size] < least else least
        have_changed |= least != queue.least_loss[size]
        queue.least_loss[size] = least
    for store in range(stores):
        if have_changed or store in (source, to):
            need = 0.0
            for size in range(sizes):
                need = larger(need, search.gain[store, size] - queue.least_loss[size] - asked)
            queue.need[store] = need


@subroutine
def _best_sender(
    search: Search, terms: Terms, held: Holdings, queue: Queue, tolls: Floats, to: int
) -> int:
    """By a rough figure for what each would gain; -1 if none would. A thorough search tries a route
    that comes to half of its toll.
    """
    (stores, sizes), gain, wanted = held.kept.shape, search.gain[to], queue.wanted
    asked, at_best = terms.unit_cost + terms.unit_margin, 0.0
    for size in range(sizes):
        supply = held.kept[to, size] + held.coming[to, size]
        wanted[size] = likely_units(search.buyers[to, size], supply)
        at_best += max(gain[size] - queue.least_loss[size] - asked, 0.0) * wanted[size]
    source, most = -1, 0.0
    for store in range(stores):
        toll = tolls[store] * (1.0 if terms.quick else 0.5)
        if toll >= at_best or (toll >= 0 and queue.destinations[store] >= terms.max_destinations):
            continue
        free, hope = _is_free(tolls[store], terms.min_shipment), 0.0
        for minds_returns in (False, True):  # the first pass is quicker, and rules out most
            one_unit, parcel = 0.0, -toll
            for size in range(sizes):
                if minds_returns:
                    promise = max(_promise(search, terms, store, to, size), 0.0)
                else:
                    promise = max(gain[size] - search.loss[store, size] - asked, 0.0)
                one_unit = max(one_unit, promise)
                parcel += promise * min(wanted[size], held.kept[store, size])
            hope = one_unit if free else parcel
            if hope <= most:
                break
        if hope > most:
            source, most = store, hope
    return source


@subroutine
def _shift_route(style: Style, source: int, to: int, sign: int) -> tuple[int, float]:
    """Make a route's recorded moves again, or with a `sign` of -1 take them back. Returns their
    units, and what is asked of them.
    """
    rows, units, asked = style.search.rows, 0, 0.0
    for row in range(style.search.used[0]):
        if rows[row, 0] == source and rows[row, 1] == to:
            _shift(style.outlook.held, source, to, rows[row, 3], sign * rows[row, 2])
            units += rows[row, 2]
            asked += rows[row, 2] * _asked(style.terms, source, to, rows[row, 3])
    return units, asked


@subroutine
def _withdraw(style: Style, source: int, to: int) -> None:
    rows, count = style.search.rows, 0
    _shift_route(style, source, to, -1)
    for row in range(style.search.used[0]):
        if rows[row, 0] != source or rows[row, 1] != to:
            for column in range(4):
                rows[count, column] = rows[row, column]
            count += 1
    style.search.used[0] = count
    revalue(style, source)
    revalue(style, to)


@kernel
def load_or_unload(style: Style, source: int, to: int, load: bool) -> float:
    """One kernel for both, since each takes seconds to compile."""
    if load:
        return _fill(style, source, to, 0.0, style.terms.min_shipment, False)
    _withdraw(style, source, to)
    return 0.0


@kernel
def route_gains(style: Style, prune: bool, routes: Ints, gains: Floats) -> int:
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
        gain = search.value[source] - store_value(style, source)
        gain += search.value[to] - store_value(style, to)
        _shift_route(style, source, to, 1)
        if prune and gain <= asked:
            _withdraw(style, source, to)
            pruned = True
            continue
        routes[count, 0], routes[count, 1], routes[count, 2] = source, to, units
        gains[count] = gain - units * style.terms.unit_cost
        row, count = row + 1, count + 1
    return count

"""A review's parcels, chosen for all styles together.

A parcel costs the same whatever it holds, and a store may send to only so many others. So:

1. Open routes one at a time, the most promising first. Fill each with what pays of every style, and
   keep it if that repays the parcel.
2. An early route took units that a later one had better use for. So share each style out afresh
   over the open routes, and keep that where it is worth more.
3. Close the parcels that no longer pay, offer their units to the other routes, and close again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.compiled import by_reference, kernel
from core.model.decision import SizeShipment, as_rows, shared_by_units
from core.transfers.style_moves import StyleMoves
from core.transfers.style_search import likely_units


class ParcelLine(NamedTuple):
    style: int
    """Its place among the styles given."""
    size: int
    units: int


@dataclass(frozen=True)
class Parcel:
    source: str
    destination: str
    units: int
    cost: float
    """The parcel's and its units'."""
    expected_gain: float
    """What the styles would lose if this parcel alone were not sent, less `cost`."""
    contents: list[ParcelLine]


@dataclass(frozen=True)
class LaterParcels:
    """What one style may expect of later reviews: parcels on today's routes, shared as today's are.
    On any other route it pays for a whole parcel.
    """

    store_ids: tuple[str, ...]
    routes: Flags
    """[stores, stores]"""
    cost: float
    """A parcel's cost over the mean number of styles in one."""

    def costs(self, store_ids: Sequence[str], whole: float) -> Floats:
        """What a style pays for each route among these stores, [stores, stores]."""
        place = {name: at for at, name in enumerate(self.store_ids)}
        at = [place.get(name, -1) for name in store_ids]
        return np.where(np.pad(self.routes, (0, 1))[np.ix_(at, at)], self.cost, whole)


@dataclass(frozen=True)
class Dispatch:
    """One style's part in the parcels."""

    shipments: list[SizeShipment]
    parcel_costs: list[float]
    """Each shipment's share of its parcel's `shipment_cost`: by its gain, and so less than it."""
    later: LaterParcels | None = None
    """None if the style is to pay for its own parcels."""
    gains: list[float] = field(default_factory=list)
    """What each shipment adds, net of its units' costs and before its parcel's."""


@dataclass(frozen=True)
class ParcelPlan:
    parcels: list[Parcel]
    styles: list[Dispatch]
    later: LaterParcels | None


def choose_parcels(styles: Sequence[StyleMoves]) -> ParcelPlan:
    """The parcels to send now, none of which is expected to lose. `styles` are left as they were.

    Stores are matched by id. Where the styles' rules differ, the dearest parcel and the fewest
    destinations hold.
    """
    chain = _Chain(styles)
    unmoved = [style.save() for style in chain.moving]
    if chain.is_coupled:
        routes = chain.open_routes()
        chain.share_out_afresh(routes, unmoved)
        chain.allocate(chain.close_losers())
    else:
        chain.allocate(~np.eye(len(chain.store_ids), dtype=np.bool_))
    chain.close_losers()
    plan = chain.plan()
    for style, saved in zip(chain.moving, unmoved, strict=True):
        style.restore(saved)
    return plan


class _Chain:
    """The styles that can move stock, on one numbering of the stores."""

    def __init__(self, styles: Sequence[StyleMoves]) -> None:
        self.count = len(styles)
        self.numbers = [number for number, style in enumerate(styles) if style.can_move]
        self.moving = [styles[number] for number in self.numbers]
        self.store_ids = tuple(sorted({name for style in self.moving for name in style.store_ids}))
        place, stores = {name: at for at, name in enumerate(self.store_ids)}, len(self.store_ids)
        self.places = [np.array([place[name] for name in s.store_ids]) for s in self.moving]
        self.own_place = np.full((len(self.moving), stores), -1)
        for own, places in zip(self.own_place, self.places, strict=True):
            own[places] = np.arange(len(places))

        terms = [style.terms for style in self.moving]
        self.cost = max((each.parcel_cost for each in terms), default=0.0)
        self.margin = sum(each.parcel_margin for each in terms) / max(len(terms), 1)
        self.most = min((each.max_destinations for each in terms), default=stores)
        self.is_coupled = self.cost > 0 or self.most < stores - 1
        self.lines: dict[int, tuple[Ints, Ints, Floats]] = {}  # sources, destinations and gains

    def open_routes(self) -> Flags:
        """Step 1. Returns the routes opened, [stores, stores]."""
        stores, prospects = len(self.store_ids), _Prospects(self.moving, self.places)
        opened, untried = np.zeros((stores, stores), np.bool_), ~np.eye(stores, dtype=np.bool_)
        hurdle = self.cost + self.margin
        while self.most:
            hopes = prospects.hopes * untried
            source, to = divmod(int(hopes.argmax()), stores)
            if hopes[source, to] <= 0.75 * hurdle + 1e-6:  # a rough figure, so near ones are tried
                break
            untried[source, to] = False
            own_ends = self.own_place.take([source, to], axis=1)
            ends, promising = own_ends.tolist(), prospects.on(source, to)
            gains = {k: gain for k in promising if (gain := self.moving[k].fill(*ends[k]))}
            if sum(gains.values()) > hurdle:
                opened[source, to] = True
                untried[source] &= opened[source].sum() < self.most
                prospects.update(list(gains), own_ends, source, to)
            else:
                for k in gains:
                    self.moving[k].withdraw(*ends[k])
        return opened

    def share_out_afresh(self, routes: Flags, unmoved: list[list[Floats | Ints]]) -> None:
        """Step 2."""
        for k, style in enumerate(self.moving):
            tolls = self._tolls(k, routes)
            style.allocate(tolls)
            filled, value = style.save(), style.net_value()
            style.restore(unmoved[k])
            style.allocate(tolls)
            if style.net_value() < value:
                style.restore(filled)

    def allocate(self, routes: Flags) -> None:
        for k, style in enumerate(self.moving):
            style.allocate(self._tolls(k, routes))

    def close_losers(self) -> Flags:
        """Step 3. Returns the routes left. Closing a parcel changes the gains of others at its
        stores, so each round closes no two that share a store.
        """
        stores, changed = len(self.store_ids), set(range(len(self.moving)))
        gains, styles = np.zeros((stores, stores)), np.zeros((stores, stores), np.int64)
        self.lines = {}
        while changed:
            for k in sorted(changed):
                if k in self.lines:
                    gains[self.lines[k][:2]] -= self.lines[k][2]
                    styles[self.lines[k][:2]] -= 1
                routes, own = self.moving[k].gains(prune=True)
                sources, destinations = self.places[k][routes[:, :2].T]
                self.lines[k] = sources, destinations, own
                gains[sources, destinations] += own
                styles[sources, destinations] += 1
            changed, busy = set(), set[int]()
            losers = np.argwhere((styles > 0) & (gains <= self.cost + self.margin))
            closing = np.zeros((stores, stores), np.bool_)
            for source, to in losers[gains[tuple(losers.T)].argsort(kind="stable")].tolist():
                closing[source, to] = busy.isdisjoint((source, to))
                busy.update((source, to) if closing[source, to] else ())
            for k, (sources, destinations, _) in self.lines.items() if busy else ():
                for at in np.flatnonzero(closing[sources, destinations]):
                    self.moving[k].withdraw(*self.own_place[k, [sources[at], destinations[at]]])
                    changed.add(k)
        return styles > 0

    def plan(self) -> ParcelPlan:
        stores = len(self.store_ids)
        units, styles = np.zeros((2, stores, stores), np.int64)
        gains, costs = np.full((stores, stores), -self.cost), np.full((stores, stores), self.cost)
        shipments = [style.shipments() for style in self.moving]
        contents: dict[tuple[int, int], list[ParcelLine]] = {}
        for k, (sources, destinations, own) in self.lines.items():
            gains[sources, destinations] += own
            styles[sources, destinations] += 1
            places = self.places[k].tolist()
            for source, to, sent, size in shipments[k]:
                route = places[source], places[to]
                contents.setdefault(route, []).append(ParcelLine(self.numbers[k], size, sent))
            rows = as_rows(shipments[k])
            routes = tuple(self.places[k][rows[:, :2].T])
            np.add.at(units, routes, rows[:, 2])
            np.add.at(costs, routes, rows[:, 2] * self.moving[k].terms.unit_cost)

        later = None
        if self.cost and contents and len(self.moving) > 1:
            later = LaterParcels(self.store_ids, units > 0, self.cost / styles[units > 0].mean())
        dispatches = [Dispatch([], [], later) for _ in range(self.count)]
        for k, (sources, destinations, own) in self.lines.items():
            order = np.lexsort(self.own_place[k, [destinations, sources]])
            shares = self.cost * own / (gains[sources, destinations] + self.cost)
            paid, gained = (shared_by_units(x[order].tolist(), shipments[k]) for x in (shares, own))
            dispatches[self.numbers[k]] = Dispatch(shipments[k], paid, later, gained)
        names = self.store_ids
        parcels = [
            Parcel(names[a], names[b], int(units[a, b]), costs.item(a, b), gains.item(a, b), lines)
            for (a, b), lines in sorted(contents.items())
        ]
        return ParcelPlan(parcels, dispatches, later)

    def _tolls(self, k: int, routes: Flags) -> Floats:
        places = self.places[k]
        return np.where(routes[places[:, None], places] & self.moving[k].routes(), 0.0, np.inf)


@by_reference
class _Columns(NamedTuple):
    """The styles' searches side by side: [stores, columns], with a column for each size of each."""

    gain: Floats
    """Net of what is asked of a unit."""
    loss: Floats
    buyers: Floats
    kept: Ints
    supply: Ints
    region: Ints


class _Prospects:
    """A rough figure for what each route's parcel would gain, from the first unit of each size."""

    def __init__(self, styles: list[StyleMoves], places: list[Ints]) -> None:
        self._styles, self._places = styles, places
        sizes = [style.held.kept.shape[1] for style in styles]
        self._first, self._style_of = np.cumsum([0, *sizes]), np.repeat(range(len(sizes)), sizes)
        shape = max(int(each.max()) for each in places) + 1, sum(sizes)
        figures = np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros(shape)
        self._columns = _Columns(*figures, *np.zeros((3, *shape), np.int64))
        for k, own in enumerate(places):
            self._copy(k, np.arange(len(own)))
        self.hopes = np.zeros((shape[0], shape[0]))
        _add_hopes(self._columns, np.arange(shape[1]), np.ones(shape[0], np.bool_), 1.0, self.hopes)

    def on(self, source: int, destination: int) -> list[int]:
        """The styles with a unit that would gain on this route."""
        gain, loss, *_, region = self._columns
        gains = (gain[destination] > loss[source]) & (region[destination] == region[source])
        return list(dict.fromkeys(self._style_of[gains].tolist()))

    def update(self, styles: list[int], own_ends: Ints, source: int, destination: int) -> None:
        """These styles have moved stock between the two stores. `own_ends` is each style's own
        numbers for the two, [all styles, 2].
        """
        columns = np.flatnonzero(np.isin(self._style_of, styles, kind="table"))
        ends = np.zeros(len(self.hopes), np.bool_)
        ends[[source, destination]] = True
        _add_hopes(self._columns, columns, ends, -1.0, self.hopes)
        for k in styles:
            self._copy(k, own_ends[k])
        _add_hopes(self._columns, columns, ends, 1.0, self.hopes)

    def _copy(self, k: int, stores: Ints) -> None:
        style, first = self._styles[k], int(self._first[k])
        search, held, terms = style.search, style.held, style.terms
        own = _Columns(search.gain, search.loss, search.buyers, held.kept, held.coming, held.kept)
        asked = terms.unit_cost + terms.unit_margin
        _copy_columns(own, terms.region, asked, stores, self._places[k], first, self._columns)


@kernel
def _copy_columns(
    own: _Columns,
    region: Ints,
    asked: float,
    stores: Ints,
    places: Ints,
    first: int,
    columns: _Columns,
) -> None:
    """`own.supply` is only what is coming."""
    for store in stores:
        for size in range(own.gain.shape[1]):
            at, to = (store, size), (places[store], first + size)
            columns.gain[to], columns.loss[to] = own.gain[at] - asked, own.loss[at]
            columns.buyers[to], columns.region[to] = own.buyers[at], region[store]
            columns.kept[to], columns.supply[to] = own.kept[at], own.kept[at] + own.supply[at]


@kernel
def _add_hopes(table: _Columns, columns: Ints, stores: Flags, sign: float, hopes: Floats) -> None:
    """Add what these columns promise, on every route that starts or ends at one of `stores`."""
    for source in range(len(hopes)):
        for to in range(len(hopes)):
            if not (stores[source] or stores[to]):
                continue
            hope = 0.0
            for column in columns:
                promise = table.gain[to, column] - table.loss[source, column]
                if promise > 0 and table.region[to, column] == table.region[source, column]:
                    units = likely_units(table.buyers[to, column], table.supply[to, column])
                    hope += promise * min(units, table.kept[source, column])
            hopes[source, to] += sign * hope

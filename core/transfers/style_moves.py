"""One style's moves at one review: those made so far, and the ways to add to or undo them."""

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.model.decision import SizeShipment, as_rows
from core.store.sized import Holdings, Market, StyleDemand, Trials
from core.store.sized_paths import Outlook, PricePaths
from core.transfers.style_search import Queue, allocate, load_or_unload, route_gains
from core.transfers.style_values import (
    NO_PATH,
    Search,
    Style,
    Terms,
    first_prices,
    shared_path,
    value_stores,
)


def allowed_routes(region: Ints, may_send: Flags, may_receive: Flags) -> Flags:
    """Who may send to whom, [stores, stores]."""
    allowed = (region[:, None] == region) & may_receive & may_send[:, None]
    np.fill_diagonal(allowed, False)
    return np.asarray(allowed)


class StyleMoves:
    """It can be pickled, and holds nothing that grows with the square of the stores."""

    def __init__(
        self,
        store_ids: tuple[str, ...],
        demand: StyleDemand,
        held: Holdings,
        market: Market,
        paths: PricePaths,
        terms: Terms,
        zones: list[Ints],
    ) -> None:
        stores, sizes = held.kept.shape
        gain, loss, buyers = np.zeros((3, stores, sizes))
        rows, count = np.zeros((2 * stores * sizes, 4), np.int64), np.zeros(1, np.int64)
        room = *np.full((2, stores), NO_PATH), np.arange(stores), np.zeros((2, sizes), np.int64)
        self.search = Search(np.zeros(stores), gain, loss, buyers, rows, count, *room)
        self.store_ids, self.held, self.terms, self._zones = store_ids, held, terms, zones
        changes = demand.unit_changes
        trials = Trials.of(demand, paths.most_tried + len(changes))
        trials.change[paths.most_tried :] = changes
        outlook = Outlook(demand, held, market, paths, trials, np.empty(paths.most_tried))
        self._style = Style(outlook, terms, self.search)
        self._price_zones()

    @property
    def can_move(self) -> bool:
        return bool(self.terms.may_send.any())

    def value_stores(self) -> None:
        """Work out every store's value, gains and losses. A search starts from these."""
        value_stores(self._style)

    def routes(self) -> Flags:
        return allowed_routes(self.terms.region, self.terms.may_send, self.terms.may_receive)

    def allocate(self, tolls: Floats) -> None:
        """Add the moves that pay. A route not yet in use must earn its toll, [stores, stores],
        which is infinite where it is barred.
        """
        allocate(self._style, tolls.T.copy(), Queue.of(*self.held.kept.shape))

    def fill(self, source: int, destination: int) -> float:
        """Add what pays to a route that is not in use. Returns the gain above costs and margins."""
        return load_or_unload(self._style, source, destination, True)

    def send(self, shipments: list[SizeShipment]) -> None:
        """Make moves that were chosen elsewhere."""
        rows = self.search.rows[: len(shipments)] = as_rows(shipments)
        source, destination, units, size = rows.T
        np.subtract.at(self.held.kept, (source, size), units)
        np.add.at(self.held.coming, (destination, size), units)
        self.search.used[0] = len(shipments)

    def withdraw(self, source: int, destination: int) -> None:
        load_or_unload(self._style, source, destination, False)

    def gains(self, *, prune: bool) -> tuple[Ints, Floats]:
        """For each route in use: its source, destination and units, [routes, 3], and what the
        style would lose without it, net of the units' costs. `prune` first withdraws from the
        routes on which that falls short of the margins.
        """
        most = int(self.search.used[0])
        routes, gains = np.empty((most, 3), np.int64), np.empty(most)
        count = route_gains(self._style, prune, routes, gains)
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
        return list(map(SizeShipment._make, sorted(self.rows().tolist())))

    def prices(self) -> Floats:
        """Each store's best price for the stock that the moves leave it, [stores]."""
        self._price_zones()
        prices = np.empty(len(self.store_ids))
        first_prices(self._style, prices)
        return prices

    def first_price_values(self) -> Floats:
        """Each store's value by itself at each first level, [stores, levels]; -inf where barred."""
        demand, held, market, paths, *_ = self._style.outlook
        values, is_open = np.full(paths.fees.shape, -np.inf), np.isfinite(paths.fees)
        idle = np.zeros(len(values), np.bool_)
        terms = self.terms._replace(may_send=idle, may_receive=idle)
        for level in np.flatnonzero(is_open.any(axis=0)):
            others = is_open[:, [level]] & (np.arange(len(values.T)) != level)
            forced = paths._replace(fees=np.where(others, np.inf, paths.fees))
            trial = StyleMoves(self.store_ids, demand, held, market, forced, terms, [])
            trial.value_stores()
            values[:, level] = np.where(is_open[:, level], trial.search.value, -np.inf)
        return values

    def _price_zones(self) -> None:
        for zone in self._zones:
            self.search.zone_path[zone] = shared_path(self._style, zone)

    def _changing(self) -> list[Floats | Ints]:
        return [self.held.kept, self.held.coming, *self.search[:7]]

"""What each of a style's units is worth where, at one review and after the moves made so far."""

from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.compiled import by_reference, kernel, subroutine
from core.store.sized import buyers_from, parts_of, value_trials
from core.store.sized_paths import Outlook, best_paths, path_fee

NO_PATH = -1


@by_reference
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


@by_reference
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


@by_reference
class Style(NamedTuple):
    outlook: Outlook
    terms: Terms
    search: Search


@kernel
def shared_path(style: Style, zone: Ints) -> int:
    return best_paths(style.outlook, zone)[0]


@kernel
def first_prices(style: Style, prices: Floats) -> None:
    held, search = style.outlook.held, style.search
    for store in range(len(prices)):
        for size in range(held.kept.shape[1]):
            if (
                held.coming[store, size]
                or held.kept[store, size] < style.terms.on_hand[store, size]
            ):
                search.path[store] = NO_PATH
        path = search.path[store] if search.zone_path[store] == NO_PATH else search.zone_path[store]
        if path == NO_PATH:
            path = best_paths(style.outlook, search.stores[store : store + 1])[0]
        prices[store] = style.outlook.demand.prices[store, parts_of(path)[1]]


@kernel
def value_stores(style: Style) -> None:
    for store in range(len(style.search.value)):
        revalue(style, store)


@subroutine
def store_value(style: Style, store: int) -> float:
    """As `revalue` would find it, but nothing is recorded."""
    demand, held, market, paths, trials, _ = style.outlook
    path, unchanged = (
        _paths_of(style, store)[0],
        (len(style.outlook.totals) + len(trials.path)) // 2,
    )
    trials.path[unchanged] = path
    value_trials(demand, held, market, trials, store, unchanged, unchanged + 1)
    return float(trials.values[unchanged, -1] - path_fee(paths, store, path))


@subroutine
def revalue(style: Style, store: int) -> None:
    """A store never both sends and receives a size. One more unit is valued on the best path of
    prices and a cheaper one, and one fewer on the best and a dearer one.
    """
    (demand, held, market, paths, trials, totals), terms, search = style
    best, cheaper, dearer = _paths_of(style, store)
    gain, loss, sizes = search.gain[store], search.loss[store], len(demand.group)
    buyers = buyers_from(demand, store, best, held.landing)
    for size in range(sizes):
        gain[size], loss[size] = -np.inf, np.inf
        search.buyers[store, size] = buyers * demand.shares[store, size]

    more, unchanged = len(totals), (len(totals) + len(trials.path)) // 2
    search.path[store], values = best, trials.values
    for place, path in enumerate((best, cheaper, dearer)):
        if place and path == best:
            continue
        receives, sends = (
            terms.may_receive[store] and place < 2,
            terms.may_send[store] and place != 1,
        )
        start, stop = more if receives else unchanged, len(trials.path) if sends else unchanged + 1
        for trial in range(start, stop):
            trials.path[trial] = path
        value_trials(demand, held, market, trials, store, start, stop)
        value = values[unchanged, sizes] - path_fee(paths, store, path)
        if place == 0:
            search.value[store] = value
        behind = search.value[store] - value
        for size in range(sizes):
            group = demand.group[size]
            column = sizes if group else size
            if receives and held.kept[store, size] == terms.on_hand[store, size]:
                added = values[more + group, column] - values[unchanged, column]
                gain[size] = max(gain[size], added - behind)
            if sends and held.kept[store, size] and not held.coming[store, size]:
                lost = values[unchanged, column] - values[unchanged + 1 + group, column]
                loss[size] = min(loss[size], lost + behind)


@subroutine
def _paths_of(style: Style, store: int) -> tuple[int, int, int]:
    search, quick = style.search, style.terms.quick
    path = search.zone_path[store]
    if path == NO_PATH and quick:
        path = search.path[store]
    if path != NO_PATH:
        return path, path, path
    best, cheaper, dearer = best_paths(style.outlook, search.stores[store : store + 1])
    return (best, best, best) if quick else (best, cheaper, dearer)

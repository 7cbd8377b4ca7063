"""Finding the stores in which a style's sizes do not share a ticket, as they are meant to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Floats, Ints
from core.demand import DemandSettings, History
from core.planning.price_evidence import TICKETS
from core.planning.tickets import PriceHints, ticket_path


def tickets_apart(
    as_of: int,
    stores: int,
    sizes: Sequence[History],
    settings: DemandSettings,
    list_price: float,
    hints: PriceHints,
) -> Floats:
    """Each size's ticket where the store's sizes differ, and NaN elsewhere; [stores, sizes].

    A size that has not sold since a markdown looks dearer, but is not. So sizes differ only if
    one was still seen at its higher ticket after another's lower ticket had been seen.
    """
    sightings = [_sightings(size, settings) for size in sizes]
    found = np.full((stores, len(sizes)), np.nan)
    last_prices = np.column_stack([_last_prices(stores, *seen) for seen in sightings])
    highest, lowest = np.fmax.reduce(last_prices, axis=1), np.fmin.reduce(last_prices, axis=1)
    apart = lowest < highest * (1 - TICKETS.same_price)
    if not (apart.any() and _ever_dearer_later(*map(np.concatenate, zip(*sightings, strict=True)))):
        return found

    tickets, first, last = found.copy(), found.copy(), found.copy()
    hints = replace(hints, advice=None, catalogue_price=None)
    for place, (size, (store, time, price)) in enumerate(zip(sizes, sightings, strict=True)):
        promoted = settings.promoted(size.sales.covariates)
        path = ticket_path(as_of, stores, size.sales, size.counts, promoted, list_price, hints)
        tickets[:, place] = path.today()
        at_ticket = np.abs(price / tickets[store, place] - 1) <= TICKETS.same_price
        other = np.full(stores, -np.inf)  # when it was last seen dearer: an earlier dip is over
        dearer = ~at_ticket & (price > tickets[store, place])
        np.maximum.at(other, store[dearer], time[dearer])
        since = at_ticket & (time > other[store])
        np.fmin.at(first[:, place], store[since], time[since])
        np.fmax.at(last[:, place], store[at_ticket], time[at_ticket])

    # [stores, dearer size, cheaper size]. Times are even for counts, which are exact to the day.
    later = last[:, :, None] - first[:, None, :] >= first[:, None, :] % 2
    clash = later & (tickets[:, None, :] < tickets[:, :, None] * (1 - TICKETS.same_price))
    return np.where(clash.any(axis=1) | clash.any(axis=2), tickets, np.nan)


def _sightings(size: History, settings: DemandSettings) -> tuple[Ints, Ints, Floats]:
    """The store, time and price of each sale, and of each count that found stock."""
    sales, counts = size.sales, size.counts
    asked = np.where(np.isnan(sales.column("ticket")), sales.price, sales.column("ticket"))
    sold = (asked > 0) & (sales.units > 0) & ~settings.promoted(sales.covariates)
    counted = (counts.price > 0) & (counts.on_hand != 0)
    return (
        np.concatenate([sales.store[sold], counts.store[counted]]),
        np.concatenate([2 * sales.day[sold] + 1, 2 * counts.day[counted]]),
        np.concatenate([asked[sold], counts.price[counted]]),
    )


def _ever_dearer_later(store: Ints, time: Ints, price: Floats) -> bool:
    """Whether any store was seen at one price after a lower one, or at both in one count."""
    order = np.lexsort((np.where(time % 2, -price, price), time, store))
    same_store = np.diff(store[order]) == 0
    return bool((same_store & (np.diff(price[order]) > 0)).any())


def _last_prices(stores: int, store: Ints, time: Ints, price: Floats) -> Floats:
    order = np.lexsort((time, store))
    last = order[np.diff(store[order], append=-1) != 0]
    prices = np.full(stores, np.nan)
    prices[store[last]] = price[last]
    return prices

"""Each store's ticket price today, and the markdowns that led to it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.data import WEEK, PriceChanges, Sales, StockCounts
from core.planning.price_evidence import (
    PAID,
    STATED,
    STORE_KEY,
    TICKETS,
    Evidence,
    discounted_for_all,
    gather_evidence,
)
from core.planning.ticket_changes import read_tickets


@dataclass(frozen=True)
class PriceHints:
    """What is known of a product's prices besides its sales and stock counts."""

    ladder: Sequence[float] = ()
    catalogue_price: float | None = None
    """The chain's current price, from a catalogue that does not say since when."""
    advice: PriceChanges | None = None
    """The changes that earlier plans advised, whether or not they were made."""


@dataclass(frozen=True)
class TicketPath:
    """The ticket from each `day` on. Arrays are [rows], sorted by store and time.

    Every store has rows, and its last is today's ticket.
    """

    store: Ints
    day: Ints
    ticket: Floats
    unconfirmed: Ints
    """The stores whose last sale was well below the ticket, with nothing to say why."""

    def today(self) -> Floats:
        """[stores]"""
        return self.ticket[np.flatnonzero(np.diff(self.store, append=-1))]

    def lowest_since(self, day: int) -> Floats:
        """The lowest ticket in force from `day` to today, [stores]."""
        replaced_on = np.where(np.diff(self.store, append=-1), np.inf, np.roll(self.day, -1))
        lowest = self.today()
        np.minimum.at(lowest, self.store[replaced_on > day], self.ticket[replaced_on > day])
        return lowest

    def markdowns(self, list_price: float, season_start: float) -> tuple[Ints, Floats]:
        """How many lasting falls each store has had this season, and the day of its last or NaN.

        The lasting price on a day is the highest from that day on, so a dip that was undone is
        no markdown. Both results are [stores].
        """
        size = len(self.today())
        values, rank = np.unique(self.ticket, return_inverse=True)
        # Offset by store, one backward running maximum serves all the stores at once.
        offset = (size - self.store) * len(values)
        lasting = values[np.maximum.accumulate((rank + offset)[::-1])[::-1] - offset]
        first = np.diff(self.store, prepend=-1) != 0
        before = np.where(first, list_price, np.roll(lasting, 1))
        fell = (lasting < before * (1 - TICKETS.same_price)) & ~(self.day < season_start)
        taken = np.bincount(self.store[fell & (self.day >= season_start)], minlength=size)
        dated = fell & ~first  # a price that was already low when first seen fell on no known day
        last_day = np.full(size, np.nan)
        np.fmax.at(last_day, self.store[dated], self.day[dated])
        return taken, last_day


def ticket_path(
    as_of: int,
    stores: int,
    sales: Sales,
    counts: StockCounts,
    promoted: Flags,
    list_price: float,
    hints: PriceHints,
) -> TicketPath:
    """The tickets of stores 0 to `stores` - 1, from one product's rows. `promoted` is [sales]."""
    advice = PriceChanges.none() if hints.advice is None else hints.advice
    ladder = [*hints.ladder, hints.catalogue_price or list_price]
    rows = gather_evidence(
        sales, counts, promoted, list_price, ladder, advice[advice.store < stores]
    )
    netted = not (sales.column("returned") > 0).any()
    tickets, confirms = read_tickets(rows, float(list_price), netted)
    seen = _Sightings(Evidence._make(c[confirms] for c in rows), tickets[confirms], stores)
    today = seen.ticket_at(STORE_KEY - 1, list_price)

    parts = [(seen.rows.store, seen.rows.day, seen.ticket)]
    for followers, steps in _following_the_chain(seen, today.copy(), list_price):
        today[followers] = seen.ticket[steps[-1]]
        repeated = np.tile(steps, len(followers))
        parts.append((followers.repeat(len(steps)), seen.rows.day[repeated], seen.ticket[repeated]))
    last = np.flatnonzero(np.diff(rows.store, append=-1))
    if not confirms.any():  # with nothing else to go by, the last price paid beats the list price
        today[rows.store[last]] = rows.price[last]
    if hints.catalogue_price is not None:
        # A store that has had the catalogue's price and left it shows that price to be old.
        outdated = np.isin(np.arange(stores), seen.rows.store[seen.ticket == hints.catalogue_price])
        outdated[counts.store[(counts.price > 0) & (counts.day >= as_of)]] = True
        today = np.where(outdated, today, np.minimum(today, hints.catalogue_price))
    parts.append((np.arange(stores), np.full(stores, as_of), today))

    store, day, ticket = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(store, kind="stable")
    cheaper = rows.price[last] <= today[rows.store[last]] * (1 - TICKETS.clear_change)
    unconfirmed = rows.store[last[cheaper & (rows.source[last] == PAID)]]
    # A discount that everyone has just had may be a markdown that the till rings as a discount.
    offers = discounted_for_all(sales) & ~promoted & (sales.day + sales.days > as_of - WEEK)
    offers &= sales.price <= today[sales.store] * (1 - TICKETS.deep_change)
    unconfirmed = np.union1d(unconfirmed, sales.store[offers])
    return TicketPath(store[order], day[order], ticket[order], unconfirmed)


class _Sightings:
    """The rows that bear out a ticket, with that ticket."""

    def __init__(self, rows: Evidence, ticket: Floats, stores: int) -> None:
        self.rows, self.ticket, self.key = rows, ticket, rows.key
        self.stores = np.arange(stores)
        self.time = self.key - rows.store * STORE_KEY
        last = self.row_at(STORE_KEY - 1)
        self.last_time = np.append(self.time, -1)[last]
        self.last_stated = np.append(rows.source == STATED, False)[last]

    def row_at(self, time: int) -> Ints:
        """Each store's last row up to `time`, or -1; [stores]."""
        row = np.searchsorted(self.key, self.stores * STORE_KEY + time, side="right") - 1
        return np.where(np.append(self.rows.store, -1)[row] == self.stores, row, -1)

    def ticket_at(self, time: int, otherwise: float) -> Floats:
        """[stores]"""
        return np.append(self.ticket, otherwise)[self.row_at(time)]


def _following_the_chain(
    seen: _Sightings, today: Floats, list_price: float
) -> list[tuple[Ints, Ints]]:
    """Stores that have been silent since the stores which shared their ticket moved together.

    Each item is some such stores, and the rows at which one that moved changed its ticket.
    """
    first = np.diff(seen.rows.store, prepend=-1) != 0
    before = np.where(first, list_price, np.roll(seen.ticket, 1))
    # A change that a plan advised to one store says nothing of the others.
    changes = np.flatnonzero(~_same(seen.ticket, before) & ~seen.rows.advised)
    found = []
    for time in np.unique(seen.last_time[seen.last_time < seen.time[changes].max(initial=-1)]):
        then, later = seen.ticket_at(time, list_price), changes[seen.time[changes] > time]
        for ticket in np.unique(today[seen.last_time == time]):
            silent = (seen.last_time == time) & (today == ticket)
            peers = _same(then, ticket) & (seen.last_time >= 0) & ~silent
            moves = later[peers[seen.rows.store[later]]]
            moves = moves[~_same(today[seen.rows.store[moves]], ticket)]
            if not len(moves):
                continue
            values, times = np.unique(today[np.unique(seen.rows.store[moves])], return_counts=True)
            target = values[times.argmax()]
            arrivals = moves[_same(seen.ticket[moves], target)]
            if not len(arrivals):
                continue
            leader = arrivals[seen.time[arrivals].argmin()]
            heard = peers & (seen.last_time >= seen.time[leader])
            moved = np.count_nonzero(heard & _same(today, target))
            if moved < TICKETS.majority * heard.sum():
                continue
            if moved == 1:  # enough only in a small chain, and not against a stated ticket
                silent &= ~seen.last_stated & (peers.sum() <= TICKETS.several)
            steps = moves[seen.rows.store[moves] == seen.rows.store[leader]]
            exact = np.flatnonzero(seen.ticket == target)[-1:]
            steps = steps if seen.ticket[steps[-1]] == target else np.append(steps, exact)
            found.append((np.flatnonzero(silent), steps))
    return found


def _same(prices: Floats, others: Floats | float) -> Flags:
    return np.abs(prices / others - 1) <= TICKETS.same_price

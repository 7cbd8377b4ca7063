"""Reading each store's prices in order, and deciding at which rows its ticket changed.

A stated ticket is believed. A price paid is believed once something confirms it: it recurs, other
stores have it too, or too many units went at it for a coupon or a refund to be the cause.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.compiled import by_reference, kernel
from core.demand.data import WEEK
from core.planning.price_evidence import ASKED, PAID, STATED, TICKETS, Evidence, TicketParameters

by_reference(Evidence)  # here, since their own module does without numba
by_reference(TicketParameters)


class Support(NamedTuple):
    """What a row and the store's next rows say for the row's price."""

    periods: int
    """At exactly that price."""
    repeated: bool
    """In several units or over a week, and in two periods or more."""
    near_periods: int
    """At about that price."""
    near_units: float


def read_tickets(rows: Evidence, list_price: float, netted: bool) -> tuple[Floats, Flags]:
    """The store's ticket after each row, and whether the row bears it out; both [rows].

    `netted` says that returns may have been taken off the rows' units and revenue.
    """
    tickets, confirms = np.empty(len(rows.price)), np.empty(len(rows.price), dtype=bool)
    record = np.zeros(len(tickets), np.int64)
    _scan(rows, record, list_price, netted, TICKETS, tickets, confirms)
    record = _record_elsewhere(rows, tickets, confirms, list_price) if len(tickets) else record
    if record.any():
        _scan(rows, record, list_price, netted, TICKETS, tickets, confirms)
    return tickets, confirms


def _record_elsewhere(rows: Evidence, tickets: Floats, confirms: Flags, list_price: float) -> Ints:
    """What became of about the same price in other stores lately, for each store's last row.

    The result, [rows], is 1 if it was more often a markdown than a passing discount, -1 if it was
    clearly the reverse, and otherwise 0.
    """
    last = np.diff(rows.store, append=-1) != 0
    level = np.round(20 * np.minimum(rows.price / list_price, 2)).astype(np.int64)
    recent = rows.day >= rows.day.max() - 2 * TICKETS.recent_days
    cheaper = recent & ~confirms & (rows.price < tickets)
    # A price that is just as unconfirmed in another store counts for a part of a markdown.
    undecided = np.bincount(level, cheaper & last)[level] - 1
    lasted = np.bincount(level, recent & last & confirms)[level] + undecided / TICKETS.several
    undone = cheaper & ~last & np.roll(confirms, -1) & (np.roll(tickets, -1) >= tickets)
    passed = np.bincount(level, undone)[level]
    verdict = np.select([(lasted >= 1) & (lasted > passed), passed >= lasted + 2], [1, -1])
    return np.asarray(np.where(last & (cheaper | (verdict < 0)), verdict, 0))


@kernel
def _scan(
    rows: Evidence,
    record: Ints,
    list_price: float,
    netted: bool,
    limits: TicketParameters,
    tickets: Floats,
    confirms: Flags,
) -> None:
    ticket = earlier = list_price
    settled, last_seen, times_seen = True, -1, 0
    for i in range(len(tickets)):
        if i == 0 or rows.store[i] != rows.store[i - 1]:
            ticket = earlier = list_price
            settled, last_seen, times_seen = True, -1, 0
        price = rows.price[i]
        change = price / ticket - 1
        new, believed = price, rows.source[i] == STATED
        if not believed and price != ticket:
            support = _support(rows, i, ticket, limits)
            if abs(change) <= limits.same_price:
                # The same ticket, of which this row may give a better reading.
                believed = rows.is_round[i] and support.periods >= limits.several
                believed |= not settled and (support.repeated or rows.nearest_ticket[i] > ticket)
            elif change > 0:
                doubtful = _in_doubt(rows, i, last_seen, times_seen, limits)
                believed = _is_rise(rows, i, change, support, doubtful, list_price, limits)
            elif not _mixes_two_tickets(rows, i, limits):
                refunds = netted and (
                    _refunds_explain(rows, i, ticket, earlier, limits)
                    or _refunds_explain(rows, i, ticket, list_price, limits)
                )
                believed = _is_fall(rows, i, -change, support, refunds, record[i], limits)
            if support.periods == 1 and not rows.is_round[i]:
                new = _ticket_behind_average(rows, i, ticket, limits)
        if believed:
            if abs(new / ticket - 1) > limits.same_price:
                earlier, times_seen = ticket, 0
            ticket, settled = new, rows.source[i] == STATED or rows.on_ladder[i]
        tickets[i] = ticket
        confirms[i] = believed or abs(change) <= limits.same_price
        if confirms[i]:
            last_seen, times_seen = i, times_seen + 1


@kernel
def _support(rows: Evidence, i: int, ticket: float, limits: TicketParameters) -> Support:
    """Look ahead until a row contradicts the price. A cheaper one does not: it may be a coupon."""
    price = rows.price[i]
    periods, units, span, near_periods, near_units = 0, 0.0, 0, 0, 0.0
    for j in range(i, min(i + limits.rows_ahead, len(rows.price))):
        other = rows.price[j]
        undone = other > price * (1 + limits.same_price) if price < ticket else other == ticket
        if rows.store[j] != rows.store[i] or undone:
            break
        if other == price:
            periods, units = periods + 1, units + max(rows.units[j], 1.0)
            span = rows.day[j] + rows.days[j] - rows.day[i]
        if abs(other / price - 1) <= limits.coupon_drag:
            near_periods, near_units = near_periods + 1, near_units + rows.units[j]
    repeated = periods > 1 and (units >= limits.several or span >= WEEK)
    return Support(periods, repeated, near_periods, near_units)


@kernel
def _is_fall(
    rows: Evidence,
    i: int,
    depth: float,
    support: Support,
    refunds: bool,
    record: int,
    limits: TicketParameters,
) -> bool:
    """`depth` is the share off the ticket, and `refunds` says that netted returns explain it."""
    units, stores = rows.units[i], rows.stores_agreeing[i]
    off = depth * units  # in tickets, had one shopper got it all
    beyond_one_coupon = off > limits.largest_coupon and abs(off - limits.staff_discount) > 0.005
    if rows.source[i] == ASKED or rows.advised[i] or support.periods >= limits.several:
        return True
    if depth < limits.clear_change:
        return bool(stores >= limits.several and (beyond_one_coupon or rows.on_ladder[i]))
    if refunds:
        return bool(rows.is_round[i] and (support.repeated or stores > 1))
    if support.repeated or (stores > 1 and (rows.is_round[i] or beyond_one_coupon)):
        return True
    if support.near_periods >= limits.several and support.near_units >= limits.many_units:
        return True
    if record > 0:
        return True
    if (
        rows.is_round[i]
        and record == 0
        and beyond_one_coupon
        and _several_shoppers(rows, i, limits)
    ):
        return True
    return depth >= limits.deep_change and support.near_units >= limits.many_units


@kernel
def _is_rise(
    rows: Evidence,
    i: int,
    change: float,
    support: Support,
    doubtful: bool,
    list_price: float,
    limits: TicketParameters,
) -> bool:
    """`doubtful` says that little speaks for the present ticket."""
    if rows.source[i] == ASKED or rows.advised[i] or support.near_periods >= limits.several:
        return True
    many = support.near_units >= limits.many_units
    if rows.price[i] > list_price * (1 + limits.same_price):
        return support.repeated or (change >= limits.deep_change and many)
    if support.repeated or (rows.is_round[i] and doubtful):
        return True
    if change < limits.clear_change:
        return bool(rows.on_ladder[i] and _several_shoppers(rows, i, limits))
    if rows.is_round[i] and _several_shoppers(rows, i, limits):
        return True
    return many


@kernel
def _several_shoppers(rows: Evidence, i: int, limits: TicketParameters) -> bool:
    """Two units in a day are often one basket; two in a week seldom are."""
    return bool(rows.units[i] >= limits.several - (rows.days[i] >= WEEK))


@kernel
def _in_doubt(
    rows: Evidence, i: int, last_seen: int, times_seen: int, limits: TicketParameters
) -> bool:
    """The ticket rests on one price paid, or is old, or was the chain's and no longer is."""
    if last_seen < 0 or (
        times_seen == 1 and (rows.source[last_seen] == PAID or rows.advised[last_seen])
    ):
        return True
    chain_moved = rows.stores_agreeing[last_seen] > 1 and rows.stores_agreeing[i] > 1
    return bool(chain_moved or rows.day[i] - rows.day[last_seen] > limits.recent_days)


@kernel
def _refunds_explain(
    rows: Evidence, i: int, ticket: float, refund: float, limits: TicketParameters
) -> bool:
    """Whether the price is what a few refunds at `refund` leave of sales at the ticket."""
    units = rows.units[i]
    rounding = 0.006 * units  # of a price to the cent
    if refund - ticket < 20 * rounding:  # any price would fit, by chance, one time in ten
        return False
    missing = units * (ticket - rows.price[i])
    returns = round(missing / (refund - ticket))
    most = 2 if rows.is_round[i] else max(limits.several, units / limits.several)
    return bool(1 <= returns <= most and abs(missing - returns * (refund - ticket)) < rounding)


@kernel
def _mixes_two_tickets(rows: Evidence, i: int, limits: TicketParameters) -> bool:
    """A week's odd price on the way to a lower one is one markdown made in mid-week, not two."""
    if i + 1 == len(rows.price) or rows.store[i + 1] != rows.store[i] or rows.units[i] < 2:
        return False
    falls_on = rows.price[i + 1] < rows.price[i] * (1 - limits.same_price)
    usual = rows.on_ladder[i] or rows.stores_agreeing[i] >= limits.several
    return bool(rows.days[i] >= WEEK and falls_on and not usual)


@kernel
def _ticket_behind_average(
    rows: Evidence, i: int, ticket: float, limits: TicketParameters
) -> float:
    """The chain's price if the average could be on its way there, else the nearest rung."""
    price, chain = rows.price[i], rows.chain_price[i]
    falls = max(price, chain) < ticket * (1 - limits.same_price)
    if falls and chain * (1 - limits.deep_change) <= price:
        return float(chain)
    return float(rows.nearest_ticket[i])

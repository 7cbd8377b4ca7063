"""One product's recorded prices, each with what speaks for it being a ticket price.

The ticket is the price on the label. What shoppers paid differs from it through coupons, staff
discounts, refunds netted into a week's revenue, and averaging over a week in which it changed.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, TypeAdapter

from core.arrays import Flags, Floats, Ints
from core.demand.data import WEEK, PriceChanges, Sales, StockCounts

Share = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1)]


class TicketParameters(NamedTuple):
    """A named tuple, so that compiled code can read it.

    The values are judgements, checked on the simulated till exports and the public weekly
    averages of benchmarks/facts.py.
    """

    same_price: Share = 0.04
    """Averages vary. A price within this share of the ticket is that ticket."""
    clear_change: Share = 0.09
    """Just under the usual first markdown of 10%. Coupons often explain a smaller fall."""
    deep_change: Share = 0.15
    """A fall in an average of many units that coupons seldom explain."""
    largest_coupon: Share = 0.35
    staff_discount: Share = 0.5
    """What one shopper may get off: up to the first, or exactly the second."""
    coupon_drag: Share = 0.06
    """How far coupons usually pull an average below its ticket, at most."""
    several: Count = 3
    """Units, periods or stores that are unlikely to agree by chance."""
    many_units: Count = 5
    """Units whose average no single shopper decides."""
    rows_ahead: Count = 12
    """How many later rows of the store may confirm a price."""
    majority: Share = 0.75
    """The share of stores that must have changed a price for a silent store to have too."""
    recent_days: Count = 28
    """How long a price stays good evidence of today's ticket."""
    longest_offer_days: Count = 14
    """A discount that every shopper gets for longer is a markdown, whatever the till calls it."""


TICKETS = TypeAdapter(TicketParameters).validate_python(TicketParameters())

# Where a price comes from, in rising order of trust.
PAID, ASKED, STATED = 0, 1, 2
STORE_KEY = 2**32  # store * STORE_KEY + time orders rows by store and then by time


class Evidence(NamedTuple):
    """Arrays are [rows], sorted by store and time."""

    store: Ints
    day: Ints
    days: Ints
    """0 for a stock count or a price change, which comes before its day's sales."""
    price: Floats
    units: Floats
    source: Ints
    """PAID; ASKED in a period without sales, or an average of stated tickets; or STATED."""
    on_ladder: Flags
    """The price is on the ladder, was stated somewhere, or is a multiple of 10% off."""
    is_round: Flags
    """It is on the ladder, is a multiple of 5% off, or ends as tickets do."""
    nearest_ticket: Floats
    """The ticket that an average of this size most likely comes from."""
    chain_price: Floats
    """The round price that most stores had in the period, or NaN."""
    stores_agreeing: Ints
    """Stores with exactly this price in the 7 days from `day`; 0 unless it is the usual one."""
    advised: Flags
    """An earlier plan had told the store to change to this price."""

    @property
    def key(self) -> Ints:
        """Rises from row to row."""
        return self.store * STORE_KEY + 2 * self.day + (self.days > 0)


def gather_evidence(
    sales: Sales,
    counts: StockCounts,
    promoted: Flags,
    list_price: float,
    ladder: Sequence[float],
    advice: PriceChanges,
) -> Evidence:
    """`promoted` is [sales rows]. A promotion's price is no evidence, though its ticket is."""
    keys = sales.store * STORE_KEY + sales.day
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        sales, promoted = sales[order], promoted[order]
    digits = 2 if round(list_price, 2) == list_price else 4
    sold_price, sold_source, sold_units = _sales_prices(sales, promoted, digits)
    made = advice[_advice_followed(advice, sales, sold_price)]
    labels = np.zeros(len(made) + len(counts), np.int64)
    store, day, days, price, units, source = (
        np.concatenate(parts)
        for parts in (
            (made.store, counts.store, sales.store),
            (made.day, counts.day, sales.day),
            (labels, sales.days),
            (made.price, counts.price, sold_price),
            (labels, sold_units),
            (np.full(len(made), ASKED), np.full(len(counts), STATED), sold_source),
        )
    )
    rows = np.flatnonzero(price > 0)
    rows = rows[np.argsort((store * STORE_KEY + 2 * day + (days > 0))[rows], kind="stable")]
    store, day, days, source = (c[rows].astype(np.int64) for c in (store, day, days, source))
    price, units = price[rows].astype(np.float64), units[rows].astype(np.float64)

    prices, level = np.unique(price, return_inverse=True)
    tenths = np.round(list_price * np.arange(1, 11) / 10, digits)
    rungs = np.unique(np.concatenate([ladder, tenths, price[source == STATED]]))
    on_ladder, is_round = np.isin(prices, rungs), _looks_like_a_ticket(prices, list_price)
    is_round |= on_ladder
    return Evidence(
        store=store,
        day=day,
        days=days,
        price=price,
        units=units,
        source=source,
        on_ladder=on_ladder[level],
        is_round=is_round[level],
        nearest_ticket=np.where(is_round, prices, _rung_above(prices, rungs))[level],
        chain_price=_chain_prices(day, days, level, np.where(is_round, prices, np.nan)),
        stores_agreeing=_stores_agreeing(store, day, level),
        advised=_advised_price(advice, store, day) == price,
    )


def discounted_for_all(sales: Sales) -> Flags:
    """The rows in which many units went well below their stated ticket: an offer, not coupons."""
    well_below = sales.price <= sales.column("ticket") * (1 - TICKETS.deep_change)
    return well_below & (sales.units >= TICKETS.many_units)


def _sales_prices(sales: Sales, promoted: Flags, digits: int) -> tuple[Floats, Ints, Floats]:
    """Each sorted row's price, its source, and the units behind it."""
    paid = np.where(promoted, np.nan, sales.price_paid).round(digits)
    ticket = sales.column("ticket").round(digits)
    stated = (ticket > 0) & ~markdown_booked_as_discount(sales, paid, ticket)
    price = np.where(stated, ticket, paid)
    # A week's gross sales over its units may mix two tickets.
    source = np.select([stated & (sales.days == 1), stated | (sales.units == 0)], [STATED, ASKED])
    # Where returns were netted, a refund at an old price leaves a row with no units.
    follows_sale = (np.diff(sales.store, prepend=-1) == 0) & (np.roll(sales.units, 1) > 0)
    refund = ~stated & (sales.units == 0) & follows_sale & (price > np.roll(price, 1))
    return price, np.where(refund, PAID, source), np.where(refund, 1.0, sales.units)


def markdown_booked_as_discount(sales: Sales, paid: Floats, ticket: Floats) -> Flags:
    """Some tills keep the full price as the ticket, and take a markdown off as a discount.

    The rows are sorted by store and day. `paid`, `ticket` and the result are [rows].
    """
    found = np.zeros(len(sales), dtype=bool)
    rows = np.flatnonzero((paid > 0) & (ticket > 0))
    off = paid[rows] <= ticket[rows] * (1 - TICKETS.clear_change)
    if not off.any():
        return found
    starts = np.diff(2 * sales.store[rows] + off, prepend=-1) != 0
    run, first = np.cumsum(starts) - 1, np.flatnonzero(starts)
    last = np.append(first[1:], len(rows)) - 1
    span = (sales.day + sales.days)[rows[last]] - sales.day[rows[first]]
    units = np.bincount(run, sales.units[rows])
    found[rows] = off & ((span > TICKETS.longest_offer_days) & (units >= TICKETS.many_units))[run]
    return found


def _advised_price(advice: PriceChanges, store: Ints, day: Ints) -> Floats:
    """The price that each store had last been told to change to by `day`, or NaN."""
    latest = _latest_advice(advice, store, day)
    return np.append(advice.price, np.nan)[latest]


def _latest_advice(advice: PriceChanges, store: Ints, day: Ints) -> Ints:
    """Indices into `advice`; -1 where the store had none by `day`."""
    if not len(advice):
        return np.full(len(store), -1)
    keys = advice.store * STORE_KEY + advice.day
    order = np.argsort(keys)
    place = np.searchsorted(keys[order], store * STORE_KEY + day, side="right") - 1
    return np.where((place >= 0) & (advice.store[order[place]] == store), order[place], -1)


def _advice_followed(advice: PriceChanges, sales: Sales, price: Floats) -> Flags:
    """The changes advised to stores that have sold nothing since, if the others made theirs."""
    latest = _latest_advice(advice, sales.store, sales.day)
    since = (latest >= 0) & (price > 0)
    taken = price[since] <= advice.price[latest[since]] * (1 + TICKETS.same_price)
    taken &= price[since] >= advice.price[latest[since]] * (1 - TICKETS.coupon_drag)
    seen = np.bincount(latest[since], minlength=len(advice)) > 0
    made = np.bincount(latest[since], taken, len(advice)) > 0
    _, review = np.unique(advice.day, return_inverse=True)
    made_at, seen_at = np.bincount(review, made), np.bincount(review, seen)
    return np.asarray(~seen & ((made_at > 0) & (made_at >= TICKETS.majority * seen_at))[review])


def _looks_like_a_ticket(prices: Floats, list_price: float) -> Flags:
    twentieths = np.round(20 * prices / list_price) * list_price / 20
    cents = np.round(100 * prices) % 100
    return np.asarray(
        (np.abs(prices - twentieths) < 0.011) | np.isin(cents, [0, 49, 50, 90, 95, 99])
    )


def _rung_above(prices: Floats, rungs: Floats) -> Floats:
    """The rung that coupons could have pulled each average down from, else the average itself."""
    place = np.searchsorted(rungs, prices * (1 - TICKETS.same_price / 4))
    rung = np.append(rungs, np.inf)[place]
    return np.where(prices >= rung * (1 - TICKETS.coupon_drag), rung, prices)


def _chain_prices(day: Ints, days: Ints, level: Ints, round_prices: Floats) -> Floats:
    """For each row, the round price of half or more of the rows of its period."""
    period = 2 * (day - day.min(initial=STORE_KEY)) + (days > 0)
    rows = np.bincount(period)
    cells, sizes = np.unique(period * STORE_KEY + level, return_counts=True)
    cell_period, cell_price = cells // STORE_KEY, round_prices[cells % STORE_KEY]
    usual = (2 * sizes >= rows[cell_period]) & (cell_price > 0)
    found = np.full(len(rows), np.nan)
    found[cell_period[usual]] = cell_price[usual]
    return np.asarray(found[period])


def _stores_agreeing(store: Ints, day: Ints, level: Ints) -> Ints:
    def in_next_week(keys: Ints, among: Ints) -> Ints:
        among = np.sort(among)
        return np.searchsorted(among, keys + WEEK) - np.searchsorted(among, keys)

    cells, cell = np.unique(level * STORE_KEY + day, return_inverse=True)
    usual = 2 * in_next_week(cells, cells[cell]) > in_next_week(cells % STORE_KEY, day)
    # A store that repeats the price within the week is counted once, at its last row.
    repeats = (np.diff(store * STORE_KEY + level, append=-1) == 0) & (np.diff(day, append=0) < WEEK)
    return np.asarray((usual * in_next_week(cells, cells[cell[~repeats]]))[cell])

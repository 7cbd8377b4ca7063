"""Styles that share a discount: their menus, merged into one.

In each store the group picks a discount from list, and each style takes the rung nearest to it. A
style that is already deeper holds until the group reaches it, as a store below its zone does. A
discount is not open if a rule keeps a style from its rung, unless the rules leave that style no
choice at all. Where the styles' zones overlap, all the stores that they link pick together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from core.arrays import Floats, Ints
from core.planning.budget.limits import Measure
from core.planning.budget.menus import NO_HOLDER, Menu, by_option, joined_rows


class Member(NamedTuple):
    menu: Menu
    """It has every first price, and each place's first option holds."""
    list_price: float
    rungs: Floats
    store_ids: Sequence[str]
    charges: Floats
    """As in `Search`. They pick among the schedules that open with one price."""


def merged(members: Sequence[Member]) -> Menu:
    menus = [member.menu for member in members]
    rows, counts = joined_rows(menus), np.concatenate([menu.places for menu in menus])
    rows["member"] = np.arange(len(menus)).repeat([len(menu.rows) for menu in menus])
    rows = rows[np.argsort(rows["option"], kind="stable")]
    paths = [path for menu in menus for path in menu.paths]
    rows_of = np.split(np.arange(len(rows)), np.cumsum(np.bincount(rows["option"]))[:-1])
    options_of = np.split(np.arange(counts.sum()), np.cumsum(counts)[:-1])
    member_of = [members[rows["member"][rows_of[options[0]][0]]] for options in options_of]

    # An option's price is the lowest that it moves to, or where it moves none, its highest.
    value, use = by_option(rows)
    first = np.where(
        rows["holder"] == NO_HOLDER, np.nan, np.array([p[0] for p in paths])[rows["path"]]
    )
    trials = max(len(member.charges) for member in members)
    discounts = np.unique([1 - rung / m.list_price for m in members for rung in m.rungs])
    picks = []
    for options, member in zip(options_of, member_of, strict=True):
        prices = first[np.array([rows_of[option] for option in options])]
        charged = use[options][:, [Measure.SEASON_MARKDOWN, Measure.SELL_THROUGH]]
        scores = value[options, None] - charged @ np.resize(member.charges, (trials, 2)).T
        found = _picks(prices, scores, member, discounts)
        picks.append(np.where(found < 0, found, options[found]))

    store_ids = [
        [member.store_ids[store] for store in rows["store"][rows_of[options[0]]]]
        for options, member in zip(options_of, member_of, strict=True)
    ]
    joint: list[Ints] = []
    places = []
    for linked in _linked(store_ids):
        together = np.column_stack([picks[place].ravel() for place in linked])
        held = [options_of[place][0] for place in linked]
        together = np.vstack([held, together[(together >= 0).all(axis=1)]])
        together = together[np.sort(np.unique(together, axis=0, return_index=True)[1])]
        joint += [np.concatenate([rows_of[option] for option in each]) for each in together]
        places.append(len(together))
    rows = rows[np.concatenate(joint)]
    rows["option"] = np.arange(len(joint)).repeat([len(each) for each in joint])
    return Menu(rows, np.array(places), paths, [menu.dispatches[0] for menu in menus])


def _picks(prices: Floats, scores: Floats, member: Member, discounts: Floats) -> Ints:
    """A place's best option for no change and then for each discount, at each trial of the charges;
    -1 where a rule bars it. `prices` is [options, stores], and `scores` is [options, trials].
    """
    moved = np.where(prices != prices[0], prices, np.nan)
    new = np.fmin.reduce(moved, axis=1)  # NaN where an option changes nothing
    holds, today = np.isnan(new), np.nanmax(prices[0])
    rungs = np.append(today, member.rungs)
    nearest = rungs[np.abs(rungs - member.list_price * (1 - discounts[:, None])).argmin(axis=1)]
    fits = np.vstack([holds, new == nearest[:, None]])
    stays = ~fits.any(axis=1) & (np.append(True, nearest >= today) | holds.all())
    fits[stays] = holds
    best = np.where(fits[:, :, None], scores, -np.inf).argmax(axis=1)
    return np.where(fits.any(axis=1, keepdims=True), best, -1)


def _linked(store_ids: Sequence[Sequence[str]]) -> list[Ints]:
    """The places, gathered into those that shared stores link."""
    count, lengths = len(store_ids), [len(ids) for ids in store_ids]
    names, store = np.unique(np.concatenate(store_ids), return_inverse=True)
    ends = np.arange(count).repeat(lengths), count + store
    links = coo_array((np.ones(len(store)), ends), shape=(count + len(names),) * 2)
    found, label = connected_components(links, directed=False)
    return [np.flatnonzero(label[:count] == each) for each in range(found)]

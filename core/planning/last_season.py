"""Last season, cut to compare fairly with a plan: the same number of days before the end."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from statistics import median_low
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from core.arrays import Floats, Ints
from core.demand import Catalogue, DemandSettings, History, Sales
from core.demand.data import WEEK
from core.planning.build_problem import Terms
from core.planning.stock import stock_on
from core.planning.style_rows import style_counts, style_sales
from core.planning.tickets import PriceHints, ticket_path

_YEAR = 52 * WEEK
_ALL_WEEKS = 10**6


class SeasonSpacing(BaseModel):
    """Judgements, from a retail calendar of four seasons or fewer a year."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    least_weeks_earlier: int = Field(default=12, ge=1)
    """A style that ended less long before the others is an early exit of the same season."""
    weeks_around: int = Field(default=6, ge=0)
    """Styles that ended within so many weeks of one date are one season."""


SPACING = SeasonSpacing()


class Outcome(NamedTuple):
    """What a style did in its last days. None is a figure that needs stock, where none is known."""

    units_sold: int
    """Before those days, since its season's start."""
    stock_by_size: Ints | None
    """What it had to sell in them: the units sold, and those left."""
    net_revenue: float
    markdown_spend: float | None
    """In the first week."""
    season_markdown_spend: float | None
    leftover_units: float | None


def days_to_compare(
    as_of: int, catalogue: Catalogue, groups: Mapping[int, Hashable]
) -> dict[int, int]:
    """Last season's styles, each with the days that its group has left in this season.

    `groups` gives each style's category, by its first product. Of a group's earlier seasons, last
    season is the one that ended nearest to a year before this one will.
    """
    members = defaultdict(list)
    for style, group in groups.items():
        members[group].append(style)
    days: dict[int, int] = {}
    for styles in map(np.array, members.values()):
        starts, ends = catalogue.season_start[styles], catalogue.season_end[styles]
        on_sale = (ends >= as_of) & ~(starts > as_of)
        if not on_sale.any():
            continue
        end = median_low(ends[on_sale].tolist())
        earlier = (ends < as_of) & (ends <= end - SPACING.least_weeks_earlier * WEEK)
        if earlier.any():
            nearest = ends[earlier][np.abs(ends[earlier] - (end - _YEAR)).argmin()]
            chosen = earlier & (np.abs(ends - nearest) <= SPACING.weeks_around * WEEK)
            days |= dict.fromkeys(styles[chosen].tolist(), int(end) - as_of + 1)
    return days


def outcome_of(
    days: int, catalogue: Catalogue, history: History, terms: Terms, settings: DemandSettings
) -> Outcome | None:
    """One style's last `days` days, in the stores whose stock is known, as a plan's are.

    None if it had sold out before them, or if its rows do not reach back so far.
    """
    first, stores = history.products[0], len(catalogue.store_ids)
    start, closes = catalogue.season_start[first], int(catalogue.season_end[first]) + 1
    opens, history = closes - days, history.known_on(closes, _ALL_WEEKS)
    if not len(history.sales) or history.sales.day.min() >= np.fmax(opens, start) + WEEK:
        return None
    source = np.arange(stores) if catalogue.stock_from is None else catalogue.stock_from
    sizes = [history.only([product]) for product in history.products]
    left = np.array([stock_on(closes, source, s.sales, s.counts, s.movements) for s in sizes])
    known = ~np.isnan(left).all(axis=0)
    counted, left = known[source] | ~known.any(), np.nan_to_num(left)

    def net_units(sales: Sales, since: float) -> Floats:
        net = sales.units - np.nan_to_num(sales.column("returned"))
        return np.asarray(net * _share_from(since, sales.day, sales.days) * counted[sales.store])

    sold = np.array([net_units(size.sales, opens).sum() for size in sizes])
    stock = np.rint(np.maximum(sold, 0) + left.sum(axis=1)).astype(np.int64)
    if not stock.any():
        return None
    sales = history.sales
    earlier = 0 if np.isnan(start) else max(round(net_units(sales, start).sum() - sold.sum()), 0)
    takings = float(net_units(sales, opens) @ _paid(sales, terms.list_price))
    if not known.any():
        return Outcome(earlier, None, takings, None, None, None)

    day, store, cut = _ticket_changes(opens, closes, stores, history, terms, settings)
    spend, moved = np.zeros(len(day)), history.movements
    for when in np.unique(day).tolist():
        arrived = moved.units * _share_from(when, moved.day, moved.days)
        on_hand = left.sum(axis=0) - np.bincount(moved.store, arrived, stores)
        on_hand += np.bincount(source[sales.store], net_units(sales, when), stores)
        spend[day == when] = (cut * (np.maximum(on_hand, 0) * known)[store])[day == when]
    return Outcome(
        units_sold=earlier,
        stock_by_size=stock,
        net_revenue=takings + terms.salvage * float(left.sum()),
        markdown_spend=float(spend[day < opens + WEEK].sum()),
        season_markdown_spend=float(spend.sum()),
        leftover_units=float(left.sum()),
    )


def _share_from(day: float, starts: Ints, lengths: Ints) -> Floats:
    """The share of each period that falls on or after `day`."""
    return np.asarray(np.clip((starts + lengths - day) / lengths, 0, 1))


def _paid(sales: Sales, list_price: float) -> Floats:
    """A row with no price, such as one of returns alone, takes the mean of the others."""
    paid = sales.price_paid
    priced = ~np.isnan(paid) & (sales.units > 0)
    mean = np.average(paid[priced], weights=sales.units[priced]) if priced.any() else list_price
    return np.where(np.isnan(paid), mean, paid)


def _ticket_changes(
    opens: int, closes: int, stores: int, history: History, terms: Terms, settings: DemandSettings
) -> tuple[Ints, Ints, Floats]:
    """The day, the store and the fall in price of each change of ticket between the two days."""
    sales, hints = style_sales(history), PriceHints(terms.rules.ladder(terms.list_price))
    promoted, counts = settings.promoted(sales.covariates), style_counts(history)
    path = ticket_path(closes, stores, sales, counts, promoted, terms.list_price, hints)
    before = np.where(np.diff(path.store, prepend=-1), terms.list_price, np.roll(path.ticket, 1))
    changed = (before != path.ticket) & (path.day >= opens) & (path.day < closes)
    return path.day[changed], path.store[changed], (before - path.ticket)[changed]

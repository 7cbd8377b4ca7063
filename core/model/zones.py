"""Price zones, and how one whose stores differ today is brought together.

The zone meets at the first review at which all its stores may move to one price; until then each
holds its own. It meets on whichever rung the policy prefers. If no rung is allowed for all,
it meets at the lowest of today's prices. A store with an override leaves its zone.
"""

from dataclasses import dataclass

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.model.price_states import BARRED, Successors
from core.model.problem import SAME_PRICE, Problem


@dataclass(frozen=True)
class Zone:
    name: str
    stores: Ints

    def agrees(self, prices: Floats) -> bool:
        own = prices[self.stores]
        return not own.max() - own.min() > SAME_PRICE * own.max()


def zones_of(problem: Problem) -> list[Zone]:
    """The zones of two stores or more."""
    members: dict[tuple[str, float | None], list[int]] = {}
    for index, store in enumerate(problem.stores):
        if store.zone is not None:
            members.setdefault((store.zone, store.required_price), []).append(index)
    return [Zone(name, np.array(found)) for (name, _), found in members.items() if len(found) > 1]


def with_zone_prices(prices: Floats, zones: list[Zone]) -> Floats:
    """`prices` [stores], with a store that has none (NaN) put at its zone's lowest."""
    filled = prices.copy()
    for zone in zones:
        own = prices[zone.stores]
        filled[zone.stores] = np.where(np.isnan(own), np.fmin.reduce(own), own)
    return filled


def meeting_review(zone: Zone, table: Successors, start: Ints, frozen: Flags) -> int | None:
    """The first review at which the zone can share a price, or None if it never could.

    It is the number of reviews if the rules only make the zone wait past the season's end.
    """
    state, level = start[zone.stores], start[zone.stores] % table.shape[-1]
    for review, is_frozen in enumerate([*frozen[:, zone.stores[0]], False]):
        if not is_frozen and (table[0, zone.stores, state, 1:] != BARRED).all(axis=0).any():
            return review
        state = table[1, zone.stores, state, level]
    return None


def meeting_note(zone: Zone, review: int, reviews: int, prices: Floats) -> str:
    own = prices[zone.stores]
    opening = f"The stores of zone {zone.name!r} are at {own.min():g} to {own.max():g} today"
    if review == 0:
        return f"{opening}, and are brought to one price now."
    if review == reviews:
        return f"{opening}. They hold these prices, since the rules allow no common change in time."
    return (
        f"{opening}. They hold these prices for {review} review{'s' * (review > 1)}, until the "
        "rules let them move to one price."
    )

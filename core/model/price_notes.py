"""What a plan's reader should know of the price rules, as they stand at the first review."""

import numpy as np

from core.arrays import Floats
from core.model.moves import Moves
from core.model.price_states import BARRED, limits_first_markdown
from core.model.problem import Problem
from core.model.zones import ZoneOptions

_MOST_NAMED = 3


def price_notes(problem: Problem, moves: Moves) -> list[str]:
    if not (moves.zones or limits_first_markdown(problem)):
        return []
    prices, apart, held_up = moves.price_in(moves.start), [], []
    for zone in moves.zone_options(0, moves.start[None]):
        own = prices[zone.stores]
        if own.min() < own.max():
            apart.append(f"{zone.name!r} ({own.min():g} to {own.max():g})")
        if stores := [problem.stores[i].id for i in _holding_up(moves, zone, prices)]:
            held_up.append(f"{zone.name!r} (by {_some(stores)})")
    remarks = {
        f"Prices differ today within zone {_some(apart)}. A store below its zone's highest price "
        "holds until the zone reaches it.": apart,
        "A zone cannot be marked down while the rules bar a few of its stores from following: "
        f"{_some(held_up)}. An override can move them.": held_up,
        "No price on the ladder is an allowed first markdown, so stores that have had none keep "
        "their price.": _has_no_first_markdown(moves),
    }
    return [remark for remark, applies in remarks.items() if applies]


def _holding_up(moves: Moves, zone: ZoneOptions, prices: Floats) -> list[int]:
    """If most of the zone cannot be cut only because a few stores are barred, the fewest such."""
    following = zone.by_option(moves.options(0, moves.start)[None])[0]
    cuts = zone.by_option(moves.table.prices[None])[0] < prices[zone.stores, None]
    barred = following == BARRED
    for_most = np.flatnonzero(2 * (cuts & ~barred).sum(axis=0) > len(zone.stores))
    if not len(for_most):
        return []
    least_barred = for_most[barred[:, for_most].sum(axis=0).argmin()]
    return [int(store) for store in zone.stores[barred[:, least_barred]]]


def _has_no_first_markdown(moves: Moves) -> bool:
    if moves.counters is None or not moves.counters.tells_first:
        return False
    stores = np.flatnonzero(moves.start // moves.levels == moves.counters.before_first)
    lower = moves.table.prices[stores] < moves.price_in(moves.start)[stores, None]
    allowed = moves.table.successor[0, stores, moves.start[stores]] != BARRED
    return bool(lower.any() and not (lower & allowed).any())


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
    return ", ".join(names[:_MOST_NAMED]) + more

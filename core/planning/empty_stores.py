"""Keeping a store with nothing to sell from standing in its zone's way.

A zone is cut only if every store above the new price may follow. A store that sold out long ago may
be too far above for `max_step_pct`, and has no tickets to change in any case.
"""

import numpy as np

from core.model.moves import allowed_moves
from core.model.price_states import BARRED
from core.model.problem import Problem

_LEFT_ALONE = {
    "zone": None,
    "may_receive": False,  # or it would sell at another price than its zone
    "hold_reason": "it has no stock, and the rules would not let it follow its zone",
}


def without_empty_obstacles(problem: Problem) -> Problem:
    """The problem with each empty store left alone that bars a change open to the rest of its zone.

    Every run judges this afresh, so the store is back as soon as it can follow.
    """
    served = {store.fulfilled_from for store in problem.stores}
    empty = np.array(
        [
            not (s.stock or s.deliveries or s.fulfilled_from or s.id in served)
            for s in problem.stores
        ]
    )
    if not any(store.zone for store, none in zip(problem.stores, empty, strict=True) if none):
        return problem
    moves, stores = allowed_moves(problem), list(problem.stores)
    following = moves.options(0, moves.start)
    for zone in moves.zone_options(0, moves.start[None]):
        barred, stocked = zone.by_option(following[None])[0] == BARRED, ~empty[zone.stores]
        changes = np.broadcast_to(zone.changes[0], barred.shape)
        wanted = changes[stocked].any(axis=0) & ~barred[stocked].any(axis=0)
        for index in zone.stores[barred[:, wanted].any(axis=1)].tolist():
            stores[index] = stores[index].model_copy(update=_LEFT_ALONE)
    return problem.model_copy(update={"stores": stores})

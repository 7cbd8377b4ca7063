"""The menus that a style, or a group, offers in one round. This is a worker's part of the job.

The first round offers holding, and the policy's own shipments with a wide range of prices. Each
later one offers the shipments that suit the prices last chosen, with prices near the best at the
limits' latest charges.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.model.policy import BatchPolicy
from core.model.problem import Commitment, Problem
from core.planning.budget.groups import Member, merged
from core.planning.budget.limits import Measure
from core.planning.budget.menus import Menu, MenuMaker
from core.planning.budget.schedules import Search
from core.planning.budget.styles import Style, Unbudgeted, plan_alone
from core.policies.committed import dispatch_at
from core.policies.registry import solve_dispatched
from core.policies.target import without_target
from core.transfers.parcels import Dispatch
from core.tuning import BUDGET


class Request(NamedTuple):
    """What one style is asked for."""

    alone: Unbudgeted
    measures: frozenset[Measure]
    """Of the limits that cover it."""
    pairs: int
    """Of a style and a store, in the whole choice. A small one can afford longer menus."""
    own_plans: bool
    """Whether whole plans of its policy's may be offered."""
    charges: tuple[float, float] | None = None
    """The latest on a unit of the season's spend and on a unit left. None in the first round."""
    guesses: Sequence[Floats] = ()
    """Prices to find shipments for, each [stores that hold stock]."""
    offered: Sequence[Dispatch] = ()

    @property
    def runners_up(self) -> int:
        return min(BUDGET.breadth // self.pairs, BUDGET.most_runners_up)

    @property
    def whole_season(self) -> bool:
        return any(measure.is_seasonal for measure in self.measures)


def offer(styles: Sequence[Style], requests: Sequence[Request]) -> list[Menu]:
    """Several `styles` are a group."""
    offers = [_Offer(*each, len(styles) > 1) for each in zip(styles, requests, strict=True)]
    rounds = list(zip(*(each.dispatches() for each in offers), strict=True))
    menus = [] if requests[0].charges else [_together(offers, None)]
    tried = [[r.offered[at].shipments for r in requests] for at in range(len(requests[0].offered))]
    for number, dispatches in enumerate(rounds):
        shipments = [dispatch.shipments for dispatch in dispatches]
        is_repriced = number == 0 and any(any(request.charges or ()) for request in requests)
        if is_repriced or shipments not in tried:
            tried.append(shipments)
            menus.append(_together(offers, dispatches))
    return menus + (offers[0].own_plans() if len(offers) == 1 else [])


def _together(offers: Sequence["_Offer"], dispatches: Sequence[Dispatch] | None) -> Menu:
    members = [
        each.member(None if dispatches is None else dispatches[at])
        for at, each in enumerate(offers)
    ]
    return merged(members) if len(members) > 1 else members[0].menu


class _Offer:
    def __init__(self, style: Style, request: Request, is_grouped: bool) -> None:
        self._style, self._request, alone = style, request, request.alone
        self._maker = MenuMaker(style, _pool_tops(style, alone), request.whole_season)
        self._none = Dispatch([], [], alone.dispatch.later)
        is_weekly = is_grouped or any(not measure.is_seasonal for measure in request.measures)
        is_tiny = request.pairs <= BUDGET.simulated_pairs and not is_grouped
        self._search = Search(self._charges(), is_weekly, is_grouped, request.runners_up, is_tiny)
        # A steeper charge would pay for any transfer that adds the least chance of a sale.
        self._leftover_charge = min((request.charges or (0, 0))[1], alone.highest_price)

    def _charges(self) -> Floats:
        request, alone = self._request, self._request.alone
        has_target = Measure.SELL_THROUGH in request.measures or alone.max_leftover is not None
        on_spend = BUDGET.spend_charges if Measure.SEASON_MARKDOWN in request.measures else [0.0]
        on_leftovers = alone.highest_price * np.array(
            BUDGET.leftover_charges if has_target else [0]
        )
        wide = list(product(on_spend, on_leftovers))
        if request.charges is None:
            return np.array(wide)
        near = list(product(*(charge * np.array(BUDGET.nearby) for charge in request.charges)))
        return np.unique(near + (wide if request.runners_up else []), axis=0)

    def member(self, dispatch: Dispatch | None) -> Member:
        """With no dispatch, its menu for holding."""
        maker, style = self._maker, self._style
        menu = maker.holding(self._none) if dispatch is None else maker.menu(dispatch, self._search)
        rungs, ids = maker.moves.table.prices[0, 1:], self._request.alone.store_ids
        return Member(menu, style.list_price, rungs, ids, self._search.charges)

    def dispatches(self) -> list[Dispatch]:
        style, request = self._style, self._request
        own = self._none if style.constraints.rejected else request.alone.dispatch
        if request.charges is None:
            return [own]
        is_shared, problem = style.dispatch is not None, self._maker.problem
        if style.constraints.stays_put or not (
            own.shipments if is_shared else problem.rules.transfers
        ):
            return [own] * len(request.guesses)
        problem = without_target(problem, self._leftover_charge)
        found = (
            dispatch_at(problem, p, self._solve, own if is_shared else None)
            for p in request.guesses
        )
        return [style.constraints.within(style.problem, dispatch) for dispatch in found]

    def _solve(self, problem: Problem, dispatch: Dispatch | None) -> BatchPolicy:
        """A schedule counts on no later transfers. Nor does HEUR1, so it chooses the shipments."""
        policy = self._style.policy
        if self._request.whole_season and policy != "periodic":
            policy = "heur1"
        return solve_dispatched(problem, policy, dispatch)

    def own_plans(self) -> list[Menu]:
        """The policy's plans react to sales, which no schedule does, and so may earn more."""
        request, charge = self._request, self._leftover_charge
        if not (request.own_plans and request.whole_season) or self._style.constraints.rejected:
            return []
        if request.charges is None:
            return [Menu.of_plan(request.alone, 0.0)]
        if charge and Measure.SELL_THROUGH in request.measures:
            charged = Commitment(leftover_charge=charge, for_target=True)
            return [Menu.of_plan(plan_alone(self._style, charged), charge)]
        return []


def _pool_tops(style: Style, alone: Unbudgeted) -> Floats:
    """The policy's own first price for each stock: the highest among the stores that sell it."""
    place = {alone.store_ids[store]: at for at, store in enumerate(alone.holders)}
    sells = [bool(np.any(store.arrival_rate)) for store in style.problem.stores]
    pools = [place[store.fulfilled_from or store.id] for store in style.problem.stores]
    tops = np.zeros(len(place))
    np.maximum.at(tops, pools, alone.prices * sells)
    return tops

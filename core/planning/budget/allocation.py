"""Sharing budgets and targets out among styles, so that spend goes where it earns most.

1. Each style is planned alone. If those plans keep every limit, they stand.
2. The styles under a limit that is broken, and those in groups, offer menus of what they could do.
3. The limits are priced, and the styles offer better menus for those prices.
4. An integer program takes one option for each store or zone, and each style is committed to it.

docs/methods/budgets.md has the reasons and the approximations.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np

from core.arrays import Floats
from core.model.decision import SizeShipment
from core.model.problem import Commitment
from core.planning.budget.costs import Cost, Curve, costs_of, curve_of
from core.planning.budget.limits import Limit, Measure
from core.planning.budget.menus import Menu
from core.planning.budget.offers import Request, offer
from core.planning.budget.program import ROUNDING, Solution, choose
from core.planning.budget.styles import Style, Unbudgeted, plan_alone
from core.planning.budget.table import Group, Table, Taken
from core.transfers.parcels import Dispatch
from core.tuning import BUDGET

Asked = TypeVar("Asked")
Answer = TypeVar("Answer")


class Workers(Protocol):
    def __call__(
        self,
        work: Callable[[Sequence[Style], Asked], Answer],
        jobs: Mapping[Group, Asked],
        description: str,
    ) -> Mapping[Group, Answer]:
        """`work` on each group's styles, in the order of `jobs`. A group that fails is left out."""
        ...


@dataclass(frozen=True)
class Allocation:
    commitments: dict[str, Commitment] = field(default_factory=dict)
    """For the styles whose own plans do not stand."""
    dispatches: dict[str, Dispatch] = field(default_factory=dict)
    """For every style that shares parcels, if any has withdrawn from one."""
    costs: dict[Limit, Cost] = field(default_factory=dict)
    """For the limits that were priced."""
    value: float = 0.0
    bound: float = 0.0
    """The value of the options taken, and the most that any on the same menus could come to."""
    curve: Curve | None = None


def plan_each_alone(styles: Sequence[str], workers: Workers) -> dict[str, Unbudgeted]:
    found = workers(_alone, {(style,): None for style in styles}, "Planning without the budget")
    return {group[0]: plan for group, plan in found.items()}


def _alone(styles: Sequence[Style], _: None) -> Unbudgeted:
    return plan_alone(styles[0])


def used_alone(limit: Limit, alone: Mapping[str, Unbudgeted]) -> tuple[float, float]:
    """What the styles' own plans use of a limit, in the busiest store if it has one for each; and
    the most that it allows.
    """
    plans = [plan for plan in alone.values() if limit.covers(plan.category)]
    most = limit.most(plan.supply for plan in plans)
    if limit.measure is not Measure.MAX_PRICE_CHANGES:
        return sum(float(plan.use[:, limit.measure].sum()) for plan in plans), most
    changes = Counter[str]()
    for plan in plans:
        changes.update(dict(zip(plan.store_ids, plan.use[:, limit.measure].tolist(), strict=True)))
    return max(changes.values(), default=0), most


def broken_alone(limits: Sequence[Limit], alone: Mapping[str, Unbudgeted]) -> set[Limit]:
    return {limit for limit in limits if np.subtract(*used_alone(limit, alone)) > ROUNDING}


def allocate(
    alone: Mapping[str, Unbudgeted],
    limits: Sequence[Limit],
    binding: Collection[Limit],
    groups: Mapping[str, Sequence[str]],
    workers: Workers,
    *,
    own_plans: bool = True,
) -> Allocation:
    """Choose afresh for the styles under the `binding` limits, and for `groups`, given by name.

    The other `limits` are kept too wherever that takes no wider or stricter a choice. A caller
    must check the rest, and call again with any that the allocation breaks.
    """
    members = {name: tuple(s for s in group if s in alone) for name, group in groups.items()}
    name_of = {s: name for name, group in members.items() if len(group) > 1 for s in group}
    limits = _kept(alone, limits, binding, name_of)
    measures = {
        style: frozenset(limit.measure for limit in limits if limit.covers(plan.category))
        for style, plan in alone.items()
    }
    free = [style for style in alone if measures[style] or style in name_of]
    pairs = sum(len(alone[style].store_ids) for style in free)
    is_small = pairs <= BUDGET.breadth
    requests = {
        group: [Request(alone[style], measures[style], pairs, own_plans) for style in group]
        for group in (members[name_of[s]] if s in name_of else (s,) for s in free)
    }
    menus = dict(workers(offer, requests, "Listing prices for the budget")) if free else {}
    if not menus:
        return Allocation()

    for _ in range(BUDGET.small_rounds if is_small else BUDGET.rounds):
        table = Table(menus, alone, limits)
        solution = choose(table.choices, table.most, table.penalty, whole=is_small)
        again = _asked_again(table, solution, requests, menus)
        more = workers(offer, again, "Fitting transfers to the budget")
        if not any(more.values()):
            break
        menus = {group: [*offered, *more.get(group, ())] for group, offered in menus.items()}
    table = Table(menus, alone, limits)
    solution = choose(table.choices, table.most, table.penalty)

    taken, commitments = list(table.taken(solution.selection)), {}
    for each in taken:
        own = alone[each.style]
        for_target = table.charges(solution.prices, each.style, own.category)[1] > 0
        for_target &= Measure.SELL_THROUGH in measures[each.style]
        if commitment := _commitment(each, own, name_of.get(each.style), for_target):
            commitments[each.style] = commitment
    highest = max(alone[style].highest_price for style in free)
    return Allocation(
        commitments,
        _reshared(alone, {each.style: each.dispatch for each in taken}),
        costs_of(table, solution),
        float(table.choices.value[solution.selection].sum()),
        solution.bound,
        curve_of(table, solution, highest) if limits else None,
    )


def _kept(
    alone: Mapping[str, Unbudgeted],
    limits: Sequence[Limit],
    binding: Collection[Limit],
    grouped: Collection[str],
) -> list[Limit]:
    """The binding limits, and those on styles that the binding ones leave as free to choose."""

    def is_free(style: str, for_the_season: bool) -> bool:
        over = [limit for limit in binding if limit.covers(alone[style].category)]
        if for_the_season:
            return any(limit.measure.is_seasonal for limit in over)
        return bool(over) or style in grouped

    def is_kept(limit: Limit) -> bool:
        styles = [style for style, plan in alone.items() if limit.covers(plan.category)]
        return bool(styles) and all(is_free(s, limit.measure.is_seasonal) for s in styles)

    return [limit for limit in limits if is_kept(limit)]


def _asked_again(
    table: Table,
    solution: Solution,
    requests: Mapping[Group, Sequence[Request]],
    menus: Mapping[Group, Sequence[Menu]],
) -> dict[Group, list[Request]]:
    """Shipments are sought for each store's mean price. A small chain can afford to try several."""
    selections = [table.best_priced(solution.prices)]
    if any(asked[0].runners_up for asked in requests.values()):
        selections += [table.best_priced(solution.prices * each) for each in BUDGET.other_guesses]
        selections += [table.choices.holding, solution.selection]
    guesses: dict[str, list[Floats]] = defaultdict(list)
    for taken in (taken for selection in selections for taken in table.taken(selection)):
        if taken.menu.leftover_charge is None:
            paths = np.array(taken.paths())
            guesses[taken.style].append(np.where(np.ptp(paths, axis=1), paths.mean(1), paths[:, 0]))
    again = {}
    for group, offered in menus.items():
        together = np.hstack([guesses[style] for style in group])
        distinct = np.sort(np.unique(together, axis=0, return_index=True)[1])
        priced = [menu for menu in offered[1:] if menu.leftover_charge is None]
        again[group] = [
            request._replace(
                charges=table.charges(solution.prices, style, request.alone.category),
                guesses=[guesses[style][at] for at in distinct],
                offered=[menu.dispatches[member] for menu in priced],
            )
            for member, (style, request) in enumerate(zip(group, requests[group], strict=True))
        ]
    return again


def _commitment(
    taken: Taken, own: Unbudgeted, group: str | None, for_target: bool
) -> Commitment | None:
    """None if it comes to the style's own plan."""
    unbudgeted = {
        own.store_ids[store]: float(own.prices[store])
        for store, price in taken.rows[["store", "price"]].tolist()
        if price != own.prices[store]
    }
    if (charge := taken.menu.leftover_charge) is not None:
        charged = Commitment(leftover_charge=charge, for_target=True, unbudgeted_prices=unbudgeted)
        return charged if charge else None
    paths, shipments = taken.paths(), taken.dispatch.shipments
    if not (unbudgeted or group or len(paths[0]) > 1) and shipments == own.dispatch.shipments:
        return None
    return Commitment(
        prices=paths,
        shipments=list(shipments),
        shipment_gains=taken.dispatch.gains,
        overridden=own.overridden,
        for_target=for_target,
        group=group,
        unbudgeted_prices=unbudgeted,
    )


def _reshared(
    alone: Mapping[str, Unbudgeted], taken: Mapping[str, Dispatch]
) -> dict[str, Dispatch]:
    """The styles that stay in a parcel pay, by units, the shares of those that have left it."""

    def lines(
        style: str, dispatch: Dispatch
    ) -> Iterator[tuple[tuple[str, str], SizeShipment, float]]:
        ids = [alone[style].store_ids[store] for store in alone[style].holders]
        for each, cost in zip(dispatch.shipments, dispatch.parcel_costs, strict=True):
            yield (ids[each.source], ids[each.destination]), each, cost

    now = {s: taken.get(s, plan.dispatch) for s, plan in alone.items() if plan.shares_parcels}
    if all(dispatch.shipments == alone[s].dispatch.shipments for s, dispatch in now.items()):
        return {}
    unpaid, units = defaultdict[tuple[str, str], float](float), Counter[tuple[str, str]]()
    for style, dispatch in now.items():
        kept = set(dispatch.shipments)
        for route, each, cost in lines(style, alone[style].dispatch):
            units[route] += each.units * (each in kept)
            unpaid[route] += cost * (each not in kept)
    return {
        style: replace(
            dispatch,
            parcel_costs=[
                cost + unpaid[route] * each.units / units[route]
                for route, each, cost in lines(style, dispatch)
            ],
        )
        for style, dispatch in now.items()
    }

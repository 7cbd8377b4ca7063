"""Any policy, kept to what a budget has settled for its style: see `Commitment`.

Overrides, holds and the rules still come first. A store that may not take its settled price holds.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from core.arrays import Floats, Ints
from core.model.clashes import shortfall_note
from core.model.decision import (
    Decisions,
    Shipment,
    SizeShipment,
    shared_by_units,
    summed_over_sizes,
)
from core.model.free_prices import price_grid
from core.model.moves import allowed_moves
from core.model.policy import BatchPolicy
from core.model.price_states import BARRED
from core.model.problem import Commitment, Delivery, Problem
from core.model.sizes import SizedStock, key_sizes
from core.model.state import ChainState
from core.policies.target import Factory, PenalisedPolicy, meet_target, without_target
from core.simulation.simulator import simulate
from core.simulation.worlds import Projection
from core.transfers.parcels import Dispatch
from core.tuning import BUDGET, TARGET

Solver = Callable[[Problem, Dispatch | None], BatchPolicy]

_ROUNDING = 1e-4  # in units


class ScheduledPolicy(BatchPolicy):
    """It charges `prices`, [reviews, stores], whatever sells, and moves nothing."""

    def __init__(self, problem: Problem, prices: Floats) -> None:
        super().__init__(problem)
        self.prices = prices

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        paths, row = len(state.stock), Shipment if state.sized is None else SizeShipment
        prices = np.tile(self.prices[state.review], (paths, 1))
        none = np.zeros((paths, 0, len(row._fields)), np.int64)
        return Decisions(state.stock, prices, (prices + self.problem.salvage) / 2, none)


class CommittedPolicy(ScheduledPolicy):
    """It makes the dispatch's shipments, which leave `stock`, and charges `prices`. If those are
    for the first review alone, `solve`'s policy decides the later ones.
    """

    def __init__(
        self, problem: Problem, prices: Floats, dispatch: Dispatch, stock: Ints, solve: Solver
    ) -> None:
        super().__init__(problem, prices)
        self._dispatch, self._stock, self._solve = dispatch, stock, solve
        self.is_scheduled = len(prices) == len(problem.periods)
        if not self.is_scheduled:
            self.notes += self.later.notes
        elif len(prices) > 1:
            self.notes.append(
                "The budget sets its prices to the season's end. Its value counts on no reaction "
                "to sales and no later transfers, though each later run may make both."
            )

    @cached_property
    def later(self) -> BatchPolicy:
        """A plain policy's tables reach only the stock that it was solved for."""
        if not self.problem.is_plain:
            return self._solve(self.problem, self._dispatch)
        stocks = zip(self.problem.stores, self._stock.tolist(), strict=True)
        stores = [store.model_copy(update={"stock": units}) for store, units in stocks]
        return self._solve(self.problem.model_copy(update={"stores": stores}), None)

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        if state.review and not self.is_scheduled:
            return self.later.act(state, quick=quick)
        made, paths = super().act(state), np.zeros(len(state.stock), np.int64)
        if state.review:
            return made
        if not self.problem.is_plain:
            return self.later.opening.take(paths)._replace(prices=made.prices)
        rows = np.array(self._dispatch.shipments, np.int64).reshape(1, -1, 4)[paths, :, :3]
        worth = made.unit_values if self.is_scheduled else self.later.opening.unit_values[paths]
        return Decisions(self._stock[None][paths], made.prices, worth, rows)

    def exact_value(self) -> float | None:
        problem = self.problem
        if not (self.is_scheduled and problem.is_plain):
            return None
        season = simulate(self, Projection(problem))
        value = (season.prices * season.units).sum() + problem.salvage * season.left.sum()
        return float(value - fees_of(problem, self.prices).sum() - cost_of(problem, self._dispatch))

    def shipment_gains(self) -> list[float] | None:
        return self._dispatch.gains if self.problem.is_plain else self.later.shipment_gains()

    def parcel_costs(self) -> Floats | None:
        return None if self.problem.is_plain else self.later.parcel_costs()


def committed_policy(problem: Problem, dispatch: Dispatch | None, solve: Solver) -> BatchPolicy:
    """`solve`'s policy within the problem's commitment, and then its own sell-through target."""
    commitment, most = problem.commitment, problem.rules.max_leftover
    assert commitment is not None

    def solve_freely(restated: Problem, given: Dispatch | None = dispatch) -> BatchPolicy:
        return solve(without_target(restated).model_copy(update={"commitment": None}), given)

    factory: Factory
    if commitment.prices is None:
        factory = partial(PenalisedPolicy, factory=solve_freely, penalty=commitment.leftover_charge)
    else:
        problem = on_a_ladder(problem)
        factory = _keeping_prices(problem, commitment, dispatch, solve_freely)
    if most is None:
        return factory(problem)
    if commitment.prices is None or len(commitment.prices[0]) < len(problem.periods):
        return meet_target(problem, factory, most)
    policy = PenalisedPolicy(problem, factory, 0.0)  # a schedule leaves nothing for one to change
    if (left := float(policy.projection.left.sum())) > max(most, TARGET.least_target) + _ROUNDING:
        policy.missed_with = left
        policy.notes.append(shortfall_note(problem, left))
    return policy


def _keeping_prices(
    problem: Problem, commitment: Commitment, dispatch: Dispatch | None, solve: Solver
) -> Factory:
    """A `dispatch` outranks the shipments that were settled. So does a change to a first price,
    for which they are chosen afresh.
    """
    assert commitment.prices is not None
    settled = np.array(commitment.prices).T
    for at in commitment.overridden:
        if problem.stores[at].fixed_price is None:
            settled[:, at] = problem.stores[at].price
    if dispatch is None:
        shipments = [SizeShipment(*row) for row in commitment.shipments]
        dispatch = own_dispatch(problem, shipments, commitment.shipment_gains)
        first = _allowed(after_shipping(problem, dispatch), settled[:1])[0]
        if first.tolist() != [path[0] for path in commitment.prices]:
            dispatch = dispatch_at(problem, first, solve)
    shipped = after_shipping(problem, dispatch)
    prices, stock = _allowed(shipped, settled), shipped.opening_stock()
    return partial(CommittedPolicy, prices=prices, dispatch=dispatch, stock=stock, solve=solve)


def _allowed(shipped: Problem, settled: Floats) -> Floats:
    """The `settled` prices, [reviews, stores], with a hold wherever one is not allowed."""
    moves, prices = allowed_moves(shipped), np.empty_like(settled)
    state, stores = moves.start, np.arange(len(moves.start))
    enough = SizedStock.opening(shipped).supply()[0].sum(axis=1) >= moves.least_stock
    for zone in moves.zones:
        enough[zone.stores] = enough[zone.stores].any()
    for review, wanted in enumerate(settled):
        options = moves.options(review, state)
        fits = (moves.table.prices == wanted[:, None]) & (options != BARRED) & enough[:, None]
        state = options[stores, np.where(fits.any(axis=1), fits.argmax(1), state % moves.levels)]
        prices[review] = moves.price_in(state)
    return prices


def on_a_ladder(problem: Problem) -> Problem:
    """A budget chooses among rungs, so free prices are given a fine ladder."""
    if problem.ladder is not None:
        return problem
    ends = price_grid(problem, 2)
    ladder = np.geomspace(ends.max(), ends.min(), BUDGET.free_price_rungs)
    return problem.model_copy(update={"ladder": ladder.tolist()})


def own_dispatch(
    problem: Problem, shipments: list[SizeShipment], gains: Sequence[float]
) -> Dispatch:
    """For a style that shares no parcels."""
    parcels = [problem.rules.shipment_cost] * len(summed_over_sizes(shipments))
    return Dispatch(shipments, shared_by_units(parcels, shipments), gains=list(gains))


def dispatch_at(
    problem: Problem, prices: Floats, solve: Solver, shared: Dispatch | None = None
) -> Dispatch:
    """The policy's first shipments if it must open with `prices`, [stores]. A style with a part in
    `shared` parcels can only withdraw, from those that no longer repay its share.
    """
    fixed = zip(problem.stores, prices.tolist(), strict=True)
    stores = [store.model_copy(update={"fixed_price": price}) for store, price in fixed]
    policy = solve(problem.model_copy(update={"stores": stores}), shared)
    made = policy.opening.first()
    shipments = made.size_shipments or [SizeShipment(*each, 0) for each in made.shipments]
    by_route = policy.shipment_gains()
    gains = [] if by_route is None else shared_by_units(by_route, shipments)
    if shared is None:
        return own_dispatch(problem, shipments, gains)
    costs = dict(zip(shared.shipments, shared.parcel_costs, strict=True))
    net: dict[tuple[int, int], float] = {}
    for each, gain in zip(shipments, gains, strict=True):
        net[each[:2]] = net.get(each[:2], 0.0) + gain - costs[each]
    kept = {each: gain for each, gain in zip(shipments, gains, strict=True) if net[each[:2]] > 0}
    return Dispatch(list(kept), [costs[each] for each in kept], shared.later, list(kept.values()))


def after_shipping(problem: Problem, dispatch: Dispatch) -> Problem:
    """The problem with the shipments made: arrived if it is plain, and otherwise on their way."""
    on_hand, due = problem.opening_stock_by_size(), [list(s.deliveries) for s in problem.stores]
    is_plain, stores = problem.is_plain, list(problem.stores)
    for source, destination, units, size in dispatch.shipments:
        on_hand[source, size] -= units
        if is_plain:
            on_hand[destination, size] += units
        else:
            label = problem.sizes[size] if problem.sizes else None
            time = problem.rules.transfer_time
            due[destination].append(Delivery(time=time, units=units, size=label))
    for at in {at for each in dispatch.shipments for at in each[:2]}:
        by_size = on_hand[at].tolist() if problem.sizes else None
        changes = {"stock": int(on_hand[at].sum()), "stock_by_size": by_size, "deliveries": due[at]}
        stores[at] = stores[at].model_copy(update=changes)
    key = problem.sizes and [problem.sizes[at] for at in key_sizes(problem)]
    return problem.model_copy(update={"stores": stores, "key_sizes": key})


def fees_of(problem: Problem, prices: Floats) -> Floats:
    """What the changes in `prices`, [reviews, stores], cost each store."""
    changes = np.diff(prices, axis=0, prepend=problem.opening_prices()[None]) != 0
    return np.asarray(problem.rules.price_change_cost * changes.sum(axis=0), np.float64)


def cost_of(problem: Problem, dispatch: Dispatch) -> float:
    moved = sum(shipment.units for shipment in dispatch.shipments)
    return problem.transfer_cost * moved + sum(dispatch.parcel_costs)

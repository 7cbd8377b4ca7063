"""The optimal policy for one store or two: the yardstick for the policies that scale."""

import numpy as np

from core.arrays import Floats, Ints
from core.errors import SellthroughError
from core.model.decision import Action, Decision, Prices, Shipment, Stock
from core.model.free_prices import is_continuous, price_grid
from core.model.moves import allowed_moves, no_price_state
from core.model.network import network_of
from core.model.problem import Problem
from core.policies.history import Counts, Gaps, Situation
from core.policies.periodic import PeriodicPolicy
from core.policies.two_stores import TwoStores

# About 800 MB, and under a minute.
_MOST_CELLS = 100_000_000
_WORKING_TABLES = 4
_MOST_WORK = 5e10
_WORK_A_FREE_PRICE = 150
_COARSER_GRIDS = (120, 60)
_TIE = 1e-10


def exact_policy(problem: Problem) -> "PeriodicPolicy | TwoStorePolicy":
    stores = len(problem.stores)
    if stores > 2:
        raise _too_large(f"it has {stores} stores, and the program solves one or two")
    if stores == 2:
        return TwoStorePolicy(problem)
    policy = PeriodicPolicy(problem)
    if not policy.grid.is_exact:
        raise _too_large(f"{problem.stores[0].stock:,} units are too many to value one by one")
    return policy


class TwoStorePolicy:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._program = program = _affordable_program(problem)
        self.opening_state = program.moves.start
        self.notes = list(program.moves.notes)
        self._free_prices: list[Floats] | None = None
        if is_continuous(problem):
            self._after, self._free_prices = program.solve_with_free_prices()
        else:
            self._after = program.solve_on_ladder()
            if problem.ladder is None:
                self.notes.append(f"Prices are the best on a grid of {program.moves.levels - 1}.")

    def exact_value(self) -> float:
        stock = self.problem.opening_stock()
        action = self.act(0, stock[None], self.opening_state[None])
        return float(self._after[0][*action.state[0], *action.stock[0]] - action.costs.sum())

    def decide(
        self,
        review: int,
        stock: Stock,
        prices: Prices | None = None,
        markdowns_taken: Counts | None = None,
        reviews_since_markdown: Gaps | None = None,
    ) -> Decision:
        """The last two arguments matter only under `max_markdowns` and `min_reviews_between`."""
        now = Situation.checked(
            self.problem, review, stock, prices, markdowns_taken, reviews_since_markdown
        )
        program, policy = self._program, self
        state = self.opening_state if self._free_prices else now.state_in(program.moves)
        covered = (program.network.within_reach(now.stock) < program.sizes).all()
        if state is None or not covered or now.stock.sum() > self.problem.opening_stock().sum():
            policy = TwoStorePolicy(now.rest_of_season())
            review, state = 0, policy.opening_state
        action = policy.act(review, now.stock[None], state[None])
        sent = int(now.stock[0] - action.stock[0, 0])
        shipments = [Shipment(int(sent < 0), int(sent > 0), abs(sent))] if sent else []
        return Decision(action.stock[0].tolist(), action.prices[0].tolist(), shipments)

    def act(self, review: int, stock: Ints, state: Ints, *, rough: bool = False) -> Action:
        moves, after = self._program.moves, self._after[review]
        kept, following, fees = np.empty_like(stock), np.empty_like(stock), np.empty(stock.shape)
        pairs, pair_of = np.unique(state, axis=0, return_inverse=True)
        for number, pair in enumerate(pairs):
            paths = pair_of == number
            options, option_fees = self._program.price_moves(review, pair)
            values = after[*options.T] - option_fees.sum(axis=1)[:, None, None]
            kept[paths] = self._best_split(values.max(axis=0), stock[paths])
            best = values[:, *kept[paths].T].argmax(axis=0)
            following[paths], fees[paths] = options[best], option_fees[best]

        if self._free_prices:
            prices = self._free_prices[review][:, *kept.T].T
        else:
            prices = moves.price_in(following)
        costs = fees + self.problem.transfer_cost * np.maximum(kept - stock, 0)
        costs += moves.override_fees * (review == 0)
        one_fewer = np.maximum(kept - np.eye(2, dtype=np.int64)[:, None], 0)
        unit_values = (
            after[*following.T, *kept.T] - after[*following.T, *one_fewer.T.swapaxes(1, 2)]
        )
        return Action(kept, following, prices, costs, unit_values.T)

    def _best_split(self, values: Floats, stock: Ints) -> Ints:
        """Each path's stock after its best transfer. Of equal ones, the smallest is taken."""
        best, most = stock.copy(), values[*stock.T]
        tie = _TIE * np.abs(most)
        for sent in self._program.transfers()[1:]:
            split = stock + np.array([-sent, sent])
            paths = np.flatnonzero((split >= 0).all(axis=1))
            worth = values[*split[paths].T] - self.problem.transfer_cost * abs(sent)
            better = worth > most[paths] + tie[paths]
            best[paths[better]], most[paths[better]] = split[paths[better]], worth[better]
        return best


def _affordable_program(problem: Problem) -> TwoStores:
    """Where a grid stands in for free prices, it is the finest that the limits allow."""
    free = is_continuous(problem)
    coarser = list(_COARSER_GRIDS) if problem.ladder is None and not free else []
    moves = no_price_state(problem) if free else allowed_moves(problem)
    while True:
        program = TwoStores(problem, moves, network_of(problem))
        first, second = program.sizes.tolist()
        reviews = len(problem.periods)
        states = reviews * moves.states**2 * first * second
        each = (
            _WORK_A_FREE_PRICE * max(first, second) if free else moves.levels + (first + second) / 8
        )
        cells = states + _WORKING_TABLES * max(states // reviews, max(first, second) ** 2)
        if cells <= _MOST_CELLS and states * each <= _MOST_WORK:
            return program
        if not coarser:
            raise _too_large(
                f"{problem.opening_stock().sum():,} units over {reviews} reviews make "
                f"{states:,} states of stock and price"
            )
        moves = allowed_moves(problem, price_grid(problem, coarser.pop(0)))


def _too_large(reason: str) -> SellthroughError:
    return SellthroughError(
        f'This problem is too large for the policy "exact": {reason}. Use "lookahead" or "heur1".'
    )

"""The optimal policy for one store or two: the yardstick for the policies that scale."""

import numpy as np

from core.arrays import Floats, Ints
from core.errors import SellthroughError
from core.model.decision import Decisions
from core.model.free_prices import is_continuous, price_grid
from core.model.moves import allowed_moves, no_price_state
from core.model.network import network_of
from core.model.policy import BatchPolicy
from core.model.price_notes import price_notes
from core.model.problem import Problem
from core.model.state import ChainState
from core.policies.periodic import PeriodicPolicy
from core.policies.two_stores import TwoStores
from core.transfers.shipments import shipments_between
from core.tuning import EXACT, ExactLimits

_TIE = 1e-10


def exact_policy(problem: Problem) -> BatchPolicy:
    """Raises SellthroughError at once for a problem that is too large."""
    stores = len(problem.stores)
    if stores > 2:
        raise _too_large(f"it has {stores} stores, and the program solves one or two")
    if stores == 2:
        return TwoStorePolicy(problem)
    policy = PeriodicPolicy(problem)
    if not policy.grid.is_exact:
        raise _too_large(f"{problem.stores[0].stock:,} units are too many to value one by one")
    return policy


class TwoStorePolicy(BatchPolicy):
    def __init__(self, problem: Problem, limits: ExactLimits = EXACT) -> None:
        super().__init__(problem)
        self._program = program = _affordable_program(problem, limits)
        self.notes += price_notes(problem, program.moves)
        self._free_prices: list[Floats] | None = None
        if is_continuous(problem):
            self._after, self._free_prices = program.solve_with_free_prices()
        else:
            self._after = program.solve_on_ladder()
            if problem.ladder is None:
                self.notes.append(f"Prices are the best on a grid of {program.moves.levels - 1}.")

    def exact_value(self) -> float:
        state, made = ChainState.opening(self.problem), self.opening
        following = self.price_state(state.after(made.prices, made.stock))[0]
        value = self._after[0][*following, *made.stock[0]] - state.costs(self.problem, made).sum()
        return float(value)

    def price_state(self, state: ChainState) -> Ints:
        return self._program.moves.price_state(state)

    def covers(self, state: ChainState) -> bool:
        program, stock = self._program, state.stock[0]
        fits = (program.network.within_reach(stock) < program.sizes).all()
        fits &= stock.sum() <= self.problem.opening_stock().sum()
        if not (fits and program.moves.can_reach(self.problem, state)):
            return False
        return program.can_reach(state.review, self.price_state(state)[0])

    def shipment_gains(self) -> list[float]:
        stock, made = self.problem.opening_stock(), self.opening.first()
        values = self._program.price_moves(0, self._program.moves.start, self._after[0])[1].max(0)
        gain = values[*made.stock] - values[*stock]
        return [float(gain - self.problem.transfer_cost * each.units) for each in made.shipments]

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        review, stock, program = state.review, state.stock, self._program
        after, kept, following = self._after[review], np.empty_like(stock), np.empty_like(stock)
        pairs, pair_of = np.unique(self.price_state(state), axis=0, return_inverse=True)
        for number, pair in enumerate(pairs):
            paths = pair_of == number
            options, values = program.price_moves(review, pair, after)
            kept[paths] = self._best_split(values.max(axis=0), stock[paths])
            values, changes = values[:, *kept[paths].T], (options - pair) % program.moves.levels > 0
            tie = 1e-13 * (1 + np.abs(values.max(axis=0)))  # of equal prices, today's is taken
            following[paths] = options[(values - tie * changes.sum(axis=1)[:, None]).argmax(axis=0)]

        prices = program.moves.price_in(following)
        if free := self._free_prices:
            prices = state.held_where_empty(self.problem, free[review][:, *kept.T].T, kept)
        one_fewer = np.maximum(kept - np.eye(2, dtype=np.int64)[:, None], 0).T.swapaxes(1, 2)
        slopes = after[*following.T, *kept.T] - after[*following.T, *one_fewer]
        return Decisions(kept, prices, slopes.T, shipments_between(program.network, stock, kept))

    def _best_split(self, values: Floats, stock: Ints) -> Ints:
        """Each path's stock after its best transfer. Of equal ones, the smallest is taken."""
        best, most = stock.copy(), values[*stock.T]
        tie = _TIE * np.abs(most)
        for sent in self._program.transfers():
            split = stock + np.array([-sent, sent])
            paths = np.flatnonzero((split >= 0).all(axis=1))
            worth = values[*split[paths].T] - self.problem.transfer_cost * abs(sent)
            better = worth > most[paths] + tie[paths]
            best[paths[better]], most[paths[better]] = split[paths[better]], worth[better]
        return best


def _affordable_program(problem: Problem, limits: ExactLimits) -> TwoStores:
    """Where a grid stands in for free prices, it is the finest that the limits allow."""
    free = is_continuous(problem)
    coarser = list(limits.coarser_grids) if problem.ladder is None and not free else []
    moves = no_price_state(problem) if free else allowed_moves(problem)
    while True:
        program = TwoStores(problem, moves, network_of(problem))
        first, second = program.sizes.tolist()
        reviews = len(problem.periods)
        states = reviews * moves.states**2 * first * second
        largest = max(first, second)
        each = moves.levels + (first + second) / 8
        each = limits.steps_a_free_price * largest if free else each
        cells = states + 4 * max(states // reviews, largest**2)  # with four working tables
        if cells <= limits.most_cells and states * each <= limits.most_steps:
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

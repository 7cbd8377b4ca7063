"""A plain problem's policy, where the first review's shipments have already been settled."""

import numpy as np

from core.arrays import Ints
from core.model.decision import Decisions
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.model.state import ChainState
from core.policies.target import Factory
from core.transfers.parcels import Dispatch


def stock_after(problem: Problem, dispatch: Dispatch) -> Ints:
    """[stores]"""
    stock = problem.opening_stock()
    for source, destination, units, _ in dispatch.shipments:
        stock[source] -= units
        stock[destination] += units
    return stock


class GivenMoves(BatchPolicy):
    """It makes the dispatch's shipments, which leave `stock`, and prices that stock where it then
    stands. Later reviews are decided by `factory`'s policy, transfers and all.
    """

    def __init__(self, problem: Problem, factory: Factory, dispatch: Dispatch, stock: Ints) -> None:
        super().__init__(problem)
        stores = [
            store.model_copy(update={"stock": units})
            for store, units in zip(problem.stores, stock.tolist(), strict=True)
        ]
        moved = problem.model_copy(update={"stores": stores})
        no_transfers = problem.rules.model_copy(update={"transfers": False})
        in_place = factory(moved.model_copy(update={"rules": no_transfers}))
        rows = np.array([shipment[:3] for shipment in dispatch.shipments], np.int64)
        self._first = in_place.opening._replace(shipments=rows.reshape(1, -1, 3))
        self._later, self._gains = factory(moved), dispatch.gains
        self.notes += self._later.notes

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        if state.review == 0:
            return self._first.take(np.zeros(len(state.stock), np.int64))
        return self._later.act(state, quick=quick)

    def price_state(self, state: ChainState) -> Ints:
        return self._later.price_state(state)

    def shipment_gains(self) -> list[float]:
        return self._gains

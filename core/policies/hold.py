"""The yardstick for every plan: keep the prices, and move nothing."""

import numpy as np
from scipy.special import gammainc

from core.arrays import Floats
from core.model.decision import Decisions, Shipment, SizeShipment
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.model.state import ChainState
from core.store.poisson import mean_demand


class HoldPolicy(BatchPolicy):
    """`prices`, [stores], are today's, or the first where a store has none."""

    def __init__(self, problem: Problem, prices: Floats) -> None:
        super().__init__(problem)
        means = mean_demand(problem.shoppers(), problem.shapes(), problem.scales(), prices[:, None])
        self.prices = prices
        self.buyers_left = means[:, ::-1, 0].cumsum(axis=1)[:, ::-1].T  # [reviews, stores]

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        stock, salvage = state.stock, self.problem.salvage
        sells_out = gammainc(np.maximum(stock, 1), self.buyers_left[state.review])
        row = Shipment if self.problem.is_plain else SizeShipment
        return Decisions(
            stock=stock,
            prices=np.tile(self.prices, (len(stock), 1)),
            unit_values=salvage + (self.prices - salvage) * sells_out,
            shipments=np.zeros((len(stock), 0, len(row._fields)), np.int64),
        )

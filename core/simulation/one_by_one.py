"""A user's own policy, which has only `problem` and `decide`, made to act on many paths."""

import inspect
from typing import Any

import numpy as np

from core.arrays import Ints
from core.errors import SellthroughError
from core.model.decision import Decision, Decisions
from core.model.policy import BatchPolicy, Policy
from core.model.price_states import counts_markdowns
from core.model.problem import NEVER
from core.model.state import ChainState


def batched(policy: Policy) -> BatchPolicy:
    return policy if isinstance(policy, BatchPolicy) else OneByOne(policy)


class OneByOne(BatchPolicy):
    """Asks `decide` once for each distinct state."""

    def __init__(self, policy: Policy) -> None:
        super().__init__(policy.problem)
        self._policy = policy
        # The manual allows two forms of `decide`: with the markdown history, and without.
        takes_history = "markdowns_taken" in inspect.signature(policy.decide).parameters
        self._tells_history = takes_history and counts_markdowns(self.problem)

    def price_state(self, state: ChainState) -> Ints:
        if not self._tells_history:
            none = np.zeros_like(state.stock)
            state = state._replace(markdowns_taken=none, reviews_since_markdown=none)
        return super().price_state(state)

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        keys = np.hstack([state.stock, self.price_state(state)])
        _, distinct, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        made = [self._ask(state, path) for path in distinct]
        return Decisions.of(made, self.problem.salvage).take(row)

    def _ask(self, state: ChainState, path: int) -> Decision:
        stock, history = state.stock[path].tolist(), dict[str, Any]()
        prices = [price if price >= 0 else None for price in state.prices[path].tolist()]
        if self._tells_history:
            since = state.reviews_since_markdown[path].tolist()
            history["reviews_since_markdown"] = [n if n < NEVER else None for n in since]
            history["markdowns_taken"] = state.markdowns_taken[path].tolist()
        made = self._policy.decide(state.review, list(stock), prices, **history)
        after = [int(units) for units in made.stock]
        if len(after) != len(stock) or sum(after) != sum(stock) or min(after) < 0:
            raise SellthroughError(
                f"At review {state.review} the policy turned a stock of {stock} into {after}. "
                "Transfers must keep the total, and leave no store below 0."
            )
        return Decision(after, [float(price) for price in made.prices])  # the stock sets the cost

"""Any policy, run on many paths at once."""

import inspect
from typing import Any

import numpy as np

from core.arrays import Ints
from core.errors import SellthroughError
from core.model.decision import Action, BatchPolicy, Decision, Policy, Prices, Stock
from core.model.price_states import SAME_PRICE

# A store's price (None before it has one), its markdowns so far, and the reviews since the last.
Memory = tuple[float | None, int, int | None]


def batched(policy: Policy) -> BatchPolicy:
    return policy if isinstance(policy, BatchPolicy) else OneByOne(policy)


class OneByOne:
    """Asks `decide` once for each distinct state. A state is the number of a store's memory."""

    def __init__(self, policy: Policy) -> None:
        self.problem, self._policy = policy.problem, policy
        rules = self.problem.rules
        self._counts = rules.max_markdowns is not None or (rules.min_reviews_between or 1) > 1
        self._counts &= "markdowns_taken" in inspect.signature(policy.decide).parameters
        self._numbers: dict[Memory, int] = {}
        self._memories: list[Memory] = []
        self.opening_state = self._numbered(
            [(s.price, s.markdowns_taken, s.reviews_since_markdown) for s in self.problem.stores]
        )

    def decide(self, review: int, stock: Stock, prices: Prices) -> Decision:
        return self._policy.decide(review, stock, prices)

    def act(self, review: int, stock: Ints, state: Ints, *, rough: bool = False) -> Action:
        distinct, row = np.unique(np.hstack([stock, state]), axis=0, return_inverse=True)
        answers = [self._ask(review, *np.split(both, 2)) for both in distinct]
        after, states, prices, changed = (
            np.array(part)[row] for part in zip(*answers, strict=True)
        )
        costs = self.problem.transfer_cost * np.maximum(after - stock, 0.0)
        costs += self.problem.rules.price_change_cost * changed
        return Action(after, states, prices, costs, (prices + self.problem.salvage) / 2)

    def _ask(
        self, review: int, stock: Ints, state: Ints
    ) -> tuple[Ints, Ints, list[float], list[bool]]:
        memories = [self._memories[number] for number in state]
        prices, taken, since = (list(part) for part in zip(*memories, strict=True))
        history: dict[str, Any] = {"markdowns_taken": taken, "reviews_since_markdown": since}
        decision = self._policy.decide(
            review, stock.tolist(), prices, **(history if self._counts else {})
        )
        after = np.array(decision.stock, dtype=np.int64)
        if after.shape != stock.shape or after.sum() != stock.sum() or after.min() < 0:
            raise SellthroughError(
                f"At review {review} the policy turned a stock of {stock.tolist()} into "
                f"{after.tolist()}. Transfers must keep the total, and leave no store below 0."
            )
        new = [float(price) for price in decision.prices]
        pairs = list(zip(memories, new, strict=True))
        changed = [
            old is not None and abs(now - old) > SAME_PRICE * old for (old, _, _), now in pairs
        ]
        return after, self._numbered([self._remember(*pair) for pair in pairs]), new, changed

    def _remember(self, memory: Memory, price: float) -> Memory:
        old, taken, since = memory
        if not self._counts:
            return price, 0, None
        if old is not None and price < old * (1 - SAME_PRICE):
            return price, taken + 1, 1
        return price, taken, None if since is None else since + 1

    def _numbered(self, memories: list[Memory]) -> Ints:
        for memory in memories:
            if memory not in self._numbers:
                self._numbers[memory] = len(self._memories)
                self._memories.append(memory)
        return np.array([self._numbers[memory] for memory in memories], dtype=np.int64)

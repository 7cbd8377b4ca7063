"""A store's price state, and the states that the rules let it move to.

A state is a price level and two counters, the markdowns left and the reviews to wait:

    state = (left * waits + wait) * levels + level

Level 0 is the store's own price where that is off the ladder. It can be held, never moved to.
A rule that is not set costs nothing, since its counter then has a single value.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from core.arrays import Flags, Floats, Ints
from core.model.problem import Problem

Successors = NDArray[np.int32]
BARRED = -1
SAME_PRICE = 1e-9


@dataclass(frozen=True)
class Counters:
    """The rules that have a memory, and where each store stands under them."""

    left: Ints | None
    """Markdowns still allowed, [stores]; None without a limit."""
    wait: Ints
    """Reviews that must pass before the next markdown, [stores]."""
    pause: int
    """The wait that follows a markdown."""
    lefts: int
    waits: int

    @classmethod
    def at_start(cls, problem: Problem, cut_by_override: Flags) -> "Counters":
        """An override that cuts a price counts as a markdown made just before the first review."""
        rules, reviews, stores = problem.rules, len(problem.periods), problem.stores
        between = rules.min_reviews_between or 1
        left, wait = None, np.zeros(len(stores), dtype=np.int64)
        if rules.max_markdowns is not None:
            taken = np.array([store.markdowns_taken for store in stores]) + cut_by_override
            left = np.clip(rules.max_markdowns - taken, 0, reviews)
        if between > 1:
            since = np.array([store.reviews_since_markdown or between for store in stores])
            wait = np.clip(between - np.where(cut_by_override, 0, since), 0, reviews)
        pause = min(between - 1, reviews)
        lefts = 1 if left is None else int(left.max()) + 1
        return cls(left, wait, pause, lefts, waits=max(pause, int(wait.max())) + 1)

    def index(self, left: Ints | None, wait: Ints) -> Ints:
        return wait if left is None else left * self.waits + wait

    def transitions(self) -> tuple[Ints, Ints]:
        """The next counter without a markdown and with one, which may be BARRED; [counters]."""
        left, wait = np.divmod(np.arange(self.lefts * self.waits), self.waits)
        left_after = left if self.left is None else left - 1
        after_cut = left_after * self.waits + self.pause
        return (
            left * self.waits + np.maximum(wait - 1, 0),
            np.where((wait == 0) & (left_after >= 0), after_cut, BARRED),
        )


def level_of(levels: Floats, prices: Floats) -> Ints:
    """Each store's rung at the given price, or 0 where it has none."""
    matches = np.abs(levels - prices[:, None]) <= SAME_PRICE * levels
    matches[:, 0] = False
    level: Ints = matches.argmax(axis=1)
    return level


def successors(problem: Problem, levels: Floats, counters: Counters) -> Successors:
    """The state after moving to each level, [2, stores, states, levels].

    The first table is for an ordinary review and the second for a frozen one.
    """
    stores, count = levels.shape
    holds = np.eye(count, dtype=np.bool_) & ~np.isnan(levels)[:, None, :]
    change = levels[:, None, :] / levels[:, :, None] - 1
    lawful = _lawful_changes(problem, change) & ~np.isnan(levels)[:, None, :]
    lawful[:, :, 0] = False

    after_hold, after_cut = counters.transitions()
    counter = np.where((change < 0)[:, None], after_cut[:, None, None], after_hold[:, None, None])
    state = np.where(counter == BARRED, BARRED, counter * count + np.arange(count))
    table = np.where(np.stack([lawful | holds, holds])[:, :, None], state, BARRED)
    return table.astype(np.int32).reshape(2, stores, -1, count)


def _lawful_changes(problem: Problem, change: Floats) -> Flags:
    """`change` is relative, and NaN from a store that has no price yet, which no rule binds."""
    rules = problem.rules
    broken = change > (0 if problem.markdown_only else np.inf)
    if rules.min_step_pct is not None:
        broken |= np.abs(change) < rules.min_step_pct / 100 - SAME_PRICE
    if rules.max_step_pct is not None:
        broken |= np.abs(change) > rules.max_step_pct / 100 + SAME_PRICE
    return ~broken

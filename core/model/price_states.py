"""A store's price state, and the states that the rules let it move to.

A state is a price level and two counters, the markdowns left and the reviews to wait:

    state = (left * waits + wait) * levels + level

Level 0 is the store's own price where that is off the ladder. It can be held, never moved to.
A rule that is not set costs nothing, since its counter then has a single value. Under a limit on
the first markdown, one more value of the counters stands for a store that has had none.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.arrays import Flags, Floats, Ints
from core.compiled import kernel
from core.model.problem import NEVER, SAME_PRICE, Problem, markdown_history

Successors = NDArray[np.int32]
BARRED = -1


class Counters(NamedTuple):
    """The rules that count markdowns or space them out, as one number: left * waits + wait."""

    allowance: Ints | None
    """[stores]: the `markdowns_taken` at which a store has none left; None without a limit."""
    spacing: int
    """The fewest reviews from one markdown to the next."""
    reviews: int
    cut_by_override: Flags
    """[stores]. Such a cut counts as a markdown made just before the first review."""
    tells_first: bool = False
    """Whether the number `before_first` is in use."""
    lefts: int = 1
    waits: int = 1
    """How many values each counter can take. Neither counts further than the season lasts."""

    @classmethod
    def opening(cls, problem: Problem, cut_by_override: Flags) -> tuple["Counters", Ints | int]:
        """The problem's counters, and each store's number at the first review."""
        most, reviews = problem.rules.max_markdowns, len(problem.periods)
        spacing = problem.rules.min_reviews_between or 1
        if not counts_markdowns(problem):
            return cls(None, spacing, reviews, cut_by_override), 0
        taken, since = markdown_history(problem)
        taken, since = taken + cut_by_override, since * ~cut_by_override
        allowance = None if most is None else np.minimum(most, taken + reviews)
        lefts = 1 if allowance is None else max((allowance - taken).max(), 0) + 1
        waits = 1 if spacing == 1 else min(spacing - min(since.min(), 1), reviews) + 1
        first = limits_first_markdown(problem)
        counters = cls(allowance, spacing, reviews, cut_by_override, first, int(lefts), int(waits))
        return counters, counters.number(0, taken, since)

    @property
    def before_first(self) -> int:
        """The number of a store that has had no markdown. It follows all the others."""
        return self.lefts * self.waits

    @property
    def is_idle(self) -> bool:
        """Whether no rule needs a counter, so that the number is always 0."""
        return self.allowance is None and self.spacing == 1 and not self.tells_first

    def number(self, review: int, taken: Ints, since: Ints) -> Ints | int:
        """From the markdowns taken and the reviews since the last, [..., stores]. It is BARRED
        where the history is beyond the counters' range.
        """
        if self.is_idle:
            return 0
        left = 0 if self.allowance is None else np.maximum(self.allowance - taken, 0)
        wait: Ints | int = 0
        if self.spacing > 1:
            longest = self.reviews - np.minimum(since + (self.cut_by_override - 1), review)
            wait = np.maximum(np.minimum(self.spacing - since, longest), 0)
        fits = (left < self.lefts) & (wait < self.waits)
        number = np.where(fits, left * self.waits + wait, BARRED)
        if self.tells_first:
            return np.where((taken == 0) & (since >= NEVER), self.before_first, number)
        return number

    def transitions(self) -> tuple[Ints, Ints]:
        """The next number without a markdown and with one, which may be BARRED; [numbers]."""
        if self.is_idle:
            return np.zeros(1, np.int64), np.zeros(1, np.int64)
        left, wait = np.divmod(np.arange(self.lefts * self.waits), self.waits)
        left_after = left if self.allowance is None else left - 1
        after_cut = left_after * self.waits + min(self.spacing - 1, self.reviews)
        hold = left * self.waits + np.maximum(wait - 1, 0)
        cut = np.where((wait == 0) & (left_after >= 0), after_cut, BARRED)
        if self.tells_first:  # such a store has the most markdowns left, and no wait
            return np.append(hold, self.before_first), np.append(cut, cut[-self.waits])
        return hold, cut


def counts_markdowns(problem: Problem) -> bool:
    """Whether a rule looks at the markdowns that a store has taken."""
    rules = problem.rules
    spaced = (rules.min_reviews_between or 1) > 1
    return rules.max_markdowns is not None or spaced or limits_first_markdown(problem)


def limits_first_markdown(problem: Problem) -> bool:
    return bool(problem.rules.min_first_markdown_pct or problem.rules.max_first_markdown_pct)


def most_counter_values(problem: Problem) -> int:
    """About how many price states each level has."""
    rules, reviews = problem.rules, len(problem.periods)
    lefts = min(rules.max_markdowns or 0, reviews) + 1
    return lefts * min(rules.min_reviews_between or 1, reviews) + limits_first_markdown(problem)


def successors(problem: Problem, levels: Floats, counters: Counters) -> Successors:
    """The state after moving to each level, [2, stores, states, levels].

    `levels` is their prices, [stores, levels]. The first table is for an ordinary review,
    and the second for a frozen one.
    """
    rules, (stores, count) = problem.rules, levels.shape
    after_hold, after_cut = counters.transitions()
    step = _shares(rules.min_step_pct, rules.max_step_pct)
    first_step = _shares(rules.min_first_markdown_pct, rules.max_first_markdown_pct)
    table = np.empty((2, stores, len(after_hold) * count, count), np.int32)
    limits = problem.markdown_only, step, first_step, counters.before_first
    _fill_successors(levels, after_hold, after_cut, *limits, table)
    return table


def _shares(least_pct: float | None, most_pct: float | None) -> tuple[float, float]:
    """The range of a change of price, as shares of the price that it changes."""
    return (least_pct or 0) / 100 - SAME_PRICE, (most_pct or np.inf) / 100 + SAME_PRICE


@kernel
def _fill_successors(
    levels: Floats,
    after_hold: Ints,
    after_cut: Ints,
    markdown_only: bool,
    step: tuple[float, float],
    first_step: tuple[float, float],
    before_first: int,
    table: Successors,
) -> None:
    """A store that has no price yet is at NaN. Every comparison then fails, so no rule binds it."""
    _, stores, states, count = table.shape
    for store in range(stores):
        for state in range(states):
            number, current = state // count, state % count
            for level in range(count):
                old, new = levels[store, current], levels[store, level]
                change, following = abs(new / old - 1), after_hold[number]
                barred = level == 0 or change < step[0] or change > step[1]
                if new < old:
                    unfit = change < first_step[0] or change > first_step[1]
                    following = after_cut[number]
                    barred |= following == BARRED or (number == before_first and unfit)
                barred |= markdown_only and new > old
                holds = level == current and not np.isnan(new)
                successor = following * count + level
                table[0, store, state, level] = BARRED if barred and not holds else successor
                table[1, store, state, level] = successor if holds else BARRED

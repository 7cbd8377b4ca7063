"""From the limits' prices to one whole choice: a linear program, and then an integer one.

At nearly the right prices most places' best option is beyond doubt. So each program leaves only
the doubtful ones open, and stays small however large the chain is. HiGHS solves both. It is
stopped by a count of nodes and never by the clock, so the same choices give the same answer.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from core.arrays import Floats, Ints
from core.planning.budget.choices import Choices
from core.tuning import BUDGET

ROUNDING = 1e-6  # less than any amount that prices of four decimals can make


class Solution(NamedTuple):
    selection: Ints
    prices: Floats
    """[limits]: the value that one more unit of each would add."""
    bound: float
    """On the value of any selection that keeps the limits as well as this one does."""


class _Mix(NamedTuple):
    """The share of each option and menu that a program takes."""

    options: Floats
    menus: Floats


def choose(choices: Choices, most: Floats, penalty: Floats, *, whole: bool = True) -> Solution:
    """The most valuable selection found that uses no more than `most` of each limit.

    A limit with an infinite `penalty` is a budget: it is kept, or if holding every price would
    exceed it, exceeded by no more. Any other is a target, missed at that penalty for each unit.
    Unless `whole` is set only the prices are final, and the selection is a rounded one.
    """
    is_budget, free = np.isinf(penalty), choices.best(choices.value)
    most = np.where(is_budget, np.maximum(most, choices.used_by(choices.holding)), most)
    unlimited = float(choices.value[free].sum())
    if (choices.used_by(free) <= most + ROUNDING).all():
        return Solution(free, np.zeros(len(most)), unlimited)

    prices, mix = _relax(choices, most, penalty)
    selection = _rounded(choices, mix)
    if whole:
        exact = _Program(choices, most, penalty, prices, BUDGET.integer_options, mix).solve()
        candidates = [*exact, selection, _held_where_mixed(choices, mix), choices.holding]

        def worth(candidate: Ints) -> float:
            excess = choices.used_by(candidate) - most
            over = excess > ROUNDING
            return float(choices.value[candidate].sum() - penalty[over] @ excess[over])

        selection = max(candidates, key=worth)
    kept = np.where(is_budget, most, np.maximum(most, choices.used_by(selection)))
    return Solution(selection, prices, min(choices.bound(prices, kept), unlimited))


def _relax(choices: Choices, most: Floats, penalty: Floats) -> tuple[Floats, _Mix]:
    """The best prices, and the best choice if options could be mixed. The program is widened
    while it has no solution, and a few times while it falls short of the bound.
    """
    size, mix, tries = BUDGET.linear_options, None, 0
    prices = np.zeros(len(most))
    if size < len(choices.value):
        prices = choices.search_prices(most, penalty)
    while True:
        is_everything = size >= len(choices.value)
        found = _Program(choices, most, penalty, prices, size, mix).relax()
        if found is None and is_everything:
            raise ArithmeticError("the budgets' linear program has no solution, but holding is one")
        if found is not None:
            (mix, duals, reached), tries = found, tries + 1
            bounds = choices.bound(duals, most), choices.bound(prices, most)
            prices = duals if is_everything or bounds[0] <= bounds[1] else prices
            slack = BUDGET.linear_gap * (abs(reached) + np.abs(choices.value) @ mix.options)
            if is_everything or min(bounds) - reached <= slack or tries == BUDGET.linear_tries:
                return prices, mix
        size *= 3


def _rounded(choices: Choices, mix: _Mix) -> Ints:
    return choices.selection(choices.styles.best(mix.menus), choices.places.best(mix.options))


def _held_where_mixed(choices: Choices, mix: _Mix) -> Ints:
    """A sure way to keep the budgets: every style that the mix splits holds its prices."""
    split = choices.style_of[(mix.options > 1e-9) & (mix.options < 1 - 1e-9)]
    menus = choices.styles.best(mix.menus)
    menus[split] = choices.styles.starts[split]
    return choices.selection(menus, choices.places.best(mix.options))


class _Program:
    """The choice, cut down to about `size` options that are in doubt and those of an earlier `mix`.

    Each place starts from a leading option. The variables are the menus left open, each with its
    places' leading options; the swaps of a leading option for another; and each target's shortfall.
    """

    def __init__(
        self,
        choices: Choices,
        most: Floats,
        penalty: Floats,
        prices: Floats,
        size: int,
        mix: _Mix | None,
    ) -> None:
        places, menus, styles = choices.places, choices.menus, choices.styles
        scores, self._choices, self._limits = choices.scores(prices), choices, len(most)
        mix = mix or _Mix(np.zeros(len(scores)), np.zeros(len(styles.owner)))
        self._leading = places.best(np.where(mix.options > 1e-9, np.inf, scores))
        lead, sums = self._leading[places.owner], _summing(menus.owner, len(menus.starts))
        menu_scores, menu_use = sums @ scores[self._leading], sums @ choices.use[self._leading]
        first = styles.best(np.where(mix.menus > 1e-9, np.inf, menu_scores))[styles.owner]

        # A limit with no price yet may need one, so it is given a little weight.
        typical = np.abs(choices.value).sum() / np.maximum(abs(choices.use).sum(axis=0), 1)
        weights = prices + 1e-6 * typical
        is_open = (first == np.arange(len(first))) | (mix.menus > 1e-9)
        loss, shift = menu_scores[first] - menu_scores, abs(menu_use - menu_use[first]) @ weights
        count = size if size >= len(scores) else size // BUDGET.options_a_menu
        is_open[_in_doubt(np.flatnonzero(~is_open), loss, shift, count)] = True
        self._menus = np.flatnonzero(is_open)

        change = choices.use - choices.use[lead]
        may_swap = is_open[menus.owner[places.owner]] & (lead != np.arange(len(lead)))
        loss, shift = scores[lead] - scores, abs(change) @ weights
        doubtful = _in_doubt(np.flatnonzero(may_swap), loss, shift, size)
        self._swaps = swaps = np.union1d(doubtful, np.flatnonzero(may_swap & (mix.options > 1e-9)))

        targets = np.flatnonzero(np.isfinite(penalty))
        menu_values = (sums @ choices.value[self._leading])[self._menus]
        gains = choices.value[swaps] - choices.value[lead[swaps]]
        self._cost = np.concatenate([-menu_values, -gains, penalty[targets]])
        self._is_share = np.arange(len(self._cost)) < len(self._menus) + len(swaps)

        # Each limit is kept; a place makes at most one swap, and only if its menu is taken.
        swapping, place = np.unique(places.owner[swaps], return_inverse=True)
        menu = np.searchsorted(self._menus, menus.owner[swapping])
        self._at_most = sparse.block_array(
            [
                [menu_use[self._menus].T, change[swaps].T, -_summing(targets, len(most))],
                [-_summing(menu, len(self._menus)).T, _summing(place, len(swapping)), None],
            ],
            format="csr",
        )
        self._most = np.append(most + ROUNDING / 2, np.zeros(len(swapping)))
        self._one_menu = _summing(styles.owner[self._menus], len(styles.starts))
        self._one_menu.resize(len(styles.starts), len(self._cost))

    def relax(self) -> tuple[_Mix, Floats, float] | None:
        """The best mix, the limits' prices in it, and its value less penalties."""
        ones = np.ones(self._one_menu.shape[0])
        found = linprog(self._cost, self._at_most, self._most, self._one_menu, ones, method="highs")
        if found.status:
            return None
        prices = np.maximum(-found.ineqlin.marginals[: self._limits], 0)
        return self._mix(found.x), prices, -float(found.fun)

    def solve(self) -> list[Ints]:
        """The best selection found, if any is."""
        found = milp(
            self._cost,
            integrality=self._is_share,
            bounds=Bounds(0, np.where(self._is_share, 1, np.inf)),
            constraints=[
                LinearConstraint(self._at_most, ub=self._most),
                LinearConstraint(self._one_menu, 1, 1),
            ],
            options={"node_limit": BUDGET.nodes, "mip_rel_gap": BUDGET.integer_gap},
        )
        return [] if found.x is None else [_rounded(self._choices, self._mix(found.x))]

    def _mix(self, shares: Floats) -> _Mix:
        choices, count = self._choices, len(self._menus)
        options, menus = np.zeros(len(choices.value)), np.zeros(len(choices.styles.owner))
        menus[self._menus], options[self._swaps] = shares[:count], shares[self._is_share][count:]
        options[self._leading] = menus[choices.menus.owner] - choices.places.sums(options)
        return _Mix(options, menus)


def _in_doubt(among: Ints, loss: Floats, shift: Floats, count: int) -> Ints:
    """Those that lose least, and those that the least change in prices would make the best.

    `shift` is how much each one's use differs from its leader's, in money.
    """
    if len(among) <= count:
        return among
    among = among[shift[among] > 0]
    orders = (np.argsort(by, kind="stable") for by in (loss[among], loss[among] / shift[among]))
    return among[np.union1d(*(order[: count // 2] for order in orders))]


def _summing(owner: Ints, owners: int) -> sparse.csr_array:
    """The matrix, [owners, items], that adds up each owner's items."""
    items = np.arange(len(owner))
    return sparse.csr_array((np.ones(len(owner)), (owner, items)), shape=(owners, len(owner)))

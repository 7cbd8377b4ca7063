"""All the styles' menus and limits as one `Choices`, and a selection read back as commitments."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from core.arrays import Flags, Floats, Ints
from core.planning.budget.choices import Choices, Runs
from core.planning.budget.limits import Limit, Measure
from core.planning.budget.menus import NO_HOLDER, Menu, Rows, by_option, joined_rows
from core.planning.budget.styles import Unbudgeted
from core.transfers.parcels import Dispatch
from core.tuning import BUDGET

Group = tuple[str, ...]
"""The styles that share a discount, or one style by itself."""

# The season's figures are stored rounded, so a little of each limit is left unused.
_SPARE_SHARE, _SPARE_A_STYLE = 1e-6, 0.005


class Taken(NamedTuple):
    """One style's part in a selection."""

    style: str
    menu: Menu
    rows: Rows
    dispatch: Dispatch

    def paths(self) -> list[list[float]]:
        """The prices of each store that holds stock."""
        own = np.sort(self.rows[self.rows["holder"] != NO_HOLDER], order="holder")
        return [self.menu.paths[path] for path in own["path"]]


class Table:
    """A limit has one column of `choices.use`, or one for each store. So has each style's own
    sell-through target, which the budget must not spoil for nothing.
    """

    def __init__(
        self,
        menus: Mapping[Group, Sequence[Menu]],
        alone: Mapping[str, Unbudgeted],
        limits: Sequence[Limit],
    ) -> None:
        self._menus = [(group, menu) for group, offered in menus.items() for menu in offered]
        self._number = {style: at for at, style in enumerate(s for group in menus for s in group)}
        plans, flat = [alone[style] for style in self._number], [menu for _, menu in self._menus]
        rows, firsts = joined_rows(flat), [self._number[group[0]] for group, _ in self._menus]
        style = rows["member"] + np.repeat(firsts, [len(menu.rows) for menu in flat])
        names, store = np.unique([s for plan in plans for s in plan.store_ids], return_inverse=True)
        store = store[
            Runs.of(np.array([len(p.store_ids) for p in plans])).starts[style] + rows["store"]
        ]

        entries: list[tuple[Floats, Ints, Ints]] = []
        most: list[float] = []
        penalty: list[float] = []

        def add(measure: Measure, styles: Flags, column: Ints, limits: list[float]) -> slice:
            """`column` is each row's among the new ones."""
            at = np.flatnonzero(styles[style] & (rows["use"][:, measure] != 0))
            entries.append((rows["use"][at, measure], rows["option"][at], len(most) + column[at]))
            dearest = max(
                (p.highest_price for p, f in zip(plans, styles, strict=True) if f), default=1
            )
            is_target = measure is Measure.SELL_THROUGH
            penalty.extend([BUDGET.target_penalty * dearest if is_target else np.inf] * len(limits))
            most.extend(limits)
            return slice(len(most) - len(limits), len(most))

        self.columns: dict[Limit, slice] = {}
        self.covered: dict[Limit, Flags] = {}  # [options]
        for limit in limits:
            covers = np.array([limit.covers(plan.category) for plan in plans])
            allowed = limit.most(p.supply for p, f in zip(plans, covers, strict=True) if f)
            if limit.measure.is_seasonal:
                allowed = max(allowed * (1 - _SPARE_SHARE) - _SPARE_A_STYLE * (covers.sum() + 1), 0)
            if limit.measure is Measure.MAX_PRICE_CHANGES:
                self.columns[limit] = add(limit.measure, covers, store, [allowed] * len(names))
            else:
                self.columns[limit] = add(limit.measure, covers, 0 * store, [allowed])
            self.covered[limit] = np.bincount(rows["option"], covers[style]) > 0

        # A target that a style misses even alone is held to what it reaches alone.
        has_target = np.array([plan.max_leftover is not None for plan in plans])
        own = [max(p.max_leftover, p.use[0, -1]) for p in plans if p.max_leftover is not None]
        self._own_column = np.where(has_target, len(most) + has_target.cumsum() - 1, -1)
        self.own_targets = add(
            Measure.SELL_THROUGH, has_target, has_target.cumsum()[style] - 1, own
        )

        value, self.use = by_option(rows)
        amounts, option, column = map(np.concatenate, zip(*entries, strict=True))
        self.most, self.penalty = np.array(most, np.float64), np.array(penalty, np.float64)
        self.choices = Choices(
            value=value,
            use=coo_array((amounts, (option, column)), shape=(len(value), len(most))).tocsr(),
            places=Runs.of(np.concatenate([menu.places for menu in flat])),
            menus=Runs.of(np.array([len(menu.places) for menu in flat])),
            styles=Runs.of(np.array([len(offered) for offered in menus.values()])),
        )

    def charges(self, prices: Floats, style: str, category: str | None) -> tuple[float, float]:
        """What a style is charged for a unit of the season's spend, and for a unit left."""
        totals, own = np.zeros(len(Measure)), self._own_column[self._number[style]]
        for limit, columns in self.columns.items():
            totals[limit.measure] += prices[columns.start] * limit.covers(category)
        left = totals[Measure.SELL_THROUGH] + (prices[own] if own >= 0 else 0)
        return float(totals[Measure.SEASON_MARKDOWN]), float(left)

    def best_priced(self, prices: Floats) -> Ints:
        """The best selection at these prices that takes no whole plan of the policy's."""
        is_whole = np.array([menu.leftover_charge is not None for _, menu in self._menus])
        choices = self.choices
        barred = is_whole[choices.menus.owner[choices.places.owner]]
        return choices.best(np.where(barred, -np.inf, choices.scores(prices)))

    def taken(self, selection: Ints) -> Iterator[Taken]:
        choices = self.choices
        is_taken = np.zeros(len(choices.value), np.bool_)
        is_taken[selection] = True
        for number in np.unique(choices.menus.owner[choices.places.owner[selection]]):
            group, menu = self._menus[number]
            first = choices.places.starts[choices.menus.starts[number]]
            rows = menu.rows[is_taken[first + menu.rows["option"]]]
            for member, style in enumerate(group):
                yield Taken(style, menu, rows[rows["member"] == member], menu.dispatches[member])

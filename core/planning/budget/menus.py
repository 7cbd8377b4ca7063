"""What a style could do under a budget: for given shipments, each place's options.

An option's use of the limits is worked out just as the plan's rows will be, so a choice that keeps
the limits here keeps them in the views.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.arrays import Flags, Floats, Ints
from core.model.moves import allowed_moves
from core.model.network import network_of
from core.model.price_states import BARRED
from core.model.problem import NEVER, Problem
from core.planning.budget.limits import Measure, use_of
from core.planning.budget.schedules import Search, Shortlist, shortlist
from core.planning.budget.styles import Style, Unbudgeted
from core.planning.fulfilment import pool_demand, pool_prices
from core.policies.committed import ScheduledPolicy, after_shipping, cost_of, fees_of, on_a_ladder
from core.policies.registry import solve_dispatched
from core.simulation.simulator import simulate
from core.simulation.sized_worlds import SizedProjection
from core.simulation.worlds import RandomSeasons, projection_of
from core.store.grid import StockGrid, read
from core.store.ladder import Market
from core.store.pricing import LadderPricing
from core.transfers.parcels import Dispatch
from core.tuning import BUDGET

NO_HOLDER = -1
_SALVAGE_STEP = 1e-5  # of the price: the slope of a value in salvage is the stock left
_TIE = 1e-9

Rows = NDArray[Any]
ROW = np.dtype(
    [
        ("option", np.int32),
        ("member", np.int32),  # the style's place in its group
        ("store", np.int32),  # in the style's problem
        ("holder", np.int32),  # its place among the stores that hold stock, if it is one
        ("path", np.int32),  # in `Menu.paths`: the prices of the stock that it holds or sells
        ("price", np.float64),  # its own, at this review
        ("value", np.float64),
        ("use", np.float64, len(Measure)),
    ]
)


@dataclass(frozen=True)
class Menu:
    """A style's options, or a group's. There is a row for each store under each option."""

    rows: Rows
    places: Ints
    """How many options each place has. They are numbered place by place."""
    paths: list[list[float]]
    dispatches: list[Dispatch]
    """For each member of the group."""
    leftover_charge: float | None = None
    """Set if the one option is the policy's whole plan, made at this charge on a unit left."""

    @classmethod
    def of_plan(cls, plan: Unbudgeted, leftover_charge: float) -> "Menu":
        rows = np.zeros(len(plan.prices), ROW)
        rows["store"], rows["price"], rows["use"] = np.arange(len(rows)), plan.prices, plan.use
        rows["value"][0] = plan.value
        return cls(rows, np.ones(1, np.int64), [], [plan.dispatch], leftover_charge)


class MenuMaker:
    """With `whole_season` an option settles every review's price, and otherwise only the first.

    No option raises a price above the policy's own, `ceiling`, since a rise would count as spend
    saved. A style that has been rejected holds its prices at this review.
    """

    def __init__(self, style: Style, ceiling: Floats, whole_season: bool) -> None:
        self._style, self._ceiling, self._whole_season = style, ceiling, whole_season
        problem = on_a_ladder(pool_demand(style.problem))
        if style.constraints.rejected:
            frozen = {"frozen_reviews": [0, *problem.rules.frozen_reviews]}
            problem = problem.model_copy(update={"rules": problem.rules.model_copy(update=frozen)})
        self.problem, self.moves = problem, allowed_moves(problem)

    def holding(self, none: Dispatch) -> Menu:
        """Keep every price, and move nothing."""
        stores = np.arange(len(self.problem.stores))
        prices = np.tile(self.moves.price_in(self.moves.start), (len(self.problem.periods), 1))
        return self._projected(none, Shortlist(0 * stores, 0 * stores, stores, prices))

    def menu(self, dispatch: Dispatch, search: Search) -> Menu:
        problem, shipped = self.problem, after_shipping(self.problem, dispatch)
        alone = problem.is_plain and not self.moves.zones and problem.rules.max_leftover is None
        if self._whole_season or not alone:
            return self._projected(dispatch, shortlist(shipped, self.moves, self._ceiling, search))
        if search.may_simulate and self._is_worth_simulating():
            return self._simulated(dispatch, shipped)
        return self._programmed(dispatch, shipped, search.every_first_price)

    def _first_moves(self, stock: Ints) -> tuple[Ints, Flags]:
        """Each store's state after holding and then after each rung, and whether it may go there;
        [levels, stores]. One that it may not is given as holding.
        """
        moves = self.moves
        options, today = moves.options(0, moves.start).T, moves.price_in(moves.start)
        held = options[moves.start % moves.levels, np.arange(len(stock))]
        following = np.vstack([held, np.where(options == BARRED, held, options)[1:]])
        prices = moves.price_in(following)
        allowed = (prices != today) & (prices <= np.maximum(today, self._ceiling))
        allowed &= stock >= max(moves.least_stock, 1)
        allowed[0] = True
        return following, allowed

    def _programmed(self, dispatch: Dispatch, shipped: Problem, every_price: bool) -> Menu:
        """Each first price is valued by the store's own program, which may cut at any review."""
        moves, pricing, stock = self.moves, LadderPricing(shipped), shipped.opening_stock()
        grid = StockGrid.covering(stock, BUDGET.stock_points)
        program, closed = pricing.program(grid), Market.closed(len(shipped.periods), len(stock))
        following, wanted = self._first_moves(stock)

        def values_at(salvage: float) -> Floats:
            after, before = program.table(1), program.table(1)
            program._replace(salvage=salvage).solve(closed, after, before)
            return read(after[0], grid, following, stock) - moves.fees(0, moves.start, following)

        step = _SALVAGE_STEP * pricing.highest_price
        values, prices = values_at(program.salvage), moves.price_in(following)
        left = (values - values_at(program.salvage - step)) / step
        if not every_price:  # a deeper cut spends more, so it must earn more
            cuts = np.where(wanted & (prices < prices[0]), values, values[0])
            shallower = np.maximum.accumulate(cuts[:-1], axis=0)
            wanted[1:] &= values[1:] > shallower + _TIE * np.abs(shallower)
        store, level = np.nonzero(wanted.T)
        at = level, store
        listed = Shortlist(store, np.arange(len(store)), store, prices[at][None])
        return self._menu(dispatch, shipped, listed, stock[None, store, None], values[at], left[at])

    def _is_worth_simulating(self) -> bool:
        """Among a few stores with a few weeks left, what one's cut is worth turns on the stock that
        the others may send it later, which its own program cannot see.
        """
        problem, most = self.problem, np.full(len(self.problem.stores), NEVER)
        moves_later = self._style.policy != "periodic" and network_of(problem).regions > 0
        is_short = 1 < len(problem.periods) <= BUDGET.simulated_reviews
        openings = self._first_moves(most)[1].sum(axis=0, dtype=np.float64).prod()
        return bool(moves_later and is_short and openings <= BUDGET.simulated_openings)

    def _simulated(self, dispatch: Dispatch, shipped: Problem) -> Menu:
        """Every set of first prices is one option, valued under the policy on the same luck."""
        style, stock = self._style, shipped.opening_stock()
        following, allowed = self._first_moves(stock)
        rungs = zip(self.moves.price_in(following).T, allowed.T, strict=True)
        openings = np.array(list(product(*(prices[wanted] for prices, wanted in rungs))))
        policy = solve_dispatched(shipped, style.policy, None)
        worlds = [RandomSeasons(shipped, BUDGET.simulated_paths, style.seed) for _ in openings]
        first = policy.opening.take(np.zeros(BUDGET.simulated_paths, np.int64))
        for world, prices in zip(worlds, openings, strict=True):
            made = first._replace(
                stock=world.state.stock, prices=np.tile(prices, (len(first[0]), 1))
            )
            world.state = world.state.after(made.prices, world.trade(made))
        simulate(policy, *worlds)

        option, store = np.divmod(np.arange(openings.size), len(stock))
        values = np.concatenate([world.revenue.mean(axis=0) for world in worlds])
        left = np.concatenate([world.state.stock.mean(axis=0) for world in worlds])
        listed = Shortlist(0 * option, option, store, openings.reshape(1, -1))
        return self._menu(dispatch, shipped, listed, stock[None, store, None], values, left)

    def _projected(self, dispatch: Dispatch, listed: Shortlist) -> Menu:
        """Play all the schedules at once, as the stores of one problem."""
        shipped = after_shipping(self.problem, dispatch)
        stores = [shipped.stores[store] for store in listed.store.tolist()]
        rules = shipped.rules.model_copy(update={"transfers": False})
        many = shipped.model_copy(update={"stores": stores, "rules": rules})
        season = simulate(ScheduledPolicy(many, listed.prices), projection_of(many))
        stock = season.opening_stock[:, :, None]
        if isinstance(season, SizedProjection):
            stock = season.stock_by_size
        left = season.left.reshape(len(stores), -1).sum(axis=1)
        values = (listed.prices * season.units).sum(axis=0) + many.salvage * left
        values -= fees_of(many, listed.prices)
        return self._menu(dispatch, shipped, listed, stock, values, left)

    def _menu(
        self,
        dispatch: Dispatch,
        shipped: Problem,
        listed: Shortlist,
        stock: Floats | Ints,
        values: Floats,
        left: Floats,
    ) -> Menu:
        """`stock` is on the shelf, [reviews, rows, sizes]; `values` and `left` are [rows]."""
        problem, tickets = self._style.problem, self._style.tickets
        settled = listed.prices if self._whole_season else listed.prices[:1]
        paths, path = np.unique(settled.T, axis=0, return_inverse=True)
        row, store, holds, prices = pool_prices(problem, listed.store, listed.prices)
        stocked = np.array([bool(each.stock or each.deliveries) for each in shipped.stores])
        holder, today = listed.store[row], problem.opening_prices()[:, None]

        rows = np.zeros(len(row), ROW)
        rows["option"], rows["store"], rows["path"] = listed.option[row], store, path[row]
        rows["holder"], rows["price"] = np.where(holds, holder, NO_HOLDER), prices[0]
        rows["value"] = values[row] * holds
        rows["use"] = use_of(
            (today if tickets is None else tickets)[store],
            prices,
            np.where(holds[:, None], stock[:, row], 0.0),
            stocked[holder],
            left[row] * holds,
        )
        firsts = np.unique(rows["option"], return_index=True)[1]
        place = listed.place[row[firsts]]
        rows["value"][firsts[place == 0]] -= cost_of(self.problem, dispatch)
        return Menu(rows, np.bincount(place), paths.tolist(), [dispatch])


def joined_rows(menus: Sequence[Menu]) -> Rows:
    """The menus' rows end to end, with their options and paths numbered on from one to the next."""
    rows, lengths = np.concatenate([menu.rows for menu in menus]), [len(m.rows) for m in menus]
    for field, counts in (
        ("option", [menu.places.sum() for menu in menus]),
        ("path", [len(menu.paths) for menu in menus]),
    ):
        rows[field] += (np.cumsum(counts) - counts).repeat(lengths).astype(np.int32)
    return rows


def by_option(rows: Rows) -> tuple[Floats, Floats]:
    """Each option's value, and its use, [options, measures]."""
    totals = [np.bincount(rows["option"], each) for each in (rows["value"], *rows["use"].T)]
    return totals[0].astype(np.float64), np.column_stack(totals[1:])

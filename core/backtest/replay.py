"""Replaying a season review by review: decide, sell, and learn from the sales.

A strategy is given a `Review` and nothing else. The demand that it can ask for is fitted as a
weekly run would fit it, to the history before the replay and the simulated sales since.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property, partial

import numpy as np

from core.backtest.line import Ledger, Line, Review, Season, Strategy
from core.backtest.line_world import LineWorld
from core.backtest.transfer_rule import RULE, level_cover, pace_by_size
from core.demand import Demand, Sales, fit_demand
from core.demand.data import WEEK
from core.errors import SellthroughError
from core.model.decision import Decisions, SizeShipment
from core.model.policy import BatchPolicy
from core.model.state import ChainState
from core.planning.plan import value_moves
from core.simulation.simulator import simulate
from core.transfers.parcels import Dispatch, choose_parcels

__all__ = ["Ledger", "Line", "Review", "Season", "Strategy", "replay"]


def replay(season: Season, strategy: Strategy, seed: int, number: int) -> list[Ledger]:
    """Run season `number` under one strategy. Gives a ledger for each of each line's products."""
    worlds = [LineWorld(season, index, seed, number) for index in range(len(season.lines))]
    for day in range(season.start, max(int(world.days[-1]) for world in worlds) + 1, WEEK):
        on_sale = [world for world in worlds if day in world.days]
        sold = [week for world in worlds for week in world.weeks]
        for world, review in _ChainReview(season, day, on_sale, sold).reviews.items():
            simulate(_Planner(strategy, world, review), world, reviews=1)
        _pay_for_parcels(on_sale)
    return [ledger for world in worlds for ledger in world.ledgers]


class _ChainReview:
    """All lines before anything is sold today. Demand is fitted only if a strategy asks."""

    def __init__(
        self, season: Season, day: int, worlds: Sequence[LineWorld], sold: list[Sales]
    ) -> None:
        self._season, self._day, self._sold = season, day, sold
        self._dispatches = cache(self._choose_parcels)
        self.reviews = {
            world: world.review(
                lambda: self._demand, partial(self._dispatch, world), partial(self._by_rule, world)
            )
            for world in worlds
        }

    @cached_property
    def _demand(self) -> Demand:
        season, day = self._season, self._day
        known = season.known_after(self._sold)
        prior = season.opening_prior if day == season.start else season.prior_from(known, day)
        products = [product for world in self.reviews for product in world.line.products]
        return fit_demand(season.catalogue, known.only(products), prior, day, season.settings)

    def _dispatch(self, world: LineWorld, policy: str) -> Dispatch | None:
        return None if world.problem.is_plain else self._dispatches(policy).get(world)

    def _choose_parcels(self, policy: str) -> dict[LineWorld, Dispatch]:
        moves = {}
        for world, review in self.reviews.items():
            # A line that cannot be planned says why when its own turn comes.
            with suppress(SellthroughError):
                if review.position.supply and not review.problem().is_plain:
                    moves[world] = value_moves(review.problem(), policy)
        return dict(zip(moves, choose_parcels(list(moves.values())).styles, strict=True))

    def _by_rule(self, world: LineWorld) -> list[SizeShipment]:
        return self._levelling.get(world, [])

    @cached_property
    def _levelling(self) -> dict[LineWorld, list[SizeShipment]]:
        problems, paces = {}, []
        for world, review in self.reviews.items():
            with suppress(SellthroughError):
                problems[world] = review.rules_only()
                units = np.nan_to_num(review.recent_units(RULE.pace_weeks)).clip(min=0)
                paces.append(pace_by_size(units) * world.share_open(self._day)[:, None])
        return dict(zip(problems, level_cover(list(problems.values()), paces), strict=True))


def _pay_for_parcels(worlds: Sequence[LineWorld]) -> None:
    """Each route used today is paid for once, and its products share the cost by their units."""
    sent = [
        (world, each, tuple(world.line.opening.stores[[each.source, each.destination]]))
        for world in worlds
        for each in world.sent
    ]
    units: Counter[tuple[int, ...]] = Counter()
    for _, each, route in sent:
        units[route] += each.units
    for world, each, route in sent:
        cost = world.problem.rules.shipment_cost * each.units / units[route]
        world.ledgers[each.size].costs[world.state.review - 1] += cost


class _Planner(BatchPolicy):
    """A strategy as a policy. Where it refuses, prices hold and the ledger keeps the reason."""

    def __init__(self, strategy: Strategy, world: LineWorld, review: Review) -> None:
        super().__init__(world.problem)
        self._strategy, self._review, self._faults = strategy, review, world.ledgers[0].faults

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        try:
            if self._review.position.supply:
                made = self._strategy(self._review)
                rows = made.size_shipments or [SizeShipment(*each, 0) for each in made.shipments]
                prices = np.array([made.prices], np.float64)
                shipments = np.array(rows, np.int64).reshape(1, -1, len(SizeShipment._fields))
                return Decisions(np.array([made.stock], np.int64), prices, prices, shipments)
        except SellthroughError as error:
            self._faults.append(str(error))
        return Decisions(state.stock, state.prices, state.prices, None)

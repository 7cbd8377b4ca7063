"""HEUR1, periodic review and lookahead for a sized problem.

R_i is what store i expects from its vector of sizes, with units in transit on sale only from their
arrival. HEUR1 takes it at the best price held to the season's end. Lookahead and periodic review
take the best path with one later markdown, and so do not cut before they need to. Lookahead also
counts on later transfers (`sized_market.py`).

A move made now forgoes a better-informed one later. So while later moves remain possible, each
unit and each parcel must earn a margin above its cost.
"""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from core.arrays import Floats, Ints
from core.errors import SellthroughError
from core.model.decision import Decisions, as_rows
from core.model.free_prices import price_grid
from core.model.moves import allowed_moves
from core.model.network import network_of
from core.model.policy import BatchPolicy
from core.model.price_notes import price_notes
from core.model.problem import Problem
from core.model.sizes import Timeline
from core.model.state import ChainState
from core.policies.sized_market import LaterTransfers
from core.policies.style_prices import StylePrices
from core.store.sized import Holdings, Market, StyleDemand
from core.store.sized_paths import PricePaths
from core.transfers.parcels import Dispatch, choose_parcels
from core.transfers.style_moves import StyleMoves, allowed_routes
from core.transfers.style_values import Terms
from core.tuning import SIZED_HEUR1, SIZED_LOOKAHEAD, SizedTuning


class SizedPolicy(BatchPolicy):
    """With a `dispatch`, the first review's shipments are given and only its prices are chosen."""

    tuning: ClassVar[SizedTuning]
    transfers: ClassVar[bool] = True

    def __init__(self, problem: Problem, dispatch: Dispatch | None = None) -> None:
        super().__init__(problem)
        rungs = None if problem.ladder else price_grid(problem, self.tuning.free_price_rungs)
        self.moves, self.timeline = allowed_moves(problem, rungs), Timeline.of(problem)
        self.network, self.dispatch = network_of(problem, transfers=self.transfers), dispatch
        self.demand = StyleDemand.of(problem, self.moves.table.prices, self.timeline)
        self._prices = StylePrices(self.moves, self.demand, problem.rules.min_reprice_units or 1)
        self.store_ids = tuple(store.id for store in problem.stores)
        self.notes += price_notes(problem, self.moves)
        self._no_market, self._later_transfers = Market.none(self.demand), None
        if restocking := self.tuning.restocking:
            self._later_transfers = LaterTransfers(problem, self.demand, self.network, restocking)
        self._may_move = self.timeline.landing < self.timeline.steps  # [reviews]
        self._may_move &= problem.rules.max_destinations != 0
        if dispatch:
            _check_dispatch(problem, dispatch, self.timeline)

    def parcel_costs(self) -> Floats | None:
        if not self.dispatch:
            return None
        now = np.zeros_like(self._later_costs)
        source, destination, *_ = as_rows(self.dispatch.shipments).T
        np.add.at(now, (source, destination), self.dispatch.parcel_costs)
        return np.stack([now, self._later_costs])

    @cached_property
    def _later_costs(self) -> Floats:
        whole, stores = float(self.problem.rules.shipment_cost), len(self.store_ids)
        if self.dispatch and self.dispatch.later:
            return self.dispatch.later.costs(self.store_ids, whole)
        return np.full((stores, stores), whole)

    def possible_moves(self) -> StyleMoves:
        """The moves open at the first review, valued."""
        state = ChainState.opening(self.problem)
        moves = self._unmoved(state, self.price_state(state), 0)
        if moves.can_move:
            moves.value_stores()
        return moves

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        assert state.sized is not None
        price_state, review, (on_hand, due, _) = self.price_state(state), state.review, state.sized
        kept, coming = np.empty((2, *on_hand.shape), np.int64)
        prices, rows = np.empty(state.stock.shape), []
        for path in range(len(prices)):
            moves = self._unmoved(state, price_state, path, quick)
            if review == 0 and self.dispatch:
                moves.send(self.dispatch.shipments)
            elif moves.can_move:
                moves.value_stores()
                if quick:
                    moves.allocate(self._tolls(moves))
                else:
                    moves.send(choose_parcels([moves]).styles[0].shipments)
            kept[path], coming[path] = moves.held.kept, moves.held.coming
            prices[path] = moves.prices()
            rows.append(moves.rows())
        step, landing = self.timeline.first[review], self.timeline.landing[review]
        stock = np.einsum("ijk->ij", kept + due[:, :, step] + coming * (landing == step))
        units = np.einsum("ijk->ij", kept + coming) + due.reshape(*stock.shape, -1).sum(axis=2)
        prices = self._prices.worth_tickets(price_state, prices, units)
        shipments = np.zeros((len(rows), max(map(len, rows)), 4), np.int64)
        for padded, own in zip(shipments, rows, strict=True):
            padded[: len(own)] = own
        return Decisions(stock, prices, (prices + self.problem.salvage) / 2, shipments)

    def first_price_values(self) -> Floats:
        """What each store is worth at each of its first prices, once the first shipments are made;
        [stores, levels] as in `moves.table.prices`, and -inf where a price is barred.

        A zone's stores are valued apart, under each of its `ZoneOptions`. Only the differences
        between a store's levels are money.
        """
        return self._after_shipping().first_price_values()

    def _after_shipping(self) -> StyleMoves:
        state = ChainState.opening(self.problem)
        moves = self._unmoved(state, self.price_state(state), 0)
        moves.send(self.opening.first().size_shipments)
        return moves

    def shipment_gains(self) -> list[float]:
        moves = self._after_shipping()
        if not len(moves.rows()):
            return []
        moves.value_stores()
        return [float(gain) for gain in moves.gains(prune=False)[1]]

    def price_state(self, state: ChainState) -> Ints:
        return self.moves.price_state(state)

    def covers(self, state: ChainState) -> bool:
        return self.moves.can_reach(self.problem, state)

    def _unmoved(
        self, state: ChainState, price_state: Ints, path: int, quick: bool = False
    ) -> StyleMoves:
        assert state.sized is not None
        on_hand, due, came_from = (part[path] for part in state.sized)
        review, timeline = state.review, self.timeline
        steps = int(timeline.first[review]), int(timeline.landing[review])
        held = Holdings.unmoved(on_hand, due, *steps)
        paths = PricePaths.of(self.moves, review, price_state[path], self._switches[review])
        terms = self._terms(review, state.prices[path], on_hand, came_from, quick)
        market = self._market(review, held, paths)
        demand, zones = self._prices.narrow(paths, review, price_state[path], held)
        return StyleMoves(self.store_ids, demand, held, market, paths, terms, zones)

    def _market(self, review: int, held: Holdings, paths: PricePaths) -> Market:
        if self._later_transfers is None:
            return self._no_market
        return self._later_transfers.market(review, held, np.isfinite(paths.fees))

    @cached_property
    def _switches(self) -> list[Ints]:
        """For each review, the later ones at which a path of prices may change."""
        reviews, frozen = len(self.problem.periods), self.problem.rules.frozen_reviews
        found = []
        for review in range(reviews):
            later = [each for each in range(review + 1, reviews) if each not in frozen]
            at = {int(share * len(later)) for share in self.tuning.switch_shares if later}
            found.append(np.array([later[place] for place in sorted(at)], np.int64))
        return found

    def _terms(
        self, review: int, prices: Floats, on_hand: Ints, came_from: Ints, quick: bool
    ) -> Terms:
        rules, tuning, network = self.problem.rules, self.tuning, self.network
        may_move, price = self._may_move[review], float(prices.sum()) / len(prices)
        if math.isnan(price):
            price = float(np.median(self.problem.scales()))
        chances = int(np.count_nonzero(self._may_move[review + 1 :]))
        waiting = min(chances / tuning.reviews_for_full_margin, 1.0)
        parcel_margin = min(tuning.parcel_margin * rules.shipment_cost, tuning.most_margin * price)
        return Terms(
            region=network.region,
            may_send=network.may_send & may_move,
            may_receive=network.may_receive & may_move,
            on_hand=on_hand,
            came_from=came_from,
            unit_cost=float(self.problem.transfer_cost),
            unit_margin=price * max(waiting * tuning.unit_margin, tuning.least_margin),
            return_margin=price * tuning.return_margin,
            parcel_cost=float(rules.shipment_cost),
            parcel_margin=waiting * parcel_margin,
            min_shipment=rules.min_shipment,
            max_destinations=rules.max_destinations or 2**31,
            # At one path of prices and with no loss, each further unit of a size gains less.
            patience=0 if quick and not self.demand.loss else tuning.patience,
            quick=quick,
        )

    def _tolls(self, moves: StyleMoves) -> Floats:
        """A style that pays a share of a parcel is asked for that share of its margin."""
        terms = moves.terms
        asked = 1 + terms.parcel_margin / terms.parcel_cost if terms.parcel_cost else 1.0
        return asked * self._costs_of_routes

    @cached_property
    def _costs_of_routes(self) -> Floats:
        network = self.network
        routes = allowed_routes(network.region, network.may_send, network.may_receive)
        return np.where(routes, self._later_costs, np.inf)


class SizedHeur1(SizedPolicy):
    tuning = SIZED_HEUR1


class SizedLookahead(SizedPolicy):
    tuning = SIZED_LOOKAHEAD


class SizedPeriodic(SizedLookahead):
    transfers = False


def _check_dispatch(problem: Problem, dispatch: Dispatch, timeline: Timeline) -> None:
    left = problem.opening_stock_by_size()
    source, _, units, size = as_rows(dispatch.shipments).T
    np.subtract.at(left, (source, size), units)
    if (left < 0).any():
        store = problem.stores[np.argwhere(left < 0)[0, 0]].id
        raise SellthroughError(f"The shipments take more from store {store} than it has on hand.")
    if dispatch.shipments and timeline.landing[0] == timeline.steps:
        raise SellthroughError("The shipments would arrive after the season's end.")

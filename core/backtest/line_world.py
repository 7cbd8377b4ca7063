"""The world of one line: its stock, its true shoppers, its books, and the sales that a fit sees."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from core.arrays import Floats, Ints
from core.backtest.line import Ledger, Review, Season
from core.backtest.world import SizedShoppers
from core.demand import Demand, Sales, calendar_date
from core.demand.data import WEEK
from core.model.decision import Decisions, SizeShipment
from core.model.problem import NEVER
from core.model.sizes import NO_STORE, SizedStock, Timeline
from core.model.state import ChainState
from core.planning.build_problem import build_problem, share_open
from core.planning.deliveries import Due, Received
from core.planning.position import Position
from core.transfers.parcels import Dispatch


class LineWorld:
    """A product without sizes is kept as a style of one size."""

    def __init__(self, season: Season, index: int, seed: int, number: int) -> None:
        line, self.problem = season.lines[index], season.opening_rules[index]
        self.line, self.season, self.state = line, season, ChainState.opening(self.problem)
        self.stock, self.timeline = SizedStock.opening(self.problem), Timeline.of(self.problem)
        self.days, self.lengths = line.periods()
        product_id = season.catalogue.product_ids[line.product]
        self.shoppers = SizedShoppers(line.world, seed, number, product_id, self.timeline)
        self.ledgers = [Ledger(*np.zeros((4, len(self.days)))) for _ in line.products]
        self.weeks: list[Sales] = []
        self.sent: list[SizeShipment] = []  # at the last review, in parcels not yet paid for

    def trade(self, made: Decisions) -> Ints:
        period, prices, moved = self.state.review, made.prices[0], self._send(made)
        on_hand, in_transit = self.stock.on_hand[0], self.stock.in_transit[0]
        arrivals = in_transit[:, slice(*self.timeline.first[period : period + 2])]
        units = self.shoppers.buy_sizes(period, prices, on_hand, arrivals)
        on_hand += arrivals.sum(axis=1) - units
        arrivals[:] = 0

        # Recorded prices are rounded averages, and a difference of rounding is no change.
        unmoved = made._replace(stock=self.state.stock)
        repricing = self.state.costs(self.problem, unmoved, same_price=1e-5).sum() / len(moved)
        for size, ledger in enumerate(self.ledgers):
            sold = units[:, size]
            ledger.units[period], ledger.takings[period] = sold.sum(), sold @ prices
            ledger.units_moved[period] = moved[size]
            ledger.costs[period] = self.problem.transfer_cost * moved[size] + repricing
            ledger.leftover = int(on_hand[:, size].sum())
            ledger.salvage = ledger.leftover * self.line.terms.salvage
        if self.lengths[period] == WEEK:
            self.weeks.append(self._rows(period, units, prices))
        return np.asarray(on_hand.sum(axis=1)[None])

    def _send(self, made: Decisions) -> Ints:
        """Carry out the transfers, and give the units moved, [sizes]."""
        before, self.sent = self.stock.on_hand, []
        if self.problem.is_plain:
            self.stock = self.stock._replace(on_hand=made.stock[..., None].copy())
        elif made.shipments is not None:
            landing = int(self.timeline.landing[self.state.review])
            self.stock = self.stock.after_sending(made.shipments, landing)
            self.sent = [SizeShipment(*row) for row in made.shipments[0].tolist()]
        return np.asarray(np.maximum(before - self.stock.on_hand, 0).sum(axis=(0, 1)))

    def _rows(self, period: int, units: Ints, prices: Floats) -> Sales:
        line, (store, size) = self.line, np.indices(units.shape).reshape(2, -1)
        ones, left = np.ones_like(store), self.stock.on_hand.ravel()
        keys = np.array(line.products)[size], line.opening.stores[store], self.days[period] * ones
        figures = units.ravel().astype(float), prices[store], left.astype(float)
        return Sales(*keys, WEEK * ones, *figures, line.covariates[store, period])

    def review(
        self,
        fit: Callable[[], Demand],
        dispatch: Callable[[str], Dispatch | None],
        transfers_by_rule: Callable[[], list[SizeShipment]],
    ) -> Review:
        """What a planner may know now. `fit` is to all that was known as today's review opened."""
        line, period, position = self.line, self.state.review, self._position()
        day, ahead = int(self.days[period]), (self.days[period:], self.lengths[period:])
        facts, today = (line.terms, self.season.outlets, position), calendar_date(day)
        return Review(
            product=line.product,
            period=period,
            periods_left=len(self.days) - period,
            position=position,
            given_transfers=self._recorded_transfers(period),
            recent_units=partial(self._recent_units, day),
            state_problem=lambda curves, sizes: build_problem(*facts, curves, today, sizes),
            fitted_curves=lambda: fit().curves(line.product, position.stores, *ahead),
            level_error=lambda: fit().level_error(
                line.product, position.stores, *ahead, position.prices
            ),
            fitted_sizes=lambda: fit().sizes(line.product, position.stores),
            dispatch=dispatch,
            transfers_by_rule=transfers_by_rule,
        )

    def share_open(self, day: int) -> Floats:
        """The share of the time from a review on that comes before each store closes, [stores]."""
        days, lengths = self.days[self.days >= day], self.lengths[self.days >= day]
        by_period = share_open(self.season.outlets, self.line.opening.stores, days, lengths)
        return np.asarray(by_period @ lengths / lengths.sum())

    def _position(self) -> Position:
        opening, state = self.line.opening, self.state
        if state.review == 0:
            return opening
        on_hand, in_transit, came_from = (part[0] for part in self.stock)
        store, step, size = np.nonzero(in_transit)
        day = self.days[0] + np.rint(self.timeline.starts[step] * WEEK).astype(np.int64)
        due = Due(store, size, day, in_transit[store, step, size])
        store, size, latest = np.nonzero(came_from != NO_STORE)
        received = Received(store, size, opening.stores[came_from[store, size, latest]])
        since = state.reviews_since_markdown[0]
        return replace(
            opening,
            stock=state.stock[0],
            prices=state.prices[0],
            markdowns_taken=state.markdowns_taken[0],
            reviews_since_markdown=since * (since < NEVER),
            units_sold=opening.units_sold + int(sum(each.units.sum() for each in self.ledgers)),
            sizes=opening.sizes and replace(opening.sizes, stock=on_hand.copy()),
            due=due if len(due.store) else None,
            received=received if len(received.store) else None,
        )

    def _recorded_transfers(self, period: int) -> list[SizeShipment]:
        left, possible = self.stock.on_hand[0].copy(), []
        if self.timeline.landing[period] < self.timeline.steps:
            for each in self.line.recorded_transfers.get(period, ()):
                if units := min(each.units, int(left[each.source, each.size])):
                    left[each.source, each.size] -= units
                    possible.append(each._replace(units=units))
        return possible

    def _recent_units(self, day: int, weeks: int) -> Floats:
        stores, period = self.line.opening.stores, (day - self.days[0]) // WEEK
        parts = self.weeks[:period][-weeks:]
        if (recent := self._past.day >= day - weeks * WEEK).any():
            parts.insert(0, self._past[recent])
        sold = np.zeros((len(stores), len(self.line.products)))
        if not parts:
            return sold * np.nan
        rows = Sales.join(parts)
        size = np.argmax(rows.product[:, None] == np.array(self.line.products), axis=1)
        np.add.at(sold, (np.searchsorted(stores, rows.store), size), rows.units)
        return np.asarray(sold / (((rows.day + rows.days).max() - rows.day.min()) / WEEK))

    @cached_property
    def _past(self) -> Sales:
        past = self.season.past.sales
        past = past[np.isin(past.product, self.line.products)]
        return past[np.isin(past.store, self.line.opening.stores)]

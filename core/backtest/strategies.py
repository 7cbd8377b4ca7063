"""What a replay can compare: every registered policy, and what retailers do without one.

A strategy that only sets prices repeats the transfers that were really made. Each that moves stock
has such a twin, so that its gain can be split into prices and transfers.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import BaseModel, PositiveFloat, PositiveInt

from core.arrays import Floats, Ints
from core.backtest.line import Line, Review, Strategy
from core.model.decision import Decision, summed_over_sizes
from core.model.moves import allowed_moves
from core.model.price_states import BARRED
from core.model.problem import Problem
from core.planning.usual_practice import USUAL
from core.policies.registry import POLICIES, solve_dispatched, with_level_error

ACTUAL = "actual"
_PLANNER_OF_PRICES = "periodic"
_WITH_TRANSFERS = "+transfers"


class MerchantRules(BaseModel, frozen=True):
    """How the cover rule marks down. These are assumed to be typical, and fitted to nothing."""

    most_cover: PositiveFloat = 1.25  # weeks of cover over weeks left, beyond which a price is cut
    recent_weeks: PositiveInt = 3  # the sales that cover is measured by


MERCHANT = MerchantRules()


def hold(review: Review) -> Decision:
    return _at_prices(review, review.position.prices)


def actual(recorded_prices: Mapping[int, Floats], review: Review) -> Decision:
    return _at_prices(review, recorded_prices[review.product][:, review.period])


def calendar(list_prices: Mapping[int, float], review: Review) -> Decision:
    """Go as far towards the calendar's discount as the ladder and the rules allow."""
    part = len(USUAL.assumed_pct) * review.period // (review.period + review.periods_left)
    target = list_prices[review.product] * (1 - USUAL.assumed_pct[part] / 100)
    wanted = np.minimum(target, review.position.prices)
    options, leader = _options(review)
    return _at_option(review, options, _nearest(options, wanted)[leader])


def weeks_of_cover(review: Review) -> Decision:
    """Go one rung down wherever the stock would outlast the season by a quarter."""
    problem, position = review.rules_only(), review.position
    first: dict[str | int, int] = {}  # a zone goes by its first store, and a lone store by itself
    zone = np.array([first.setdefault(s.zone or i, i) for i, s in enumerate(problem.stores)])
    recent, supply = (
        review.recent_units(MERCHANT.recent_weeks).sum(axis=1),
        _supply(review, problem),
    )
    stock, pace = (np.bincount(zone, figures)[zone] for figures in (supply, recent))
    slow = stock > MERCHANT.most_cover * pace * sum(problem.periods)
    options, leader = _options(review)
    lower = options < position.prices[:, None] * (1 - 1e-9)
    wanted = np.where(slow[:, None], lower, ~lower & (options <= position.prices[:, None] * 1.0001))
    highest = np.where(wanted, options, 0).argmax(axis=1)
    choice = np.where(wanted.any(axis=1), highest, _nearest(options, position.prices))
    return _at_option(review, options, choice[leader])


def with_transfers(pricing: Strategy, review: Review) -> Decision:
    """Move stock by the merchants' rule in place of the record, and then set prices."""
    if review.rules_only().rules.transfers:
        review = replace(review, given_transfers=review.transfers_by_rule())
    return pricing(review)


def planned(policy: str, review: Review) -> Decision:
    """What a weekly run under the named policy would decide.

    If it may not move stock, the recorded transfers go ahead as they do under a baseline.
    """
    problem = with_level_error(review.problem(), policy, review.level_error)
    made = solve_dispatched(problem, policy, review.dispatch(policy)).opening.first()
    moves_stock = problem.rules.transfers and policy != _PLANNER_OF_PRICES
    return made if moves_stock else _at_prices(review, np.array(made.prices))


BASELINES: dict[str, Callable[[Sequence[Line]], Strategy]] = {
    ACTUAL: lambda lines: partial(actual, {line.product: line.recorded_prices for line in lines}),
    "hold": lambda _: hold,
    "calendar": lambda lines: partial(calendar, {n.product: n.terms.list_price for n in lines}),
    "cover": lambda _: weeks_of_cover,
    "calendar+transfers": lambda lines: partial(with_transfers, strategy("calendar", lines)),
    "cover+transfers": lambda _: partial(with_transfers, weeks_of_cover),
}


def strategy_names() -> list[str]:
    return [*BASELINES, *POLICIES]


def strategy(name: str, lines: Sequence[Line]) -> Strategy:
    return BASELINES[name](lines) if name in BASELINES else partial(planned, name)


def prices_only(name: str) -> str:
    """The strategy that sets prices as this one does, but makes no transfers of its own."""
    return name.removesuffix(_WITH_TRANSFERS) if name in BASELINES else _PLANNER_OF_PRICES


def rivals(name: str) -> list[str]:
    """The baselines that may do no more than this planning policy may. A baseline has none."""
    moves_stock = prices_only(name) != name
    able = [each for each in BASELINES if moves_stock or prices_only(each) == each]
    return [] if name in BASELINES else able


def _options(review: Review) -> tuple[Floats, Ints]:
    """The prices that each store may take now, padded with NaN, [stores, options]; and the store
    whose choice each one follows, which in a zone is one at the zone's own price.
    """
    problem = review.rules_only()
    moves, leader = allowed_moves(problem), np.arange(len(problem.stores))
    now, units = moves.price_in(moves.start), _supply(review, problem)
    options = np.where(moves.options(0, moves.start) != BARRED, moves.table.prices, np.nan)
    options[(options != now[:, None]) & (units[:, None] < moves.table.least_stock)] = np.nan
    for zone in moves.zone_options(0, moves.start[None]):
        own = zone.by_option(options[None])[0]
        is_open = ~np.isnan(own).any(axis=0) & zone.worth_tickets(units[None], moves.least_stock)[0]
        leader[zone.stores] = first = zone.stores[now[zone.stores].argmax()]
        is_open[0] &= moves.start[first] % moves.levels == 0  # no baseline raises a store
        options[zone.stores] = np.where(is_open, own, np.nan)
    return options, leader


def _supply(review: Review, problem: Problem) -> Ints:
    """Each store's units after the given transfers, with those that are due."""
    due = [sum(each.units for each in store.deliveries) for store in problem.stores]
    return np.asarray(np.add(_at_prices(review, review.position.prices).stock, due))


def _nearest(options: Floats, prices: Floats) -> Ints:
    distance = np.fmin(np.abs(options - prices[:, None]), np.inf)  # a NaN is the furthest
    return np.asarray(distance.argmin(axis=1))


def _at_option(review: Review, options: Floats, choice: Ints) -> Decision:
    return _at_prices(review, options[np.arange(len(options)), choice])


def _at_prices(review: Review, prices: Floats) -> Decision:
    stock, moves = review.position.stock.tolist(), review.given_transfers
    for source, destination, units, _ in moves:
        stock[source] -= units
        stock[destination] += units
    return Decision(stock, prices.tolist(), summed_over_sizes(moves), moves)

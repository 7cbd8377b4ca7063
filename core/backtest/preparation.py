"""Turning a batch of products' recorded history into the lines of a replay."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Floats
from core.backtest.record import opening_position, record_of
from core.backtest.replay import Line
from core.backtest.world import Stress, fitted_world
from core.demand import (
    Catalogue,
    Demand,
    DemandSettings,
    History,
    Prior,
    Sales,
    calendar_date,
    day_number,
    fit_demand,
)
from core.demand.data import WEEK
from core.errors import SellthroughError
from core.planning.build_problem import Outlet, Terms, review_periods, share_open


@dataclass(frozen=True)
class Setup:
    """The dates of a replay, with priors learned at its start and in hindsight."""

    catalogue: Catalogue
    outlets: Sequence[Outlet]
    settings: DemandSettings
    start: int
    end: int
    stress: Stress
    prior_at_start: Prior
    prior_in_hindsight: Prior


@dataclass(frozen=True)
class ForecastError:
    """Sums over recorded periods that did not sell out, forecast from the replay's start."""

    periods: int = 0
    units: float = 0.0
    expected: float = 0.0
    missed: float = 0.0  # the absolute errors
    covered: float = 0.0  # outcomes within the 80% interval; one on an end counts half


@dataclass(frozen=True)
class Evidence:
    """What the record says of a line, by which a replay of it is judged."""

    units: Floats  # [periods]
    takings: Floats  # [periods]
    inferred_stores: int
    restocked_stores: int  # those that sold more than they opened with
    cut_short: bool  # its season runs on past the replay's end
    forecast: ForecastError


def prepare_lines(
    setup: Setup, history: History, terms: Sequence[Terms | None]
) -> tuple[list[tuple[Line, Evidence]], dict[int, str]]:
    """The lines, and why each other product is left out.

    `history` reaches past the replay's end, to any later stock figure.
    """
    catalogue, settings = setup.catalogue, setup.settings
    before = fit_demand(catalogue, history, setup.prior_at_start, setup.start, settings)
    whole = hindsight_settings(settings, setup.start, setup.end)
    world = fit_demand(catalogue, history, setup.prior_in_hindsight, setup.end + 1, whole)
    lines, left_out = [], {}
    rows = zip(history.by_product(), history.movements.split(history.products), terms, strict=True)
    for (product, sales, counts), movements, own in rows:
        try:
            record = History((product,), sales, counts, movements=movements)
            lines.append(_prepare_line(setup, record, own, before, world))
        except SellthroughError as error:
            left_out[product] = str(error)
    return lines, left_out


def hindsight_settings(settings: DemandSettings, start: int, end: int) -> DemandSettings:
    """The world follows the record alone, whatever analysts have told the planner."""
    weeks = max(settings.history_weeks, (end - start) // WEEK + 2)
    return replace(settings, history_weeks=weeks, own={}, events=())


def _prepare_line(
    setup: Setup, history: History, terms: Terms | None, before: Demand, hindsight: Demand
) -> tuple[Line, Evidence]:
    (product,), sales = history.products, history.sales
    if terms is None:
        raise SellthroughError("It has no season_end.")
    season_start = setup.catalogue.season_start[product]
    end = min(day_number(terms.season_end), setup.end)
    launch = np.fmin(season_start, sales.day.min(initial=end + 1))
    first = setup.start + WEEK * max(int(-((setup.start - launch) // WEEK)), 0)
    if first > end:
        raise SellthroughError("It was not on sale between these dates.")
    promoted = setup.settings.promoted(sales.covariates)
    facts = sales, history.counts, promoted, terms.list_price, season_start
    ladder = terms.rules.ladder(terms.list_price)
    opening, inferred = opening_position(
        first, end, *facts, movements=history.movements, ladder=ladder
    )
    if not opening.stock.any():
        raise SellthroughError("It had no stock at the start.")

    starts, lengths = review_periods(calendar_date(first), calendar_date(end))
    record = record_of(sales, opening, starts, lengths)
    curves = hindsight.curves(
        product, opening.stores, starts, lengths, record.covariates, burst=False
    )
    warehouses = [setup.catalogue.store_ids[s] in terms.rules.warehouses for s in opening.stores]
    curves.arrival_rate[warehouses] = 0
    curves.arrival_rate[:] *= share_open(setup.outlets, opening.stores, starts, lengths)
    dispersion = hindsight.weekly_dispersion(product)
    burst = hindsight.burst(product, opening.stores, first)
    line = Line(
        product=product,
        first_review=first,
        terms=replace(terms, season_end=calendar_date(end)),
        opening=opening,
        world=fitted_world(curves, lengths, dispersion, record.prices, setup.stress, burst),
        recorded_prices=record.prices,
        covariates=record.covariates,
    )
    replayed = sales[(sales.day >= first) & (sales.day + sales.days <= end + 1)]
    return line, Evidence(
        units=record.units.sum(axis=0),
        takings=record.takings.sum(axis=0),
        inferred_stores=inferred,
        restocked_stores=int((record.units.sum(axis=1) > opening.stock + 0.5).sum()),
        cut_short=day_number(terms.season_end) > end,
        forecast=_forecast_error(before, product, replayed),
    )


def _forecast_error(demand: Demand, product: int, sales: Sales) -> ForecastError:
    sales = sales[(sales.price > 0) & (sales.on_hand != 0)]
    if not len(sales) or product in demand.failures:
        return ForecastError()
    expected, low, high = demand.forecast(
        product, sales.store, sales.day, sales.days, sales.price, sales.covariates
    )
    units = sales.units
    covered = ((low <= units) & (units <= high)).sum() + ((low < units) & (units < high)).sum()
    missed = np.abs(expected - units).sum()
    return ForecastError(len(sales), units.sum(), expected.sum(), missed, covered / 2)

"""Turning a batch of products' recorded history into the lines of a replay."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from core.arrays import Floats, Ints
from core.backtest.forecast_error import ForecastError, forecast_error
from core.backtest.line import Line
from core.backtest.record import Record, opening_position, record_of, recorded_transfers
from core.backtest.world import FORMS, Stress, TrueDemand, WorldName, fitted_world, in_form
from core.demand import (
    Burst,
    Catalogue,
    Curves,
    Demand,
    DemandSettings,
    History,
    Prior,
    SizeCurve,
    calendar_date,
    day_number,
    fit_demand,
)
from core.demand.data import WEEK
from core.errors import SellthroughError
from core.planning.build_problem import Outlet, Terms, review_periods, share_open
from core.planning.style_position import by_style, style_sales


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
    world: WorldName = "fitted"
    seasons: int = 1  # any world but the fitted one is drawn afresh for each
    seed: int = 0


@dataclass(frozen=True)
class Evidence:
    """What the record says of a product or a size, by which a replay of it is judged."""

    product: int
    line: Line
    supplied: Floats  # [periods] the opening stock, and each delivery as it is due
    units: Floats  # [periods]
    takings: Floats  # [periods]
    inferred_stores: int
    restocked_stores: int  # those that sold more than they opened with and were delivered
    cut_short: bool  # its season runs on past the replay's end
    forecast: ForecastError


def prepare_lines(
    setup: Setup, history: History, terms: Sequence[Terms | None]
) -> tuple[list[tuple[Line, list[Evidence]]], dict[int, str]]:
    """The lines, and why each other product is left out. `terms` is the whole catalogue's.

    `history` has whole styles, and reaches past the replay's end to any later stock figure.
    """
    catalogue = setup.catalogue
    # A store that sells another's stock is replayed on stock of its own.
    setup, lines, left_out = replace(setup, catalogue=replace(catalogue, stock_from=None)), [], {}
    for style in by_style(catalogue, history):
        try:
            lines.append(_prepare_line(setup, style, terms[style.products[0]]))
        except SellthroughError as error:
            left_out.update(dict.fromkeys(style.products, str(error)))
    return lines, left_out


def hindsight_settings(settings: DemandSettings, start: int, end: int) -> DemandSettings:
    """The world follows the record alone, whatever analysts have told the planner."""
    weeks = max(settings.history_weeks, (end - start) // WEEK + 2)
    return replace(settings, history_weeks=weeks, own={}, events=())


def _prepare_line(
    setup: Setup, history: History, terms: Terms | None
) -> tuple[Line, list[Evidence]]:
    product, sales = history.products[0], style_sales(history)
    if terms is None:
        raise SellthroughError("It has no season_end.")
    season_start = setup.catalogue.season_start[product]
    end = min(day_number(terms.season_end), setup.end)
    launch = np.fmin(season_start, sales.day.min(initial=end + 1))
    first = setup.start + WEEK * max(int(-((setup.start - launch) // WEEK)), 0)
    if first > end:
        raise SellthroughError("It was not on sale between these dates.")
    ladder = terms.rules.ladder(terms.list_price)
    opening, inferred = opening_position(
        first, end, setup.catalogue, history, setup.settings, ladder
    )
    if not opening.supply:
        raise SellthroughError("It had no stock at the start.")

    before, hindsight = _fits(setup, history)
    periods = review_periods(calendar_date(first), calendar_date(end))
    record = record_of(sales, opening, *periods)
    fitted, *drawn = _worlds(setup, hindsight, product, terms, opening.stores, periods, record)
    line = Line(
        product=product,
        first_review=first,
        terms=replace(terms, season_end=calendar_date(end)),
        opening=opening,
        world=fitted,
        recorded_prices=record.prices,
        covariates=record.covariates,
        recorded_transfers=recorded_transfers(history, opening, first, end),
        drawn_worlds=drawn,
    )
    cut_short = day_number(terms.season_end) > end
    error = forecast_error(before, hindsight, history, first, end)
    return line, [
        _evidence(line, size, history.only([each]), error, int(inferred[size]), cut_short)
        for size, each in enumerate(history.products)
    ]


def _fits(setup: Setup, history: History) -> tuple[Demand, Demand]:
    """Demand as it was known at the start, and in hindsight."""
    whole = hindsight_settings(setup.settings, setup.start, setup.end)
    return (
        fit_demand(setup.catalogue, history, setup.prior_at_start, setup.start, setup.settings),
        fit_demand(setup.catalogue, history, setup.prior_in_hindsight, setup.end + 1, whole),
    )


def _worlds(
    setup: Setup,
    hindsight: Demand,
    product: int,
    terms: Terms,
    stores: Ints,
    periods: tuple[Ints, Ints],
    record: Record,
) -> list[TrueDemand]:
    """The world as it was fitted, and then any that are drawn for the seasons."""
    (starts, lengths), asked = periods, (product, stores, *periods, record.covariates)
    sells = np.array([setup.catalogue.store_ids[s] not in terms.rules.warehouses for s in stores])
    trading = sells[:, None] * share_open(setup.outlets, stores, starts, lengths)
    dispersion = hindsight.weekly_dispersion(product)

    def world_of(curves: Curves, burst: Burst, sizes: SizeCurve | None) -> TrueDemand:
        curves = curves._replace(arrival_rate=curves.arrival_rate * trading)
        world = fitted_world(curves, lengths, dispersion, record.prices, setup.stress, burst, sizes)
        if setup.world in FORMS:
            return in_form(world, setup.world, terms.list_price, record.prices)
        return world

    burst, sizes = (
        hindsight.burst(product, stores, int(starts[0])),
        hindsight.sizes(product, stores),
    )
    truths = [(hindsight.curves(*asked, burst=False), burst, sizes)]
    if setup.world != "fitted":
        truths += hindsight.draw_truths(*asked, count=setup.seasons, seed=setup.seed)
    return [world_of(*truth) for truth in truths]


def _evidence(
    line: Line, size: int, history: History, error: ForecastError, inferred: int, cut_short: bool
) -> Evidence:
    (product,), sales, opening = history.products, history.sales, line.opening
    starts, lengths = line.periods()
    record = record_of(sales, opening, starts, lengths)
    supplied = np.zeros(record.units.shape)
    supplied[:, 0] = opening.sizes.stock[:, size] if opening.sizes else opening.stock
    if (due := opening.due) is not None:
        np.add.at(
            supplied, (due.store, (due.day - starts[0]) // WEEK), due.units * (due.size == size)
        )
    received = supplied.sum(axis=1)
    for each in chain.from_iterable(line.recorded_transfers.values()):
        received[each.destination] += each.units * (each.size == size)
    return Evidence(
        product=product,
        line=line,
        supplied=supplied.sum(axis=0),
        units=record.units.sum(axis=0),
        takings=record.takings.sum(axis=0),
        inferred_stores=inferred,
        restocked_stores=int((record.units.sum(axis=1) > received + 0.5).sum()),
        cut_short=cut_short,
        forecast=error,
    )

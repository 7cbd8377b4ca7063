"""Scoring one review: reading its plan and its week, and storing how it turned out."""

import math
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, Row, text

from core.arrays import Flags, Floats
from core.backtest.scorecard import Score, score_styles
from core.backtest.scorecard_evidence import SCORES, Advice, Moves, is_whole
from core.demand import Catalogue, DemandSettings, day_number
from core.demand.data import WEEK
from core.model.problem import Problem
from core.planning.reporting import REPORTING
from db.bulk import copy_in
from db.catalogue import read_chain
from db.history import read_history
from db.models.scores import ProductScore, StoreScore
from db.reports import MOVES_REJECTED, PLANS, PRICES_REJECTED

_PAIRS_A_BATCH = 25_000  # bounds the memory
_MONEY = ("ignored_cost", "transfer_cost")

_PERIODS = """
    SELECT date, days, count(*) FROM sales
    WHERE date >= :first AND date < :end AND (units > 0 OR returned = 0) GROUP BY 1, 2
"""
_STYLES = f"""
    SELECT x.product_id, x.run_id, {PRICES_REJECTED}, {MOVES_REJECTED}, p.season_end
    FROM {PLANS} WHERE v.run_id = :run AND x.value IS NOT NULL ORDER BY x.product_id
"""
_ADVICE = """
    SELECT f.problem::text, stores.*, (
        SELECT array_agg(size_id ORDER BY position) FROM style_sizes z
        WHERE (z.run_id, z.product_id) = (f.run_id, f.product_id)), (
        SELECT json_agg(json_build_array(
            from_store_id, to_store_id, position - 1, units, transfer_days / 7::float8,
            cost + parcel_share, coalesce(gain - parcel_share, 0)))
        FROM shipments m
        WHERE (m.run_id, m.product_id) = (revision, f.product_id) AND NOT moves_rejected)
    FROM unnest(CAST(:styles AS text[]), CAST(:revisions AS bigint[]), CAST(:prices AS boolean[]),
                CAST(:moves AS boolean[])) AS wanted (id, revision, prices_rejected, moves_rejected)
    JOIN product_fits f ON (f.run_id, f.product_id) = (:first_run, id), LATERAL (
        SELECT json_object_agg(store_id, prices), array_agg(store_id) FILTER (
            WHERE has_units AND prices[1] <> current_price AND NOT prices_rejected)
        FROM store_plans s WHERE (s.run_id, s.product_id) = (revision, f.product_id)) AS stores
    ORDER BY id
"""


class LoadedWeek(NamedTuple):
    catalogue: Catalogue
    styles: Sequence[Row[Any]]
    first: date
    end: date
    """The span of the rows that overlap the week. It is the week, unless they straddle it."""
    reported: Flags
    unreported: list[str]
    """The open stores whose sales are missing."""


def loaded_week(connection: Connection, run: Row[Any], has_later_sales: bool) -> LoadedWeek | None:
    """None unless the week after the run's review is wholly loaded."""
    styles = connection.execute(text(_STYLES), {"run": run.run_id}).all()
    season_end = max((style.season_end or date.max for style in styles), default=date.max)
    days = min(max((season_end - run.as_of).days + 1, 1), WEEK)
    rows, first, end = _rows_by_day(connection, run.as_of)
    if not (styles and is_whole(rows, days, has_later_sales)):
        return None
    catalogue, facts = read_chain(connection, end, run.as_of + timedelta(WEEK))
    rows[-1, max(((facts.last_day or date.min) - run.as_of).days + 1, 0) :] = 0  # stray rows
    start, until = day_number(run.as_of), catalogue.reported_until
    assert until is not None
    reported = until >= start + days
    for store, gap_first, gap_last in catalogue.reporting_gaps:
        reported[store] &= gap_last < start or gap_first >= start + days
    silent = {catalogue.store_ids[store] for store in np.flatnonzero(~reported)}
    unreported = sorted(silent.difference(facts.closed))
    enough = reported.sum() >= SCORES.least_reported * (reported.sum() + len(unreported))
    if not (enough and is_whole(rows, days, has_later_sales)):
        return None
    return LoadedWeek(catalogue, styles, first, end, reported, unreported)


def _rows_by_day(connection: Connection, as_of: date) -> tuple[Floats, date, date]:
    """As `is_whole` takes them, and the span of those that overlap the week."""
    earliest = as_of - timedelta(weeks=REPORTING.usual_weeks)
    first, end = as_of, as_of + timedelta(WEEK)
    rows = np.zeros((REPORTING.usual_weeks + 1) * WEEK)
    for day, days, count in connection.execute(text(_PERIODS), {"first": earliest, "end": end}):
        rows[(day - earliest).days :][:days] += count / days
        if day + timedelta(days) > as_of:
            first, end = min(first, day), max(end, day + timedelta(days))
    return rows.reshape(-1, WEEK), first, end


def store_scores(connection: Connection, run: Row[Any], week: LoadedWeek) -> None:
    catalogue, weeks = week.catalogue, math.ceil((week.end - week.first).days / WEEK)
    settings = DemandSettings(covariates=(), history_weeks=weeks)
    transfer_days = run.settings.get("rules", {}).get("transfer_days", 0)
    reading = {"weeks": weeks, "transfer_days": transfer_days, "as_paid": True}
    by_product = np.full((len(catalogue.product_ids), len(Score._fields) + 1), np.nan)
    by_store = np.zeros((len(catalogue.store_ids), len(Score._fields)))
    planned = np.zeros(len(catalogue.store_ids), np.bool_)
    size = max(_PAIRS_A_BATCH // len(catalogue.store_ids), 1)
    for at in range(0, len(week.styles), size):
        styles = list(_read_advice(connection, run, catalogue, week.styles[at : at + size]))
        products = sorted(product for style in styles for product in style.products)
        history = read_history(connection, catalogue, products, week.end, settings, **reading)
        scores = score_styles(day_number(run.as_of), styles, history, week.reported)
        for style, score in zip(styles, scores, strict=True):
            figures = np.array(score)
            by_product[list(style.products), :-1] = figures.sum(axis=1).T
            by_product[list(style.products), -1] = score.fell_flat
            by_store[style.stores] += figures.sum(axis=2).T
            planned[style.stores] = True
    scored = ~np.isnan(by_product[:, -1])
    _write(connection, ProductScore, run.as_of, catalogue.product_ids, by_product, scored)
    _write(
        connection, StoreScore, run.as_of, catalogue.store_ids, by_store, planned & week.reported
    )


def _read_advice(
    connection: Connection, run: Row[Any], catalogue: Catalogue, styles: Sequence[Row[Any]]
) -> Iterator[Advice]:
    product_at = {name: at for at, name in enumerate(catalogue.product_ids)}
    store_at = {name: at for at, name in enumerate(catalogue.store_ids)}
    names, columns = ("styles", "revisions", "prices", "moves"), zip(*styles, strict=True)
    wanted = {name: list(column) for name, column in zip(names, columns, strict=False)}
    rows = connection.execute(text(_ADVICE), {"first_run": run.first_run_id, **wanted})
    for stated, prices, repriced, sizes, shipments in rows:
        problem = Problem.model_validate_json(stated)
        place = {store.id: at for at, store in enumerate(problem.stores)}
        lines = [(place[sender], place[to], *rest) for sender, to, *rest in shipments or ()]
        moves = np.array(lines, np.float64).reshape(-1, len(Moves._fields)).T
        is_repriced = np.zeros(len(place), np.bool_)
        is_repriced[[place[store] for store in repriced or ()]] = True
        yield Advice(
            problem,
            products=tuple(product_at[size] for size in sizes),
            stores=np.array([store_at[store] for store in place]),
            prices=np.array([prices[store] for store in place], np.float64),
            repriced=is_repriced,
            moves=Moves._make([*moves[:3].astype(np.int64), *moves[3:]]),
        )


def _write(
    connection: Connection,
    model: type[ProductScore | StoreScore],
    review: date,
    ids: Sequence[str],
    figures: Floats,
    kept: Flags,
) -> None:
    """`figures` has a row for each of `ids`, in the order of `Score` and then `fell_flat`."""
    dated, key, *others = model.__table__.columns
    given = dict(zip((*Score._fields, "fell_flat"), figures[kept].T, strict=False))
    columns = {dated.name: pa.repeat(review, kept.sum()), key.name: pa.array(ids).filter(kept)}
    for column in others:
        values = given[column.name].round(2 if column.name in _MONEY else 4) + 0.0
        kind = column.type.python_type
        columns[column.name] = values.astype(kind) if kind in (int, bool) else values
    copy_in(connection, model.__tablename__, pa.table(columns))
    connection.execute(text(f"ANALYZE {model.__tablename__} (review_date)"))

"""Forecasting a file of planned prices with the model that a run on the same date would use."""

import csv
import logging
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from sqlalchemy import Connection
from threadpoolctl import threadpool_limits

from core.arrays import Floats, Ints
from core.demand import Catalogue, DemandSettings, day_number, fit_demand
from core.demand.diagnostics import outlier_notes
from core.demand.settings import PROMOTION
from db.engine import open_database, snapshot
from db.history import read_catalogue, read_history
from flows.batches import in_batches
from flows.config import Config
from flows.estimate import demand_settings, learn_prior
from flows.ingest.columns.rows import Rows, other_column
from flows.ingest.limits import InputError
from flows.ingest.priced import read_priced_rows
from flows.progress import track

ADDED_COLUMNS = "expected_units", "low", "high"
log = logging.getLogger("sellthrough")


def write_forecast(path: Path, as_of: date, config: Config, output: TextIO) -> None:
    """Write the file's rows as CSV, in order and as they were written, with the forecast added."""
    rows, frame = read_priced_rows(path, config.input)
    with snapshot(open_database()) as connection, threadpool_limits(1):
        expected, low, high = _forecast(connection, rows, frame, as_of, config)
    titles = rows.sheet.header.titles
    kept = [n for n, title in enumerate(titles) if title not in ADDED_COLUMNS]
    cells = [rows.sheet.columns[n] for n in kept]
    columns = [column.texts.take(column.codes[frame.index]).to_pylist() for column in cells]
    for values, style in (expected, ".6g"), (low, ".0f"), (high, ".0f"):
        columns.append(["" if np.isnan(value) else format(value, style) for value in values])
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow([*(titles[n] for n in kept), *ADDED_COLUMNS])
    writer.writerows(zip(*columns, strict=True))


def _forecast(
    connection: Connection, rows: Rows, frame: pd.DataFrame, as_of: date, config: Config
) -> Floats:
    """Expected units and the interval's ends, [3, rows]; NaN where there can be no forecast."""
    catalogue, settings = read_catalogue(connection, as_of), demand_settings(config.demand)
    products, stores = _identify(rows, frame, catalogue)
    day, price = frame["date"].to_numpy(np.int64), frame["price"].to_numpy(float)
    covariates = _covariates(rows, frame, settings)
    prior = learn_prior(connection, catalogue, as_of, settings)
    for note in prior.health.notes:
        log.warning(note)

    result, priced = np.full((3, len(frame)), np.nan), np.flatnonzero(price > 0)
    if blank := len(frame) - len(priced):
        log.warning(f"Rows without a price, and so without a forecast: {blank:,}.")
    asked = pd.Series(priced).groupby(products[priced]).indices
    styles = [catalogue.styles[n] for n in np.unique(catalogue.style_of[products[priced]])]
    for group in track(in_batches(styles, len(catalogue.store_ids)), "Forecasting"):
        batch = [product for style in group for product in style]
        history = read_history(connection, catalogue, batch, as_of, settings, weeks=0)
        demand = fit_demand(catalogue, history, prior, day_number(as_of), settings)
        for product in filter(asked.__contains__, batch):
            if reason := demand.failures.get(product):
                log.warning(f"No forecast for {catalogue.product_ids[product]}: {reason}")
                continue
            for sentence in outlier_notes(catalogue, demand.outliers(product)):
                log.warning(f"{catalogue.product_ids[product]}, {sentence}")
            at = priced[asked[product]]
            days = np.full(len(at), demand.period_days(product))
            result[:, at] = demand.forecast(
                product, stores[at], day[at], days, price[at], covariates[at]
            )
    return result


def _identify(rows: Rows, frame: pd.DataFrame, catalogue: Catalogue) -> tuple[Ints, Ints]:
    def places(kind: str, known: Sequence[str]) -> Ints:
        found = pd.Index(known, dtype=str).get_indexer(pd.Index(frame[f"{kind}_id"], dtype=str))
        rows.reject(frame.index[found < 0], f"No such {kind} has been loaded.", f"{kind}_id")
        return found.astype(np.int64)

    products, stores = (
        places("product", catalogue.product_ids),
        places("store", catalogue.store_ids),
    )
    if len(rows.faulty):
        raise InputError("\n".join(rows.causes(rows.faulty)))
    return products, stores


def _covariates(rows: Rows, frame: pd.DataFrame, settings: DemandSettings) -> Floats:
    values = np.full((len(frame), len(settings.covariates)), np.nan)
    for column, name in enumerate(settings.covariates):
        if name in rows.others:
            values[:, column] = frame[other_column(name)]
        elif name != PROMOTION:
            log.warning(f'{rows.sheet.file} has no column "{name}", so it is taken as usual.')
    ignored = set(rows.others).difference(settings.covariates, ["units", *ADDED_COLUMNS])
    if ignored:
        log.warning(f"Not among [demand] covariates, so not used: {', '.join(sorted(ignored))}.")
    return values

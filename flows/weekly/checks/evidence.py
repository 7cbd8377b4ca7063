"""Everything that the checks judge a run by."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Row

from core.arrays import Floats
from core.demand.diagnostics import LEFT_OUT
from core.demand.prior import Health
from core.planning.facts import RunFacts
from core.planning.track_record import RECENT_WEEKS
from db import checks as stored
from db.checks import PriceMoves, ProductFigures, StockBalance
from db.runs import run_record
from flows.config import Config
from flows.run_batches import Readers
from flows.weekly.holdouts import is_holdout
from flows.weekly.isolation import is_failure


@dataclass(frozen=True)
class Estimate:
    """What the fitting step found out, besides the rows that it stored."""

    facts: RunFacts
    health: Health


@dataclass(frozen=True)
class Evidence:
    as_of: date
    facts: RunFacts
    health: Health
    stores: int
    """How many are open, of those that are in the plan or have not reported."""
    share_counted: float
    """If sales are late, the stock figures counted within `max_missing_days` of the review.

    It is 0 if the last plan had its sales on time, since no count excuses a feed that has stopped.
    """
    products: Sequence[ProductFigures]
    own_parameters: Collection[str]
    """The products whose response to price an analyst has stated."""
    earlier_run_id: int | None
    """The last published plan, against which the stock and the price moves are judged."""
    stock: Sequence[StockBalance]
    moves: Sequence[PriceMoves]
    new_terms: Collection[str]
    """The products whose settings or season end have changed since that plan."""
    outliers: Sequence[tuple[str, str, str]] = ()
    """Each product and store with rows that the fit left out, and those rows in words."""

    @property
    def planned(self) -> list[ProductFigures]:
        return [product for product in self.products if product.planned]

    @property
    def selling(self) -> list[ProductFigures]:
        """The planned products that have sold lately in a store that still has stock."""
        return [product for product in self.planned if any(product.recent_units or ())]


def recent_units(products: Sequence[ProductFigures]) -> Floats:
    """[products, weeks], the last week first."""
    units = [product.recent_units for product in products]
    return np.array(units, dtype=np.float64).reshape(len(products), RECENT_WEEKS)


class _OfStyles(NamedTuple):
    """The evidence that takes a pass over some styles' rows for every store."""

    products: Sequence[ProductFigures]
    moves: Sequence[PriceMoves]
    stores: Sequence[str]
    outliers: Sequence[tuple[str, str, str]]


def gather_evidence(readers: Readers, estimate: Estimate, config: Config) -> Evidence:
    """For a run whose fits and plans are stored, and which has yet to be published."""
    connection, run_id = readers.access.reading, readers.access.run_id
    run = run_record(connection, run_id)
    earlier = stored.earlier_plan(connection, run.as_of)
    margin = config.checks.unforeseen_move_pct / 100
    products, moves, planned_stores, outliers = _read_every_style(readers, run, earlier, margin)
    lately = run.as_of - timedelta(days=config.checks.max_missing_days)
    runs = [run, run_record(connection, earlier.run_id)] if earlier else [run]
    always_late = all(
        r.data_cutoff and (r.as_of - r.data_cutoff).days - 1 > config.checks.max_missing_days
        for r in runs
    )
    counted = stored.share_counted(connection, run_id, lately, run.as_of) if always_late else 0.0
    unreported = {store.store_id for store in estimate.facts.unreported}
    stores = unreported.union(planned_stores)
    stock, new_terms, names = [], set(), stored.names_by_style(connection, run_id)
    if earlier:
        excused = {p.product_id for p in products if is_failure(p.reason) or is_holdout(p.reason)}
        ignored = unreported.union(estimate.facts.closed)
        balances = stored.stock_balances(connection, run_id, run.as_of, earlier, ignored)
        stock = [balance for balance in balances if balance.product_id not in excused]
        new_terms = {
            move.product_id
            for move in moves
            if move.season_end_moved
            or _settings_for(move, names, earlier.settings)
            != _settings_for(move, names, run.settings)
        }
    return Evidence(
        as_of=run.as_of,
        facts=estimate.facts,
        health=estimate.health,
        stores=len(stores.difference(estimate.facts.closed)),
        share_counted=counted,
        products=products,
        own_parameters={
            style for style, ids in names.items() if config.demand.products.keys() & ids
        },
        earlier_run_id=earlier.run_id if earlier else None,
        stock=stock,
        moves=moves,
        new_terms=new_terms,
        outliers=sorted(outliers),
    )


def _read_every_style(
    readers: Readers, run: Row[Any], earlier: Row[Any] | None, margin: float
) -> _OfStyles:
    styles, count = stored.fitted_styles(readers.access.reading, run.run_id), readers.parts
    jobs = [styles[len(styles) * n // count : len(styles) * (n + 1) // count] for n in range(count)]
    read = functools.partial(_read_styles, run, earlier, margin)
    parts = readers.each(read, jobs, "Checking the plan")
    return _OfStyles._make(list(chain(*field)) for field in zip(*parts, strict=True))


def _read_styles(
    run: Row[Any],
    earlier: Row[Any] | None,
    margin: float,
    connection: Connection,
    styles: Sequence[str],
) -> _OfStyles:
    wanted = connection, run.run_id, styles
    return _OfStyles(
        stored.product_figures(*wanted, run.as_of),
        stored.price_moves(*wanted, run.as_of, earlier, margin),
        stored.planned_stores(*wanted),
        stored.flagged_with(*wanted, f"{LEFT_OUT}: "),
    )


def _settings_for(
    product: PriceMoves, names: Mapping[str, Sequence[str]], settings: Mapping[str, Any]
) -> tuple[object, ...]:
    """The part of a run's stored configuration that bears on one product's prices."""
    rules, demand = dict(settings["rules"]), dict(settings["demand"])
    own_rules, own_demand = rules.pop("product", {}), demand.pop("products", {})
    return (
        rules.pop("category", {}).get(product.category),
        [(own_rules.get(name), own_demand.get(name)) for name in names[product.product_id]],
        rules,
        demand,
        settings["policy"],
        {
            key: value
            for key, value in settings.get("budget", {}).items()
            if value not in (None, {})
        },
    )

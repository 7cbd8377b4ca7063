"""Fitting batches of products, and stating each one's problem."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Connection

from core.demand import Catalogue, Demand, DemandSettings, History, Prior, day_number, fit_demand
from core.demand.data import WEEK, Sales
from core.errors import SellthroughError
from core.planning.build_problem import Outlet, Terms, build_problem, review_periods
from core.planning.position import Position, position_on
from core.planning.track_record import track_record
from db.history import read_catalogue, read_history
from db.models import plans as tables
from db.plans import Rows
from db.runs import last_day_of_sales
from flows.batches import in_batches, map_batches
from flows.config import Config
from flows.estimate import demand_settings, learn_prior
from flows.terms import read_terms
from flows.weekly.isolation import reason_for


@dataclass(frozen=True)
class Chain:
    """What every batch of a run shares."""

    as_of: date
    catalogue: Catalogue
    outlets: Sequence[Outlet]
    prior: Prior
    settings: DemandSettings
    last_day: int


def fit_products(connection: Connection, as_of: date, config: Config) -> Iterator[Rows]:
    catalogue, settings = read_catalogue(connection), demand_settings(config.demand)
    if not (catalogue.product_ids and catalogue.store_ids):
        raise SellthroughError("There is nothing to plan. Load files with `sellthrough ingest`.")
    terms, outlets = read_terms(connection, catalogue, config.rules)
    prior = learn_prior(connection, catalogue, as_of, settings)
    batches = in_batches(range(len(terms)), len(outlets))
    jobs = (
        (read_history(connection, catalogue, batch, as_of, settings), [terms[i] for i in batch])
        for batch in batches
    )
    last_day = day_number(last_day_of_sales(connection, as_of) or as_of)
    work = functools.partial(fit_batch, Chain(as_of, catalogue, outlets, prior, settings, last_day))
    return map_batches(work, jobs, config.compute, "Fitting demand", len(batches))


def fit_batch(chain: Chain, job: tuple[History, Sequence[Terms | None]]) -> Rows:
    history, all_terms = job
    catalogue, today = chain.catalogue, day_number(chain.as_of)
    demand = fit_demand(catalogue, history, chain.prior, today, chain.settings)
    rows = Rows()
    for (product, sales, counts), terms in zip(history.by_product(), all_terms, strict=True):
        promoted = chain.settings.promoted(sales.covariates)
        list_price, start = catalogue.list_price[product], catalogue.season_start[product]
        position = position_on(today, sales, counts, promoted, list_price, start)
        columns: dict[str, object] = {"list_price": list_price}
        step = "fitted"
        try:
            columns |= _add_demand(rows, chain, demand, product, position)
            step = "planned"
            columns |= _state_problem(chain, demand, product, terms, position, sales)
        except Exception as error:
            columns["reason"] = reason_for(step, error)
        rows.add_one(tables.ProductFit, catalogue.product_ids[product], **columns)
    return rows.joined()


def _add_demand(
    rows: Rows, chain: Chain, demand: Demand, product: int, position: Position
) -> dict[str, object]:
    """Add a row for every store, and give the points that the curve is drawn over."""
    catalogue = chain.catalogue
    stores = np.arange(len(catalogue.store_ids))
    prices = np.full(len(stores), catalogue.list_price[product])
    prices[position.stores] = position.prices
    rate, shape, scale = demand.curves(product, stores, [day_number(chain.as_of)], [WEEK])
    if not (np.isfinite(rate[:, 0] + shape + scale).all() and shape.min() > 0 < scale.min()):
        raise SellthroughError("its figures are too extreme to give a demand curve")
    trust, observed = demand.diagnose(product, stores, prices), demand.observed(product)
    rows.add(
        tables.DemandFit,
        catalogue.product_ids[product],
        store_id=catalogue.store_ids,
        arrival_rate=rate[:, 0],
        shape=shape,
        scale=scale,
        price=prices,
        elasticity=trust.elasticity.round(4),
        elasticity_low=trust.elasticity_low.round(4),
        elasticity_high=trust.elasticity_high.round(4),
        price_seen_min=trust.price_seen_min,
        price_seen_max=trust.price_seen_max,
        borrowed=trust.borrowed.round(4),
        dispersion=trust.dispersion.round(4),
        flags=[" ".join(flags) or None for flags in trust.flags],
    )
    return {
        f"observed_{name}": points.tolist() or None for name, points in observed._asdict().items()
    }


def _state_problem(
    chain: Chain,
    demand: Demand,
    product: int,
    terms: Terms | None,
    position: Position,
    sales: Sales,
) -> dict[str, object]:
    """The product's problem and any notes on it, or else the reason that it has none."""
    if terms is None:
        return {"reason": "It has no season_end."}
    if terms.season_end < chain.as_of:
        return {"reason": "Its season has ended."}
    if not len(position.stores):
        return {"reason": "No store has a stock figure for it."}
    if not position.stock.any():
        return {"reason": "It has sold out."}
    curves = demand.curves(product, position.stores, *review_periods(chain.as_of, terms.season_end))
    problem = build_problem(terms, chain.outlets, position, curves, chain.as_of)
    selling = sales.store[(sales.day >= day_number(chain.as_of) - 4 * WEEK) & (sales.units > 0)]
    return {
        "problem": problem.model_dump_json(exclude_defaults=True),
        "notes": _notes(terms, unstocked=len(np.setdiff1d(selling, position.stores))),
        **track_record(problem, position.stores, sales, chain.last_day)._asdict(),
    }


def _notes(terms: Terms, unstocked: int) -> str | None:
    remarks = {
        f"Stores that sell it but are left out for lack of a stock figure: {unstocked}.": unstocked,
        "floor_cost_share could not be applied: it has no unit_cost.": (
            terms.rules.floor_cost_share is not None and terms.unit_cost is None
        ),
        "No price on its ladder is allowed, so prices are held.": (
            not terms.rules.ladder(terms.list_price)
        ),
    }
    return " ".join(remark for remark, applies in remarks.items() if applies) or None

"""Fitting batches of products, and stating each one's problem."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from sqlalchemy import Connection

from core.demand import Catalogue, Demand, DemandSettings, History, Prior, day_number, fit_demand
from core.demand.data import WEEK, PriceChanges, Sales
from core.errors import SellthroughError
from core.planning.build_problem import Outlet, Terms, build_problem, review_periods
from core.planning.facts import RunFacts
from core.planning.left_out import LeftOut, held_for_missing_demand
from core.planning.notes import product_notes, why_unplanned
from core.planning.position import Position, position_on
from core.planning.tickets import PriceHints
from core.planning.track_record import track_record
from db.advice import read_advice
from db.catalogue import read_chain
from db.history import read_history
from db.models import plans as tables
from db.plans import Rows
from flows.batches import in_batches, map_batches
from flows.config import Config
from flows.estimate import demand_settings, learn_prior
from flows.terms import hold_unreported, read_terms
from flows.weekly.isolation import reason_for

Job = tuple[History, PriceChanges, Sequence[Terms | None]]


@dataclass(frozen=True)
class Chain:
    """What every batch of a run shares."""

    as_of: date
    catalogue: Catalogue
    outlets: Sequence[Outlet]
    prior: Prior
    settings: DemandSettings
    facts: RunFacts


class Fits(Iterator[Rows]):
    """Each batch's rows. `facts` is complete once they have all been drawn."""

    def __init__(self, chain: Chain, batches: Iterator[tuple[Rows, LeftOut]]) -> None:
        self.prior, self._chain, self._batches = chain.prior, chain, batches
        self._left_out = LeftOut.none(len(chain.outlets))

    def __next__(self) -> Rows:
        rows, left_out = next(self._batches)
        self._left_out += left_out
        return rows

    @property
    def facts(self) -> RunFacts:
        return replace(self._chain.facts, left_out=self._left_out.stores(self._chain.outlets))


def fit_products(connection: Connection, as_of: date, config: Config) -> Fits:
    (catalogue, facts), settings = read_chain(connection, as_of), demand_settings(config.demand)
    if not (catalogue.product_ids and catalogue.store_ids):
        raise SellthroughError("There is nothing to plan. Load files with `sellthrough ingest`.")
    terms, outlets = read_terms(connection, catalogue, config.rules)
    outlets, facts = hold_unreported(outlets, facts, config.rules)
    prior = learn_prior(connection, catalogue, as_of, settings)
    chain = Chain(as_of, catalogue, outlets, prior, settings, facts)
    batches = in_batches(range(len(terms)), len(outlets))
    jobs = (
        (
            read_history(connection, catalogue, batch, as_of, settings),
            read_advice(connection, catalogue, batch, as_of),
            [terms[i] for i in batch],
        )
        for batch in batches
    )
    work = functools.partial(fit_batch, chain)
    return Fits(chain, map_batches(work, jobs, config.compute, "Fitting demand", len(batches)))


def fit_batch(chain: Chain, job: Job) -> tuple[Rows, LeftOut]:
    history, catalogue, today = job[0], chain.catalogue, day_number(chain.as_of)
    demand = fit_demand(catalogue, history, chain.prior, today, chain.settings)
    rows, all_left_out = Rows(), LeftOut.none(len(chain.outlets))
    for product, terms, sales, position in _positions(chain, job):
        left_out = LeftOut.of(today, sales, position, chain.outlets)
        columns: dict[str, object] = {"list_price": catalogue.list_price[product]}
        step = "fitted"
        try:
            columns |= _add_demand(rows, chain, demand, product, position)
            step = "planned"
            columns |= _state_problem(chain, demand, product, terms, position, sales, left_out)
        except Exception as error:
            columns["reason"] = reason_for(step, error)
        rows.add_one(tables.ProductFit, catalogue.product_ids[product], **columns)
        if terms and terms.season_end >= chain.as_of:
            all_left_out += left_out
    return rows.joined(), all_left_out


def _positions(chain: Chain, job: Job) -> Iterator[tuple[int, Terms | None, Sales, Position]]:
    (history, all_advice, all_terms), catalogue = job, chain.catalogue
    others = (
        all_terms,
        history.movements.split(history.products),
        all_advice.split(history.products),
    )
    for (product, sales, counts), terms, moved, advice in zip(
        history.by_product(), *others, strict=True
    ):
        list_price = catalogue.list_price[product]
        ladder = terms.rules.ladder(list_price) if terms else []
        position = position_on(
            day_number(chain.as_of),
            sales,
            counts,
            chain.settings.promoted(sales.covariates),
            list_price,
            catalogue.season_start[product],
            movements=moved,
            stock_from=catalogue.stock_from,
            hints=PriceHints(ladder, terms.current_price if terms else None, advice),
        )
        yield product, terms, sales, position


def _add_demand(
    rows: Rows, chain: Chain, demand: Demand, product: int, position: Position
) -> dict[str, object]:
    """Add a row for every store, and give the points that the curve is drawn over."""
    catalogue = chain.catalogue
    stores = np.arange(len(catalogue.store_ids))
    prices = np.full(len(stores), catalogue.list_price[product])
    lowest = np.full(len(stores), np.nan)
    prices[position.stores], lowest[position.stores] = position.prices, position.lowest_prices
    rate, shape, scale = demand.curves(product, stores, [day_number(chain.as_of)], [WEEK])
    rate, scale = rate[:, 0], scale[:, 0]
    if not (np.isfinite(rate + shape + scale).all() and shape.min() > 0 < scale.min()):
        raise SellthroughError("its figures are too extreme to give a demand curve")
    trust, observed = demand.diagnose(product, stores, prices), demand.observed(product)
    rows.add(
        tables.DemandFit,
        catalogue.product_ids[product],
        store_id=catalogue.store_ids,
        arrival_rate=rate,
        shape=shape,
        scale=scale,
        price=prices,
        lowest_price_30_days=lowest,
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
    left_out: LeftOut,
) -> dict[str, object]:
    """The product's problem and any notes on it, or else the reason that it has none."""
    if terms is None:
        return {"reason": "It has no season_end."}
    if reason := why_unplanned(chain.as_of, terms, position, left_out):
        return {"reason": reason}
    curves = demand.curves(product, position.stores, *review_periods(chain.as_of, terms.season_end))
    outlets = held_for_missing_demand(chain.outlets, terms, position, left_out)
    problem = build_problem(terms, outlets, position, curves, chain.as_of)
    last_day = day_number(chain.facts.last_day or chain.as_of)
    return {
        "problem": problem.model_dump_json(exclude_defaults=True),
        "notes": product_notes(terms, outlets, position, left_out),
        **track_record(problem, position.stores, sales, last_day)._asdict(),
    }

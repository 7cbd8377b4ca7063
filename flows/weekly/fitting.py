"""Fitting batches of styles, and stating each one's problem."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from core.demand import Catalogue, Demand, DemandSettings, History, Prior, day_number, fit_demand
from core.demand.data import WEEK, PriceChanges, Sales
from core.errors import SellthroughError
from core.model.memo import memoising
from core.model.problem import Problem, Receipt
from core.planning.build_problem import Outlet, Terms, build_problem, review_periods
from core.planning.facts import RunFacts
from core.planning.last_season import outcome_of
from core.planning.left_out import LeftOut, held_for_missing_demand
from core.planning.notes import product_notes, why_unplanned
from core.planning.position import Position
from core.planning.style_position import by_style, style_position, style_sales
from core.planning.tickets import PriceHints
from core.planning.totals import units_to_sell
from core.planning.track_record import track_record
from core.policies.registry import with_level_error
from db.advice import read_advice, read_routes
from db.catalogue import read_chain
from db.drafts import RunAccess
from db.history import read_history
from db.models import plans as tables
from db.plans import Rows
from flows.batches import Workers, in_batches
from flows.config import Config
from flows.estimate import demand_settings, learn_prior
from flows.run_batches import Readers, Step, work_through
from flows.terms import hold_unreported, read_terms
from flows.weekly.budgeting import check_budget_names
from flows.weekly.checks import Estimate
from flows.weekly.holdouts import holdout_reasons
from flows.weekly.isolation import reason_for
from flows.weekly.labels import style_labels
from flows.weekly.summary_facts import last_season_columns, last_season_days, stock_columns

# By the catalogue's index of each of some whole styles' products.
Batch = Mapping[int, Terms | None]


class Inputs(NamedTuple):
    """What is known of a batch."""

    history: History
    advice: PriceChanges
    terms: Batch
    routes: Mapping[int, Sequence[tuple[str, str]]]
    """The senders and receivers of each product's recent transfers."""


@dataclass(frozen=True)
class Chain:
    """What every batch of a run shares."""

    as_of: date
    catalogue: Catalogue
    outlets: Sequence[Outlet]
    prior: Prior
    settings: DemandSettings
    facts: RunFacts
    labels: Mapping[int, str]
    last_season: Mapping[int, int]
    """Last season's styles, each with the days to compare."""
    seed: int
    policy: str
    holdouts: Mapping[int, str]
    """The styles that a trial holds out, each with its reason for having no plan."""
    transfer_days: int

    def facts_with(self, left_out: Iterable[LeftOut]) -> RunFacts:
        """The facts in full, given what every batch left out."""
        total = sum(left_out, LeftOut.none(len(self.outlets)))
        return replace(self.facts, left_out=total.stores(self.outlets))


def fit_products(access: RunAccess, workers: Workers, as_of: date, config: Config) -> Estimate:
    """Store every style's demand, and its problem or the reason that it has none."""
    readers = Readers(access, workers)
    workers.prepare_for(readers.pairs, __name__, "flows.weekly.planning")
    chain, batches = prepare_chain(access.reading, as_of, config, readers)
    read, fit = functools.partial(read_batch, chain), functools.partial(fit_batch, chain)
    left_out = work_through(Step("Fitting demand", read, fit), batches, access, workers)
    return Estimate(chain.facts_with(left_out), chain.prior.health)


def prepare_chain(
    connection: Connection, as_of: date, config: Config, readers: Readers | None = None
) -> tuple[Chain, list[Batch]]:
    """Learn what the batches share, and divide the styles among them."""
    (catalogue, facts), settings = read_chain(connection, as_of), demand_settings(config.demand)
    if not (catalogue.product_ids and catalogue.store_ids):
        raise SellthroughError("There is nothing to plan. Load files with `sellthrough ingest`.")
    terms, outlets = read_terms(connection, catalogue, config.rules)
    check_budget_names(config.budget, catalogue)
    outlets, facts = hold_unreported(outlets, facts, config.rules)
    chain = Chain(
        as_of=as_of,
        catalogue=catalogue,
        outlets=outlets,
        prior=learn_prior(connection, catalogue, as_of, settings, readers),
        settings=settings,
        facts=facts,
        labels=style_labels(catalogue),
        last_season=last_season_days(as_of, catalogue, terms),
        seed=config.seed,
        policy=config.policy,
        holdouts=holdout_reasons(connection, catalogue, as_of),
        transfer_days=config.rules.transfer_days,
    )
    return chain, [
        {product: terms[product] for style in styles for product in style}
        for styles in in_batches(catalogue.styles, len(outlets))
    ]


def read_batch(chain: Chain, connection: Connection, batch: Batch) -> Inputs:
    catalogue, products = chain.catalogue, sorted(batch)
    wanted = connection, catalogue, products, chain.as_of
    history = read_history(*wanted, chain.settings, transfer_days=chain.transfer_days)
    # The paper's model takes no account of where stock has been, so it is spared the query.
    has_sizes = len(np.unique(catalogue.style_of[products])) < len(products)
    is_sized = has_sizes or len(history.deliveries) or any(map(_slow_or_in_parcels, batch.values()))
    return Inputs(history, read_advice(*wanted), batch, read_routes(*wanted) if is_sized else {})


def _slow_or_in_parcels(terms: Terms | None) -> bool:
    if terms is None:
        return False
    rules = terms.rules
    return bool(rules.transfer_days or rules.shipment_cost or rules.max_destinations is not None)


def fit_batch(chain: Chain, inputs: Inputs) -> tuple[Rows, LeftOut]:
    catalogue, today = chain.catalogue, day_number(chain.as_of)
    demand = fit_demand(catalogue, inputs.history, chain.prior, today, chain.settings)
    rows, all_left_out = Rows(), LeftOut.none(len(chain.outlets))
    for history, terms, sales, position in _positions(chain, inputs):
        style, first = history.products, history.products[0]
        left_out = LeftOut.of(today, sales, position, chain.outlets)
        columns: dict[str, object] = {
            "list_price": catalogue.list_price[first],
            "category": catalogue.category[first],
            "department": terms and terms.department,
        }
        step = "fitted"
        try:
            columns |= _add_demand(rows, chain, demand, first, position)
            step = "planned"
            routes = [inputs.routes.get(product, ()) for product in style]
            with memoising():
                columns |= _state_problem(
                    chain, demand, first, terms, position, sales, left_out, routes
                )
            if terms and (days := chain.last_season.get(first)):
                outcome = outcome_of(days, catalogue, history, terms, chain.settings)
                columns |= last_season_columns(terms, outcome, sales)
        except Exception as error:
            columns["reason"] = reason_for(step, error)
        stored_under = catalogue.product_ids[first]
        rows.add_one(tables.ProductFit, stored_under, label=chain.labels.get(first), **columns)
        for place, product in enumerate(style, start=1):
            rows.add_one(
                tables.StyleSize,
                stored_under,
                position=place,
                size_id=catalogue.product_ids[product],
                style_id=catalogue.style_ids and catalogue.style_ids[product],
                size=catalogue.sizes and catalogue.sizes[product],
            )
        if terms and terms.season_end >= chain.as_of:
            all_left_out += left_out
    return rows, all_left_out


def _positions(
    chain: Chain, inputs: Inputs
) -> Iterator[tuple[History, Terms | None, Sales, Position]]:
    catalogue, today = chain.catalogue, day_number(chain.as_of)
    for history in by_style(catalogue, inputs.history):
        style = history.products
        terms, advice = inputs.terms[style[0]], inputs.advice[np.isin(inputs.advice.product, style)]
        ladder = terms.rules.ladder(catalogue.list_price[style[0]]) if terms else []
        hints = PriceHints(ladder, terms.current_price if terms else None, advice)
        position = style_position(today, catalogue, history, chain.settings, hints)
        yield history, terms, style_sales(history), position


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
    by_size = {}
    if (sizes := position.sizes) and (curve := demand.sizes(product, stores)):
        tickets, lowest_tickets = np.broadcast_to(prices[:, None], (2, *curve.shares.shape)).copy()
        tickets[position.stores], lowest_tickets[position.stores] = (
            sizes.prices,
            sizes.lowest_prices,
        )
        by_size = {
            "size_shares": curve.shares.round(6),
            "size_prices": tickets,
            "size_lowest_prices": lowest_tickets,
        }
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
        **by_size,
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
    routes: Sequence[Sequence[tuple[str, str]]],
) -> dict[str, object]:
    """The style's problem and any notes on it, or else the reason that it has none."""
    if terms is None:
        return {"reason": "It has no season_end."}
    if reason := chain.holdouts.get(product) or why_unplanned(
        chain.as_of, terms, position, left_out
    ):
        return {"reason": reason}
    ahead = product, position.stores, *review_periods(chain.as_of, terms.season_end)
    curves = demand.curves(*ahead)
    outlets = held_for_missing_demand(chain.outlets, terms, position, left_out)
    size_curve = demand.sizes(product, position.stores)
    problem = build_problem(terms, outlets, position, curves, chain.as_of, size_curve)
    problem = with_level_error(
        problem, chain.policy, lambda: demand.level_error(*ahead, position.prices)
    )
    if any(routes) and not problem.is_plain:
        problem = _with_receipts(problem, routes)
    last_day = day_number(chain.facts.last_day or chain.as_of)
    uncertainty = demand.uncertainty(product, position.stores, problem, chain.seed)
    return {
        "problem": problem.model_dump_json(exclude_defaults=True),
        "uncertainty": uncertainty.model_dump_json(),
        "notes": product_notes(chain.catalogue, terms, outlets, position, left_out),
        **track_record(problem, position.stores, sales, last_day)._asdict(),
        **stock_columns(terms, position.units_sold, units_to_sell(problem)),
    }


def _with_receipts(problem: Problem, routes: Sequence[Sequence[tuple[str, str]]]) -> Problem:
    """Say where each size was lately to come from, so that it is not lightly sent back."""
    receipts = {store.id: list(store.receipts) for store in problem.stores}
    sizes: Sequence[str | None] = [*(problem.sizes or ())] or [None]
    for size, of_size in zip(sizes, routes, strict=True):
        for sender, receiver in of_size:
            if receiver in receipts:
                receipts[receiver].append(Receipt(source=sender, size=size))
    stores = [store.model_copy(update={"receipts": receipts[store.id]}) for store in problem.stores]
    return problem.model_copy(update={"stores": stores})

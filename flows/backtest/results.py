"""A replay's ledgers as the rows that a backtest stores."""

import importlib.metadata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple
from datetime import timedelta
from decimal import Decimal

import numpy as np
from sqlalchemy import Connection

from core.arrays import Floats
from core.backtest.forecast_error import ForecastError
from core.backtest.line import Ledger
from core.backtest.preparation import Evidence
from core.backtest.scores import score
from core.backtest.strategies import ACTUAL, BASELINES, prices_only, rivals
from core.demand import day_number
from core.demand.data import WEEK
from db.backtests import Values, store_backtest
from db.models import backtests as tables
from flows.backtest.replaying import Replayed
from flows.backtest.request import Request
from flows.config import Config
from flows.wording import counted, named

RECORDED = "recorded"
_POOR_MATCH = 0.1
_MOSTLY_SOLD = 0.5
Seasons = Sequence[Sequence[Ledger]]


def store_results(connection: Connection, request: Request, config: Config, done: Replayed) -> int:
    ids, actual = done.catalogue.product_ids, done.ledgers[ACTUAL]
    trust = _trust(done.evidence, actual)
    asked = asdict(request) | {"start": str(request.start), "end": str(request.end)}
    backtest = {
        "start_date": request.start,
        "end_date": request.end,
        "policies": list(done.ledgers),
        "seasons": request.seasons,
        "seed": request.seed,
        "settings": {"request": asked, **config.model_dump(mode="json")},
        "version": importlib.metadata.version("sellthrough"),
        "notes": _notes(request, config, done, trust),
        **trust,
    }
    products = [
        {
            "product_id": ids[evidence.product],
            "reason": None,
            "opening_stock": int(evidence.supplied.sum()),
            "inferred_stores": evidence.inferred_stores,
            **_trust([evidence], _of_product(actual, n)),
        }
        for n, evidence in enumerate(done.evidence)
    ]
    blank = dict.fromkeys(products[0])
    products += [blank | {"product_id": ids[p], "reason": why} for p, why in done.left_out.items()]
    totals = [
        _score(policy, done.evidence, own, actual) | _like_for_like(policy, done.ledgers)
        for policy, own in done.ledgers.items()
    ]
    by_product = [
        _score(policy, [evidence], _of_product(own, n), _of_product(actual, n))
        | {"product_id": ids[evidence.product]}
        for policy, own in done.ledgers.items()
        for n, evidence in enumerate(done.evidence)
    ]
    parts = {
        tables.BacktestProduct: products,
        tables.BacktestScore: totals,
        tables.BacktestProductScore: by_product,
        tables.BacktestWeek: _weeks(request, done),
    }
    return store_backtest(connection, backtest, parts)


def _of_product(seasons: Seasons, product: int) -> Seasons:
    return [[season[product]] for season in seasons]


def _money(amount: float) -> Decimal:
    return Decimal(f"{amount:z.2f}")


def _score(policy: str, products: Sequence[Evidence], seasons: Seasons, actual: Seasons) -> Values:
    result = score(seasons, actual)
    costs = [each.line.terms.unit_cost for each in products]
    paid = sum((c or 0) * each.supplied.sum() for c, each in zip(costs, products, strict=True))
    money = {"salvage": result.salvage, "costs": result.costs}
    for name, (mean, low, high) in ("revenue", result.revenue), ("uplift", result.uplift):
        money |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    return {
        "policy": policy,
        **{name: _money(amount) for name, amount in money.items()},
        "margin": None if None in costs else _money(result.revenue.mean - paid),
        "units_sold": round(result.units_sold, 3),
        "leftover_units": round(result.leftover_units, 3),
        "units_moved": round(result.units_moved, 3),
    }


def _like_for_like(policy: str, ledgers: Mapping[str, Seasons]) -> Values:
    """What its prices alone earn, and its lead over its best rival, if those were replayed."""
    twin, own = ledgers.get(prices_only(policy)), ledgers[policy]
    leads = {name: score(own, ledgers[name]).uplift for name in rivals(policy) if name in ledgers}
    rival = min(leads, key=lambda name: leads[name].mean, default=None)
    lead = [None] * 3 if rival is None else map(_money, leads[rival])
    return {
        "uplift_from_prices": _money(score(twin, ledgers[ACTUAL]).uplift.mean) if twin else None,
        "rival": rival,
        **dict(zip(("over_rival", "over_rival_low", "over_rival_high"), lead, strict=True)),
    }


def _trust(evidence: Sequence[Evidence], actual: Seasons) -> Values:
    error = ForecastError(*np.sum([astuple(e.forecast) for e in evidence], axis=0).tolist())
    return {
        "recorded_takings": _money(sum(e.takings.sum() for e in evidence)),
        "simulated_takings": _money(score(actual, actual).takings),
        "forecast_wape": round(error.missed / error.units, 4) if error.units else None,
        "forecast_total_wape": round(error.missed_in_total / error.units, 4)
        if error.units
        else None,
        "forecast_bias": round(error.expected / error.units - 1, 4) if error.units else None,
        "forecast_coverage": round(error.covered / error.periods, 4) if error.periods else None,
    }


def _weeks(request: Request, done: Replayed) -> list[Values]:
    firsts = [(e.line.first_review - day_number(request.start)) // WEEK for e in done.evidence]
    reviews = max(first + len(e.units) for first, e in zip(firsts, done.evidence, strict=True))

    def rows(policy: str, seasons: Sequence[Sequence[Ledger | Evidence]]) -> list[Values]:
        totals: Floats = np.zeros((4, reviews))
        for season in seasons:
            for first, product, books in zip(firsts, done.evidence, season, strict=True):
                at_list = books.units * product.line.terms.list_price
                span = slice(first, first + len(books.units))
                totals[:, span] += books.units, books.takings, at_list, product.supplied
        units, takings, at_list, supplied = totals / len(seasons)
        left = np.cumsum(supplied - units)
        return [
            {
                "policy": policy,
                "review_date": request.start + timedelta(weeks=week),
                "units_sold": round(units[week], 3),
                "takings": _money(takings[week]),
                "discount_pct": round(100 - 100 * takings[week] / full, 2) if full else None,
                "closing_stock": None if policy == RECORDED else round(left[week], 3),
            }
            for week, full in enumerate(at_list)
        ]

    simulated = [row for policy, seasons in done.ledgers.items() for row in rows(policy, seasons)]
    return rows(RECORDED, [done.evidence]) + simulated


def _fulfilled_stores(done: Replayed) -> list[str]:
    """The replayed stores that really sell another's stock."""
    ids, source = done.catalogue.store_ids, done.catalogue.stock_from
    stores = np.unique(np.concatenate([line.opening.stores for line in done.lines]))
    return [] if source is None else [ids[store] for store in stores if source[store] != store]


def _notes(request: Request, config: Config, done: Replayed, trust: Values) -> list[str]:
    inferred = sum(evidence.inferred_stores for evidence in done.evidence)
    restocked = sum(evidence.restocked_stores for evidence in done.evidence)
    cut_short = sum(evidence.cut_short for evidence in done.evidence)
    last_day = max(line.terms.season_end for line in done.lines)
    gap = abs(trust["simulated_takings"] - trust["recorded_takings"])
    stressed = request.elasticity_error_pct or request.traffic_error_pct
    sold_before = sum(line.opening.units_sold for line in done.lines)
    share_gone = sold_before / (sold_before + sum(line.opening.supply for line in done.lines))
    fulfilled = _fulfilled_stores(done)
    moves_stock = {policy for policy in done.ledgers if prices_only(policy) != policy}
    remarks = {
        "A backtest does not apply [budget]: these results are without its limits, targets and "
        "groups.": config.budget.limits() or config.budget.same_discount,
        f"There was no stock figure at the start for {inferred:,} product-store pairs, so their "
        "opening stock is later sales plus the next stock figure, if there is one.": inferred,
        f"{restocked:,} product-store pairs really sold more than they were given. The replay "
        "knows only of the deliveries and transfers in a deliveries file, so actual sells less "
        "there.": restocked,
        "A backtest ignores fulfilled_from. A store that sells another's stock is replayed on "
        "stock of its own, inferred from its sales, while the other keeps those units too. That "
        f"overstates the stock and the gain from transfers. It applies to {named(fulfilled)}.": (
            fulfilled
        ),
        "No simple rule with transfers was replayed, so the planner alone moved stock as it chose. "
        "Add calendar+transfers or cover+transfers to compare like with like.": (
            config.rules.transfers and moves_stock and moves_stock.isdisjoint(BASELINES)
        ),
        f"The season of {cut_short:,} products runs past {request.end}. Policies clear their "
        "stock by that day, while the real prices were set for longer: this flatters the "
        "uplift.": cut_short,
        f"{share_gone:.0%} of the season's stock had sold before the start. Each uplift is a share "
        "of what the rest earns, and so is far larger than its share of the season.": (
            share_gone > _MOSTLY_SOLD
        ),
        f"Sales are recorded only to {done.last_sale}. After that the shoppers are a forecast, "
        "and actual holds its last prices.": done.last_sale < last_day,
        f"Stress test: shoppers' elasticity is {request.elasticity_error_pct:+g}% and traffic "
        f"{request.traffic_error_pct:+g}% off the fit.": stressed,
        "Simulated takings at the actual prices are more than 10% from the recorded ones: "
        "treat the uplift with caution.": (
            not stressed and gap > Decimal(_POOR_MATCH) * trust["recorded_takings"]
        ),
    }
    notes = [remark for remark, applies in remarks.items() if applies]
    for reason, count in Counter(done.left_out.values()).most_common(5):
        notes.append(f"{counted(count, 'product')} left out, with the reason: {reason}")
    for policy, seasons in done.ledgers.items():
        faults = [fault for season in seasons for ledger in season for fault in ledger.faults]
        if faults:
            notes.append(f"{policy} held prices at {len(faults):,} decisions, as in: {faults[0]}")
    return notes

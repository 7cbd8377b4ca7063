"""Turning a style's plan into the rows that store it."""

import math
import re
from typing import Any

import numpy as np

from core.arrays import Floats
from core.model.problem import Problem
from core.planning.budget.wording import with_budget_reasons
from core.planning.flags import Support, has_units, money_at_stake, plan_flags, shipments_by_size
from core.planning.plan import ProductPlan
from core.planning.promise import Range
from core.planning.reasons import reasons
from core.planning.totals import leftover_if_held, plan_totals, price_mix
from core.transfers.parcels import Dispatch
from db.models import plans as tables
from db.plans import Rows, StoredProblem
from db.promises import as_stored

_BETWEEN_FLAGS = re.compile(r"(?<=\.) (?=[A-Z])")  # each is one sentence


def add_plan(
    rows: Rows,
    stored: StoredProblem,
    problem: Problem,
    plan: ProductPlan,
    dispatch: Dispatch | None = None,
) -> None:
    store_ids = [store.id for store in problem.stores]
    tickets = tickets_of(stored, problem)
    stakes = money_at_stake(problem, plan, tickets)
    if plan.by_size and dispatch:
        sizes = np.array([shipment.size for shipment in dispatch.shipments], np.int64)
        stakes = stakes + np.bincount(sizes, dispatch.parcel_costs, len(stakes))
    of_style, of_stores = _by_size(problem, plan, stakes, tickets)
    flags = _flags(stored, problem, plan)
    rows.add_one(
        tables.ProductPlan,
        stored.product_id,
        value=_cents(plan.value),
        standard_error=_cents(plan.standard_error),
        hold_value=_cents(plan.hold_values.sum()),
        bound=None if plan.bound is None else math.ceil(100 * plan.bound) / 100,
        lookahead_value=_cents(plan.lookahead_value),
        target_cost=_cents(plan.target_cost),
        money_at_stake=_cents(stakes.sum()),
        notes=" ".join(plan.notes) or None,
        stock_low=np.round(plan.stock_low, 2).tolist(),
        stock_high=np.round(plan.stock_high, 2).tolist(),
        flags=" ".join(sorted(set().union(*flags))) or None,
        **_totals(problem, plan, tickets),
        **_outcomes(plan),
        **of_style,
    )
    rows.add(
        tables.StorePlan,
        stored.product_id,
        store_id=store_ids,
        current_price=problem.opening_prices(),
        current_stock=problem.opening_stock(),
        prices=plan.prices.T,
        opening_stock=plan.opening_stock.T.round(4),
        expected_units=plan.expected_units.T.round(4),
        expected_revenue=plan.expected_revenue.T.round(2),
        value=plan.store_values.round(2),
        hold_value=plan.hold_values.round(2),
        overridden=[store.fixed_price is not None for store in problem.stores],
        has_units=has_units(problem, plan),
        reason=with_budget_reasons(reasons(problem, plan), problem, plan),
        flags=[" ".join(of_store) or None for of_store in flags],
        **of_stores,
    )
    if len(plan.shipments):
        rows.add(tables.Shipment, stored.product_id, **_shipments(problem, plan, dispatch))


def tickets_of(stored: StoredProblem, problem: Problem) -> Floats | None:
    """Today's prices, [stores, sizes], if the sizes have their own."""
    own = stored.size_prices
    return np.array([own[store.id] for store in problem.stores]) if own else None


def _totals(problem: Problem, plan: ProductPlan, tickets: Floats | None) -> dict[str, Any]:
    totals, moves = plan_totals(problem, plan, tickets), shipments_by_size(plan)
    return {
        "markdown_spend": str(totals.markdown_spend),  # as text it stays exact
        "season_markdown_spend": _cents(totals.season_markdown_spend),
        "leftover_units": round(totals.leftover_units, 4),
        "hold_leftover_units": round(leftover_if_held(problem), 4),
        "store_prices": len(problem.stores) * len(problem.sizes or [None]),
        "price_changes": totals.price_changes,
        "shipments": len(moves),
        "units_moved": sum(move.units for move in moves),
        **{f"mix_{name}": part.tolist() for name, part in price_mix(plan)._asdict().items()},
    }


def _outcomes(plan: ProductPlan) -> dict[str, Any]:
    if (outcomes := plan.outcomes) is None:
        return {}
    _, low, high = Range.of(outcomes.plan - outcomes.hold)
    return {"outcomes": as_stored(outcomes), "gain_low": _cents(low), "gain_high": _cents(high)}


def _by_size(
    problem: Problem, plan: ProductPlan, stakes: Floats, tickets: Floats | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The `size_` columns of the style's row, and of its stores' rows."""
    if not problem.sizes or (sized := plan.by_size) is None:
        return {}, {}
    shares = _shares(sized.store_values.sum(axis=0))
    of_style = {
        "size_shares": shares.tolist(),
        "size_values": _in_cents(plan.value * shares, plan.value),
        "size_hold_values": _in_cents(sized.hold_values.sum(axis=0), plan.hold_values.sum()),
        "size_stakes": _in_cents(stakes, stakes.sum()),
    }

    def by_store(table: Floats) -> Floats:
        """From [reviews, stores, sizes] to [stores, sizes * reviews]."""
        return table.transpose(1, 2, 0).reshape(len(problem.stores), -1).round(4)

    return of_style, {
        "size_current_prices": tickets,
        "size_current_stock": problem.opening_stock_by_size(),
        "size_opening_stock": by_store(sized.opening_stock),
        "size_expected_units": by_store(sized.expected_units),
        "size_values": sized.store_values.round(2),
        "size_hold_values": sized.hold_values.round(2),
    }


def _shares(amounts: Floats) -> Floats:
    """In proportion to the positive amounts, or equal if there are none."""
    weights = np.maximum(amounts, 0) if (amounts > 0).any() else np.ones(len(amounts))
    return np.asarray(weights / weights.sum())


def _in_cents(parts: Floats, total: float) -> list[float]:
    """Round the parts so that they sum to the rounded total. The largest takes the difference."""
    rounded = parts.round(2)
    rounded[np.abs(parts).argmax()] += round(float(total), 2) - rounded.sum()
    return [round(part, 2) for part in rounded.tolist()]


def _shipments(problem: Problem, plan: ProductPlan, dispatch: Dispatch | None) -> dict[str, Any]:
    senders, receivers, units, sizes = np.array(shipments_by_size(plan)).T
    return {
        "from_store_id": [problem.stores[i].id for i in senders],
        "to_store_id": [problem.stores[i].id for i in receivers],
        "position": sizes + 1,
        "units": units,
        "cost": (units * problem.transfer_cost).round(6),
        "transfer_days": np.full(len(units), round(7 * problem.rules.transfer_time)),
        "gain": np.round(plan.shipment_gains or np.full(len(units), np.nan), 4),
        "parcel_cost": np.full(len(units), problem.rules.shipment_cost, np.float64),
        "parcel_share": np.array(dispatch.parcel_costs) if dispatch else np.zeros(len(units)),
    }


def _flags(stored: StoredProblem, problem: Problem, plan: ProductPlan) -> list[list[str]]:
    of_fit = [stored.flags[store.id] for store in problem.stores]
    support = Support(
        fit_flags=[_BETWEEN_FLAGS.split(flags) if flags else [] for flags in of_fit],
        low_response=np.array([stored.low_response[store.id] for store in problem.stores]),
        lowest_price_seen=stored.lowest_price_seen,
        best_week_units=stored.best_week_units,
    )
    return plan_flags(problem, plan, support)


def _cents(amount: float | None) -> float | None:
    return None if amount is None else round(float(amount), 2)

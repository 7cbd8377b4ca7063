"""The one place where a product's facts, demand and house rules become a `Problem`.

The weekly run and the backtest both come through here. Time is in weeks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Protocol

import numpy as np

from core.arrays import Floats, Ints
from core.demand.data import WEEK, day_number
from core.errors import SellthroughError
from core.model.problem import Delivery, Problem, Receipt, Rules, Store
from core.planning.empty_stores import without_empty_obstacles
from core.planning.house_rules import DEFAULT_TRANSFER_SHARE, WHOLE_CHAIN, HouseRules
from core.planning.position import Position

MOST_REVIEWS = 156


@dataclass(frozen=True)
class Terms:
    """What the catalogue and the configuration say of one product."""

    list_price: float
    unit_cost: float | None
    salvage: float
    season_end: date
    rules: HouseRules
    current_price: float | None = None
    """The chain's ticket price, if the catalogue gives one."""
    department: str | None = None
    size_costs: tuple[float | None, ...] = (None,)
    """Each size's own unit cost. `unit_cost` is the highest."""


@dataclass(frozen=True)
class Outlet:
    """A store of the catalogue, with the attributes that zones and regions are drawn by."""

    id: str
    attributes: Mapping[str, str]
    closed_on: date | None = None
    """It sells and receives nothing from this day."""
    hold_reason: str | None = None
    """If set, why its price and stock are to be left alone."""


class SizeDemand(Protocol):
    """How a style's demand divides among its sizes, as the fit's `SizeCurve` says."""

    @property
    def shares(self) -> Floats: ...
    @property
    def key_sizes(self) -> tuple[int, ...]: ...
    @property
    def broken_loss(self) -> float: ...


def review_periods(as_of: date, season_end: date) -> tuple[Ints, Ints]:
    """The day number and length in days of each period left, [periods]. The last may be short."""
    days_left = (season_end - as_of).days + 1
    if days_left < 1:
        raise SellthroughError(f"its season ended on {season_end}")
    if days_left > MOST_REVIEWS * WEEK:
        raise SellthroughError(
            f"its season ends on {season_end}, past the limit of {MOST_REVIEWS} weeks ahead"
        )
    offsets = np.arange(0, days_left, WEEK)
    return day_number(as_of) + offsets, np.minimum(WEEK, days_left - offsets)


def share_open(outlets: Sequence[Outlet], stores: Ints, starts: Ints, days: Ints) -> Floats:
    """The share of each period that comes before the store closes, [stores, periods]."""
    closures = (outlets[store].closed_on for store in stores.tolist())
    closes = np.array([np.inf if day is None else day_number(day) for day in closures])
    return np.asarray(np.clip((closes[:, None] - starts) / days, 0, 1))


def build_problem(
    terms: Terms,
    outlets: Sequence[Outlet],
    position: Position,
    curves: tuple[Floats, Floats, Floats],
    as_of: date,
    size_curve: SizeDemand | None = None,
) -> Problem:
    """State the product's problem from `as_of` to the end of its season.

    `outlets` is the whole catalogue's. `curves` is for the position's stores: the weekly arrival
    rate [stores, periods], the shape [stores], and the scale [stores] or [stores, periods].
    For a style they are of all its sizes together, and `size_curve` divides them.
    """
    rules = terms.rules
    starts, days = review_periods(as_of, terms.season_end)
    rates, shapes, scales = curves
    curves = rates * share_open(outlets, position.stores, starts, days), shapes, scales
    ladder = rules.ladder(terms.list_price)
    frozen = [
        review
        for review in range(len(days))
        if not ladder or rules.is_no_touch(as_of + timedelta(weeks=review))
    ]
    default_cost = round(DEFAULT_TRANSFER_SHARE * terms.list_price, 6)
    supply = _supply(terms, outlets, position, as_of, size_curve)
    names = None if position.sizes is None else position.sizes.names
    problem = Problem(
        periods=(days / WEEK).tolist(),
        stores=_stores(rules, outlets, position, curves, as_of, supply),
        ladder=ladder or [terms.list_price],
        markdown_only=rules.markdown_only,
        transfer_cost=default_cost if rules.transfer_cost is None else rules.transfer_cost,
        salvage=terms.salvage,
        rules=Rules(
            min_step_pct=rules.min_step_pct,
            max_step_pct=rules.max_step_pct,
            min_first_markdown_pct=rules.min_first_markdown_pct,
            max_first_markdown_pct=rules.max_first_markdown_pct,
            max_markdowns=rules.max_markdowns,
            min_reviews_between=rules.min_reviews_between,
            frozen_reviews=frozen,
            floor=rules.floor(terms.unit_cost),
            price_change_cost=rules.price_change_cost,
            min_reprice_units=rules.min_reprice_units,
            max_leftover=_max_leftover(rules, position, supply),
            transfers=rules.transfers,
            min_shipment=rules.min_shipment,
            transfer_time=rules.transfer_days / WEEK,
            shipment_cost=rules.shipment_cost,
            max_destinations=rules.max_destinations,
        ),
        sizes=None if names is None else list(names),
        broken_range_loss=size_curve.broken_loss if size_curve and names else 0,
        key_sizes=[names[size] for size in size_curve.key_sizes] if size_curve and names else None,
    )
    return without_empty_obstacles(problem)


def _supply(
    terms: Terms,
    outlets: Sequence[Outlet],
    position: Position,
    as_of: date,
    size_curve: SizeDemand | None,
) -> list[dict[str, Any]]:
    """Each store's sizes, deliveries and receipts, as fields of `Store`.

    What is due after the season's end, or after its store has closed, is no supply.
    """
    fields: list[dict[str, Any]] = [{} for _ in position.stores]
    names: Sequence[str | None] = [None]
    if position.sizes is not None:
        names = position.sizes.names
        for i, store in enumerate(fields):
            store["stock_by_size"] = position.sizes.stock[i].tolist()
            store["size_shares"] = None if size_curve is None else size_curve.shares[i].tolist()
    if (due := position.due) is not None:
        senders = np.full(len(due.day), -1) if due.sender is None else due.sender
        for i, size, day, units, sender in np.column_stack([*due[:4], senders]).tolist():
            closed_on = outlets[position.stores[i]].closed_on
            if day <= day_number(terms.season_end) and not (
                closed_on and day >= day_number(closed_on)
            ):
                delivery = Delivery(
                    time=(day - day_number(as_of)) / WEEK,
                    units=units,
                    size=names[size],
                    source=outlets[sender].id if sender >= 0 else None,
                )
                fields[i].setdefault("deliveries", []).append(delivery)
    if position.received is not None:
        for i, size, sender in np.unique(np.column_stack(position.received), axis=0).tolist():
            receipt = Receipt(source=outlets[sender].id, size=names[size])
            fields[i].setdefault("receipts", []).append(receipt)
    return fields


def _stores(
    rules: HouseRules,
    outlets: Sequence[Outlet],
    position: Position,
    curves: tuple[Floats, Floats, Floats],
    as_of: date,
    supply: Sequence[Mapping[str, Any]],
) -> list[Store]:
    steady = np.ptp(curves[2].reshape(len(curves[2]), -1), axis=1).max(initial=0) == 0
    rates, shapes = curves[0].tolist(), curves[1].tolist()
    scales = (curves[2].reshape(len(rates), -1)[:, 0] if steady else curves[2]).tolist()
    sources = position.stores if position.stock_from is None else position.stock_from
    stores = []
    for i, (store, source) in enumerate(zip(position.stores, sources, strict=True)):
        outlet = outlets[store]
        is_open = outlet.closed_on is None or as_of < outlet.closed_on
        sells = is_open and outlet.id not in rules.warehouses
        trades = outlet.hold_reason is None and source == store
        counted = position.sizes is None or not position.sizes.unknown[i].any()
        stores.append(
            Store(
                id=outlet.id,
                stock=int(position.stock[i]),
                price=float(position.prices[i]),
                arrival_rate=rates[i] if sells else 0.0,
                shape=shapes[i],
                scale=scales[i],
                zone=_group(rules.price_zone, outlet.attributes) if sells else None,
                region=_group(rules.transfers_within, outlet.attributes),
                may_send=bool(trades and outlet.id not in rules.no_send),
                may_receive=bool(
                    trades and is_open and counted and outlet.id not in rules.no_receive
                ),
                markdowns_taken=int(position.markdowns_taken[i]),
                reviews_since_markdown=int(position.reviews_since_markdown[i]) or None,
                hold_reason=outlet.hold_reason if is_open else f"it closed on {outlet.closed_on}",
                fulfilled_from=None if source == store else outlets[source].id,
                **supply[i],
            )
        )
    return stores


def _group(attribute: str | None, attributes: Mapping[str, str]) -> str | None:
    if attribute == WHOLE_CHAIN:
        return attributes.get(attribute, WHOLE_CHAIN)
    return attributes.get(attribute) if attribute else None


def _max_leftover(
    rules: HouseRules, position: Position, supply: Sequence[Mapping[str, Any]]
) -> float | None:
    """Sell-through is measured on the season's whole supply: sold so far, on hand and due."""
    if rules.sell_through_target is None:
        return None
    due: int = sum(delivery.units for store in supply for delivery in store.get("deliveries", ()))
    return (1 - rules.sell_through_target) * (position.units_sold + int(position.stock.sum()) + due)

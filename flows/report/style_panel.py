"""One style's panel: its charts, and each store's prices and stock before and after the moves."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row

from core.arrays import Floats
from db.style_panel import StyleRecord, read_style
from flows.report.charts import ACCENT, GREY, INK, PALE, WARM, Chart, Series
from flows.report.formats import short_day

_BETWEEN_FLAGS = re.compile(r"(?<=\.) (?=[A-Z])")


@dataclass(frozen=True)
class StoreLine:
    store_id: str
    label: str
    current_price: float
    price: float
    next_change: tuple[date, float] | None
    before: Sequence[int]
    after: Sequence[int]
    """Units of each size: today, and once this review's transfers are in."""
    reason: str


@dataclass(frozen=True)
class StylePanel:
    """What the macro `panel` in style_panel.html shows."""

    style: Row[Any]
    """As `planned_products` gives it."""
    sizes: Sequence[str]
    stores: dict[str, StoreLine]
    moves: Sequence[Row[Any]]
    flags: dict[str, list[str]]
    """Each flag, with the stores that have it."""
    charts: list[Chart]


def style_panel(
    connection: Connection, run_id: int, product_id: str, style: Row[Any] | None = None
) -> StylePanel | None:
    """Of the style that `read_style` finds. None if the run has no plan for it."""
    record = read_style(connection, run_id, product_id, style)
    if record is None:
        return None
    stores, flags = _store_lines(record), defaultdict(list)
    for store in record.stores:
        for flag in _BETWEEN_FLAGS.split(store.flags) if store.flags else ():
            flags[flag].append(stores[store.store_id].label)
    reviews = len(record.stores[0].prices)
    units = np.bincount(record.plan.mix_reviews, record.plan.mix_units, reviews).astype(np.float64)
    stock = np.array([sum(line.after) for line in stores.values()], np.float64)
    charts = [
        *_past_into_forecast(record, units, stock),
        _stock_chart(record, units),
        _demand_chart(record),
    ]
    return StylePanel(record.style, record.plan.sizes, stores, record.moves, dict(flags), charts)


def _store_lines(record: StyleRecord) -> dict[str, StoreLine]:
    # Units in transit are on no shelf, so the stock after the moves is counted from the moves.
    after = {store.store_id: list(store.stock) for store in record.stores}
    for move in record.moves:
        for position, units in zip(move.positions, move.size_units, strict=True):
            after[move.from_store_id][position - 1] -= units
            after[move.to_store_id][position - 1] += units

    def line(store: Row[Any]) -> StoreLine:
        changes = (
            (record.plan.as_of + timedelta(weeks=week), price)
            for week, price in enumerate(store.prices)
            if price != store.prices[0]
        )
        return StoreLine(
            store_id=store.store_id,
            label=f"{store.store_id} {store.name or ''}".strip(),
            current_price=store.current_price,
            price=store.prices[0],
            next_change=next(changes, None),
            before=store.stock,
            after=after[store.store_id],
            reason=store.reason,
        )

    return {store.store_id: line(store) for store in record.stores}


def _weeks(as_of: date, first: int, stop: int) -> list[str]:
    return [short_day(as_of + timedelta(weeks=week)) for week in range(first, stop)]


def _past_into_forecast(record: StyleRecord, units: Floats, stock: Floats) -> list[Chart]:
    """Weekly units, and prices, on the same weeks."""
    seen = {week.weeks_ago: week for week in record.past}
    past = [seen.get(ago) for ago in range(max(seen, default=0), 0, -1)]
    labels, gap = _weeks(record.plan.as_of, -len(past), len(units)), [None] * len(past)
    prices = np.array([store.prices for store in record.stores])
    # The weights are fixed. Else the mean would rise whenever the cheaper stores sold out.
    weights = stock if stock.any() else np.ones(len(stock))
    lowest, highest = prices[weights > 0].min(axis=0), prices[weights > 0].max(axis=0)
    sales = [
        Series("Sold", [week.units if week else None for week in past], "bar", GREY),
        Series("Forecast", [*gap, *units], "bar", PALE),
    ]
    paid = [week.price if week else None for week in past]
    lead_in = [*gap[1:], *paid[-1:]]  # so that the plan's line starts where the past's ends
    paths = [
        Series("Range of stores", [*gap, *highest], "band", low=[*gap, *lowest]),
        Series("Planned", [*lead_in, *np.average(prices, axis=0, weights=weights)], "step"),
        Series("Paid", paid, "step", INK),
    ]
    note = "The mean paid, then the mean planned"
    return [
        Chart("Units each week", sales, labels, "Net of returns", forecast_from=len(past)),
        Chart("Price", paths, labels, note, digits=2, from_zero=False, forecast_from=len(past)),
    ]


def _stock_chart(record: StyleRecord, units: Floats) -> Chart:
    """The band opens at all there is to sell. Counting down from it includes units in transit."""
    plan = record.plan
    left = np.maximum(plan.stock_high[0] - np.append(0, units.cumsum()), 0)
    band = "80% band" if record.style.gain_low is not None else "80% band, if the fit is right"
    series = [
        Series(band, plan.stock_high, "band", low=plan.stock_low),
        Series("Expected", left.tolist()),
    ]
    labels = [*_weeks(plan.as_of, 0, len(units)), "End"]
    return Chart("Stock left", series, labels, "With what is in transit or on order")


def _demand_chart(record: StyleRecord) -> Chart:
    plan = record.plan
    fits = np.array([(s.arrival_rate, s.shape, s.scale) for s in record.stores])
    rate, shape, scale = fits[fits[:, 0] > 0].T

    def fitted(name: str, prices: Floats, **look: Any) -> Series:
        with np.errstate(over="ignore"):
            sales = (rate * np.exp(-((prices[:, None] / scale) ** shape))).sum(axis=1)
        return Series(name, (sales / max(len(rate), 1)).tolist(), x=prices.tolist(), **look)

    seen, weights = plan.observed_price or [], np.array(plan.observed_weight or [])
    radii = 2.5 + 4.5 * np.sqrt(weights / (weights.max(initial=0) or 1))
    # The curve stops near the prices in play: towards 0 it would dwarf the sales seen.
    known = [*seen, *plan.mix_prices, record.style.list_price]
    chosen = np.unique([store.prices[0] for store in record.stores])
    series = [
        fitted("Fitted", np.linspace(0.95 * min(known), 1.02 * max(known), 25), colour=PALE),
        Series("Sold", plan.observed_units or [], "dots", WARM, x=seen, radii=radii.tolist()),
        fitted("This week’s prices", chosen, kind="dots", colour=ACCENT),
    ]
    note = "An average store’s weekly units at each price"
    return Chart("Demand", series, note=note, x_title="Price", digits=2)

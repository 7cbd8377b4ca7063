"""A trial before its draw: its units in order, its period, and the uplift that it could detect."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, func, select

from core.arrays import Ints
from core.backtest.trial_baseline import TRIALS, Baseline
from core.backtest.trial_draw import holdout_count, in_stratified_order
from core.backtest.trial_estimate import Detectable, detectable_uplift
from core.demand.data import WEEK
from core.errors import SellthroughError
from db.models.inputs import Delivery, Product, Sale
from db.runs import current_run
from db.trial_figures import Products
from db.trials import in_trials
from flows.terms import require_known
from flows.trials.units import Member, drawn_together, in_season, shared_discounts
from flows.wording import counted

LONGEST_BY_DEFAULT = timedelta(weeks=26)  # a season; a far-off season_end must not bind for years

Unit = Sequence[Row[Any]]


@dataclass(frozen=True)
class TrialRequest:
    as_of: date
    holdout_pct: float
    end: date | None = None
    """By default, the last of its styles' season ends."""
    category: str | None = None
    groups: Sequence[Member] = ()

    def __post_init__(self) -> None:
        if not 1 <= self.holdout_pct <= 99:
            raise SellthroughError(
                f"The holdout is {self.holdout_pct:g}%. Give a percentage from 1 to 99, such as 20."
            )
        if self.end and self.end < self.as_of + timedelta(WEEK - 1):
            raise SellthroughError(
                f"A trial lasts a week or more. From {self.as_of}, it cannot end on {self.end}."
            )


@dataclass(frozen=True)
class Design:
    """Nothing in it depends on the seed, so it says nothing of the draw."""

    request: TrialRequest
    end: date
    product_ids: list[str]
    unit: Ints
    """Each product's, numbered in the order of the draw."""
    styles: int
    holdouts: int
    baseline: Baseline
    detectable: Detectable
    warnings: list[str] = field(default_factory=list)

    @property
    def units(self) -> int:
        return int(self.unit.max()) + 1


def design_trial(connection: Connection, request: TrialRequest) -> Design:
    units, end, warnings = _candidates(connection, request)
    as_of, rows = request.as_of, [product for unit in units for product in unit]
    unit = np.repeat(np.arange(len(units)), [len(each) for each in units])
    products = Products(connection, [row.product_id for row in rows])
    sold, revenue = products.sales_before(as_of, 2 * TRIALS.rehearsal_weeks)
    baseline = Baseline.of(sold, revenue, products.stock_on(as_of))

    due = set(connection.scalars(select(Delivery.product_id).where(Delivery.date >= as_of)))
    is_coming = [row.product_id in due or (row.season_start or date.min) >= as_of for row in rows]
    can_sell = (baseline.usual_units > 0) | (baseline.stock > 0) | np.array(is_coming, np.bool_)
    kept = np.flatnonzero(np.isin(unit, unit[can_sell]))
    unit = np.unique(unit[kept], return_inverse=True)[1]
    rows, baseline = [rows[at] for at in kept], Baseline(*np.array(baseline)[:, kept])
    if (count := len(set(unit))) < 2:
        raise SellthroughError(
            f"A trial needs two or more styles or groups that are on sale on {as_of}, and found "
            f"{count}. {' '.join(warnings) or 'Check the date, and load files first.'}"
        )

    list_price, salvage = products.list_price[kept], products.salvage[kept]
    unit = in_stratified_order(unit, [row.category or "" for row in rows], baseline)
    holdouts = holdout_count(count, request.holdout_pct)
    weeks, past = ((end - as_of).days + 1) / WEEK, (sold[kept], revenue[kept])
    return Design(
        request,
        end,
        [row.product_id for row in rows],
        unit,
        _styles(rows),
        holdouts,
        baseline,
        detectable_uplift(unit, holdouts, weeks, past, baseline.stock, list_price, salvage),
        warnings + _on_the_date(connection, as_of, end),
    )


def _candidates(
    connection: Connection, request: TrialRequest
) -> tuple[list[Unit], date, list[str]]:
    """The units that are in season and in no other trial, the trial's end, and any warnings."""
    products = sorted(connection.execute(select(Product)), key=lambda row: row.product_id)
    as_of, warnings, members = request.as_of, [], list(request.groups)
    if request.category:
        known = {product.category for product in products if product.category}
        require_known("The trial's category", "category", [request.category], known)
    if run := current_run(connection):
        members += shared_discounts(run.settings.get("budget", {}).get("same_discount", {}))
    on_sale = in_season(products, as_of)
    if not on_sale and (on_sale := {p.product_id for p in products if not p.season_end}):
        warnings.append("No product has a season_end to come, and none is planned until it has.")

    def chosen(units: Sequence[Unit], last: date) -> list[Unit]:
        selling = (
            [p for p in unit if p.product_id in on_sale and (p.season_start or as_of) <= last]
            for unit in units
        )
        return [u for u in selling if any(request.category in (None, p.category) for p in u)]

    latest = request.end or as_of + LONGEST_BY_DEFAULT - timedelta(1)
    units = chosen(drawn_together(products, members), latest)
    ends = (product.season_end or latest for unit in units for product in unit)
    end = request.end or min(max(ends, default=latest), latest)
    taken = in_trials(connection, as_of, end)
    free = [unit for unit in units if not any(p.product_id in taken for p in unit)]
    if busy := _styles([p for u in units for p in u]) - _styles([p for u in free for p in u]):
        trials = sorted(
            {taken[p.product_id].trial_id for u in units for p in u if p.product_id in taken}
        )
        warnings.append(
            f"Left out, since trials cannot overlap: {counted(busy, 'style')} already in trial "
            f"{' or '.join(map(str, trials))}."
        )
    return free, end, warnings


def _on_the_date(connection: Connection, as_of: date, end: date) -> list[str]:
    warnings = []
    if (run := current_run(connection)) and as_of <= run.as_of <= end:
        warnings.append(
            f"Run {run.run_id} is already published for {run.as_of}, with advice for styles that "
            f"the trial holds out. After the draw, run {run.as_of} again: the stores' files are "
            "refused until then. If they have already gone out, start at the next review instead."
        )
    if connection.scalar(select(func.max(Sale.date)).where(Sale.date >= as_of)):
        warnings.append(
            f"Sales from {as_of} on are already loaded. Nothing was held out then, so those weeks "
            "can show only chance."
        )
    return warnings


def _styles(products: Sequence[Row[Any]]) -> int:
    return len({product.style_id or (product.product_id,) for product in products})

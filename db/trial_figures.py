"""What a trial's products sold and held before it, what they have earned since, and its result."""

import math
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, insert, select, text

from core.arrays import Floats
from core.backtest.trial_baseline import TRIALS, Baseline, by_unit
from core.backtest.trial_estimate import estimate_uplift
from core.demand import DemandSettings, day_number
from core.demand.data import WEEK
from core.planning.deliveries import with_first_counts
from core.planning.stock import stock_on
from db.history import read_catalogue, read_history
from db.models.inputs import Product
from db.models.trials import Trial, TrialOutcome
from db.runs import last_day_of_sales
from db.trials import result

_PAIRS_A_BATCH = 25_000  # bounds the memory

# By week, counted back from `:until`. A row that straddles an edge counts in proportion.
_SALES = """
    SELECT product_id, greatest(CAST(:until AS date) - date - days, 0) / 7, sum(share * units),
           sum(share * revenue::float8), sum(share * unpriced)
    FROM (SELECT product_id, date, days, sum(units - returned) AS units,
                 sum(coalesce(revenue, units * price, 0) - coalesce(refunds, returned * price, 0))
                     AS revenue,
                 coalesce(sum(units * (revenue IS NULL)::int - returned * (refunds IS NULL)::int)
                          FILTER (WHERE price IS NULL), 0) AS unpriced
          FROM sales
          WHERE date > CAST(:first AS date) - 7 AND date < :until AND date + days > :first
          GROUP BY 1, 2, 3) AS periods,
    LATERAL (SELECT (least(date + days, :until) - greatest(date, :first))::float8 / days)
        AS part (share)
    GROUP BY 1, 2
"""
# A receipt that is both among the deliveries and in the sales files' movements counts once.
_RECEIVED = """
    SELECT product_id, CASE WHEN moved > 0 THEN greatest(delivered, moved)
                            ELSE coalesce(delivered, 0) + coalesce(moved, 0) END
    FROM (SELECT product_id, sum(units) AS delivered FROM deliveries
          WHERE from_store_id = '' AND date >= :first AND date < :until GROUP BY 1) AS deliveries
    FULL JOIN (SELECT product_id, sum(units) AS moved FROM stock_movements
               WHERE date >= :first AND date < :until GROUP BY 1) AS movements USING (product_id)
"""
# The scorecard knows which transfers were ignored. Until it does, all that were asked for count.
_TRANSFER_COSTS = """
    SELECT product_id, sum(transfer_cost) FROM product_scores
    WHERE review_date >= :first AND review_date < :until GROUP BY 1
    UNION ALL
    SELECT t.product_id, sum(t.cost + t.units * (
        SELECT max(parcel_cost) FROM shipments WHERE run_id = r.first_run_id) / t.in_parcel)
    FROM plan_runs r, LATERAL (
        SELECT *, sum(units) OVER (PARTITION BY from_store_id, to_store_id) AS in_parcel
        FROM transfers WHERE run_id = r.run_id AND status <> 'rejected') AS t
    WHERE r.run_id IN (SELECT run_id FROM scored_reviews
                       WHERE NOT is_whole AND review_date >= :first AND review_date < :until)
    GROUP BY 1
"""


class Products:
    """Reads figures as arrays in the order of some product ids."""

    def __init__(self, connection: Connection, ids: Sequence[str]) -> None:
        self._connection, self._ids = connection, ids
        self._place = {product_id: at for at, product_id in enumerate(ids)}
        self.list_price = self._totals(select(Product.product_id, Product.list_price))
        self.salvage = self._totals(select(Product.product_id, Product.salvage_value))

    def sales_before(self, day: date, weeks: int) -> tuple[Floats, Floats]:
        """Net units and revenue, [products, weeks], from the last loaded week backwards."""
        last = last_day_of_sales(self._connection, day)
        until = last + timedelta(1) if last else day
        return self._sales(until - timedelta(weeks=weeks), until)

    def stock_on(self, day: date) -> Floats:
        """The chain's as the day opens, with what is in transit. NaN if no store has a figure."""
        catalogue = read_catalogue(self._connection, day)
        today, stores = day_number(day), len(catalogue.store_ids)
        source = np.arange(stores) if catalogue.stock_from is None else catalogue.stock_from
        wanted = [at for at, name in enumerate(catalogue.product_ids) if name in self._place]
        stock, size = np.full(len(self._ids), np.nan), max(_PAIRS_A_BATCH // max(stores, 1), 1)
        settings = DemandSettings(covariates=())
        for batch in (wanted[at : at + size] for at in range(0, len(wanted), size)):
            history = read_history(self._connection, catalogue, batch, day, settings, as_paid=True)
            history = with_first_counts(history, today)
            due = history.deliveries
            sent = due[(due.sender >= 0) & (due.sent < today) & (due.day >= today)]
            others = history.movements.split(batch), sent.split(batch)
            for (product, sales, counts), moved, on_the_way in zip(
                history.by_product(), *others, strict=True
            ):
                on_hand = stock_on(today, source, sales, counts, moved)
                if not np.isnan(on_hand).all():
                    place = self._place[catalogue.product_ids[product]]
                    stock[place] = np.nansum(on_hand) + on_the_way.units.sum()
        return stock

    def value(self, first: date, until: date, opening_stock: Floats) -> Floats:
        """Net revenue between the days, plus the stock that is then left, at salvage.

        That stock is the opening stock and receipts, less sales. Later counts are not used: they
        miss units in transit, and only one arm has any.
        """
        span = {"first": first, "until": until}
        units, revenue = (part.sum(axis=1) for part in self._sales(first, until))
        left = np.nan_to_num(opening_stock) + self._totals(text(_RECEIVED), span) - units
        costs = self._totals(text(_TRANSFER_COSTS), span)
        return np.asarray(revenue - costs + self.salvage * np.maximum(left, 0))

    def _sales(self, first: date, until: date) -> tuple[Floats, Floats]:
        """A unit with no price is valued at the product's mean price, or else at its list price."""
        table = np.zeros((3, len(self._ids), math.ceil((until - first).days / WEEK)))
        rows = self._connection.execute(text(_SALES), {"first": first, "until": until})
        for product_id, week, *figures in rows:
            if product_id in self._place:
                table[:, self._place[product_id], week] = figures
        units, revenue, unpriced = table
        priced, takings = (units - unpriced).sum(axis=1), revenue.sum(axis=1)
        known = (priced > 0) & (takings > 0)
        price = np.divide(takings, priced, out=self.list_price.copy(), where=known)
        return units, revenue + unpriced * price[:, None]

    def _totals(self, statement: Any, parameters: dict[str, date] | None = None) -> Floats:
        totals = np.zeros(len(self._ids))
        for product_id, amount in self._connection.execute(statement, parameters):
            if product_id in self._place:
                totals[self._place[product_id]] += float(amount or 0)
        return totals


def store_outcome(
    connection: Connection, trial_id: int, kept: Sequence[Sequence[float]] | None
) -> None:
    """`kept` is the trial's baseline, if it is known already."""
    trial = connection.execute(select(Trial).filter_by(trial_id=trial_id)).one()
    products, start = Products(connection, trial.product_ids), trial.start_date
    if kept is None:
        past = products.sales_before(start, TRIALS.usual_weeks)
        baseline = Baseline.of(*past, products.stock_on(start))
    else:
        baseline = Baseline(*np.array(kept))
    columns = {"trial_id": trial_id, "baseline": np.array(baseline).tolist()}
    end = result(connection, trial_id).end_date
    # Far enough past its end to see a week that straddles it.
    loaded = last_day_of_sales(connection, end + timedelta(weeks=2))
    if loaded and (sales_to := min(loaded, end)) >= start:
        columns |= _compare_arms(trial, products, baseline, sales_to)
    connection.execute(insert(TrialOutcome).values(columns))


def _compare_arms(
    trial: Row[Any], products: Products, baseline: Baseline, sales_to: date
) -> dict[str, Any]:
    unit, start, until = np.array(trial.units), trial.start_date, sales_to + timedelta(1)
    value = by_unit(unit, products.value(start, until, baseline.stock))
    held, weeks = np.isin(np.arange(len(value)), trial.holdouts), (until - start).days / WEEK
    predictors = baseline.predictors(unit, weeks, products.list_price, products.salvage)
    columns = {
        "sales_to": sales_to,
        "plan_value": round(float(value[~held].sum()), 2),
        "holdout_value": round(float(value[held].sum()), 2),
    }
    if uplift := estimate_uplift(value, held, predictors):
        names = "uplift_pct", "uplift_low_pct", "uplift_high_pct"
        columns |= {n: round(100 * share, 2) + 0.0 for n, share in zip(names, uplift, strict=True)}
    return columns

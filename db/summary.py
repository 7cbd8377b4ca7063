"""A finished run's headline figures."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection, text

from db.promises import RunPromise, read_promise
from db.reports import LABEL, MOVES_REJECTED, NAME, PLANS, PRICES_REJECTED, unplanned_products

_HEADLINES = f"""
WITH plans AS MATERIALIZED (
    SELECT x.run_id, x.product_id, coalesce(cardinality(x.size_shares), 1) AS sizes, x.value,
           x.hold_value, x.bound, x.lookahead_value, x.target_cost,
           x.store_prices, CASE WHEN {PRICES_REJECTED} THEN 0 ELSE x.price_changes END AS changes,
           x.shipments, x.units_moved, {MOVES_REJECTED} AS stays_put
    FROM {PLANS} WHERE v.run_id = :run AND x.value IS NOT NULL)
SELECT r.run_id, r.as_of, r.status, r.policy, r.data_cutoff, r.forced, styles.*, moves.*, parcels.*
FROM runs r,
(SELECT count(*) AS styles, coalesce(sum(sizes), 0) AS products, coalesce(sum(value), 0) AS value,
        coalesce(sum(hold_value), 0) AS hold_value,
        CASE WHEN count(bound) = count(*) THEN sum(bound) END AS bound,
        sum(lookahead_value - value) AS lookahead_gain,
        coalesce(sum(target_cost), 0) AS target_cost, coalesce(sum(store_prices), 0) AS pairs,
        coalesce(sum(changes), 0) AS price_changes, count(*) FILTER (WHERE changes > 0) AS repriced
 FROM plans) AS styles,
(SELECT coalesce(sum(shipments), 0) AS shipments,
        coalesce(sum(units_moved), 0)::bigint AS units_moved
 FROM plans WHERE NOT stays_put) AS moves,
(SELECT CASE WHEN :count_parcels THEN count(*) END AS parcels,
        coalesce(sum(cost), 0) AS parcel_cost
 FROM (SELECT max(parcel_cost) AS cost FROM plans JOIN shipments USING (run_id, product_id)
       WHERE :count_parcels AND NOT stays_put GROUP BY from_store_id, to_store_id) AS routes
) AS parcels
WHERE r.run_id = :run
"""
_FLAGGED = f"""
SELECT {LABEL}, {NAME}, x.money_at_stake, x.flags, x.product_id FROM {PLANS}
WHERE v.run_id = :run AND x.flags IS NOT NULL ORDER BY x.money_at_stake DESC, x.product_id
"""
_LOSING = """
SELECT from_store_id, to_store_id, -expected_gain FROM current_shipments
WHERE expected_gain < 0 ORDER BY expected_gain, 1, 2
"""


@dataclass(frozen=True)
class Headlines:
    """The counts of this week's work leave out rejected styles, and the values do not."""

    run_id: int
    as_of: date
    status: str
    policy: str
    data_cutoff: date | None
    forced: bool
    products: int
    value: Decimal
    hold_value: Decimal
    bound: Decimal | None
    lookahead_gain: Decimal | None
    target_cost: Decimal
    pairs: int
    price_changes: int
    repriced: int
    """Styles with a price change."""
    shipments: int
    units_moved: int
    styles: int
    """Planned styles. A product with no style counts as one."""
    parcels: int | None
    """None if they were not counted."""
    parcel_cost: Decimal
    """`shipment_cost` for each parcel, without the cost of each unit."""
    promise: RunPromise | None

    @property
    def by_style(self) -> bool:
        return self.styles < self.products

    @property
    def noun(self) -> str:
        return "style" if self.by_style else "product"

    @property
    def in_parcels(self) -> bool:
        """Whether parcels say more than the count of shipments, which is one for each size."""
        return bool(self.parcels) and (self.by_style or self.parcel_cost > 0)


@dataclass(frozen=True)
class FlaggedProduct:
    product_id: str
    name: str | None
    money_at_stake: Decimal
    flags: str
    stored_under: str


def headlines(connection: Connection, run_id: int, count_parcels: bool = True) -> Headlines:
    """Counting the parcels reads every shipment, which is too slow for a large chain's page."""
    found = connection.execute(text(_HEADLINES), {"run": run_id, "count_parcels": count_parcels})
    return Headlines(**found.one()._asdict(), promise=read_promise(connection, run_id))


def unplanned(connection: Connection, run_id: int) -> dict[str, str]:
    """The reason for each style that has no schedule."""
    return dict(sorted((s.product_id, s.reason) for s in unplanned_products(connection, run_id)))


def flagged(connection: Connection, run_id: int) -> list[FlaggedProduct]:
    """The styles that have a flag, the most money at stake first."""
    return [FlaggedProduct(*row) for row in connection.execute(text(_FLAGGED), {"run": run_id})]


def losing_parcels(connection: Connection) -> list[tuple[str, str, Decimal]]:
    """The sender, receiver and expected loss of each current parcel that does not pay."""
    return [(a, b, loss) for a, b, loss in connection.execute(text(_LOSING))]

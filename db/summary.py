"""A finished run's headline figures."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection, text

from db.reports import LABEL, NAME, PLANS, unplanned_products

_HEADLINES = """
SELECT r.run_id, r.as_of, r.status, r.policy, r.data_cutoff, r.forced,
       products.*, prices.*, moves.*, styles.*, parcels.*
FROM runs r,
LATERAL (SELECT count(*) FILTER (WHERE planned) AS products,
                coalesce(sum(expected_net_revenue), 0) AS value,
                coalesce(sum(hold_revenue), 0) AS hold_value,
                CASE WHEN count(upper_bound) = count(expected_net_revenue)
                     THEN sum(upper_bound) END AS bound
         FROM product_results WHERE run_id = :run) AS products,
LATERAL (SELECT count(*) AS pairs, count(*) FILTER (WHERE price <> current_price) AS price_changes,
                count(flags) AS flagged
         FROM recommendations WHERE run_id = :run) AS prices,
LATERAL (SELECT count(*) AS shipments, coalesce(sum(units), 0) AS units_moved
         FROM transfers WHERE run_id = :run) AS moves,
LATERAL (SELECT count(*) AS styles FROM product_plans
         WHERE run_id = coalesce(r.revises_run_id, r.run_id) AND value IS NOT NULL) AS styles,
LATERAL (SELECT count(*) AS parcels, coalesce(sum(cost), 0) AS parcel_cost
         FROM (SELECT max(parcel_cost) AS cost FROM plan_revisions v
               JOIN shipments m ON (m.run_id, m.product_id) = (v.revision, v.product_id)
               WHERE v.run_id = :run GROUP BY from_store_id, to_store_id) AS routes) AS parcels
WHERE r.run_id = :run
"""
_FLAGGED = f"""
SELECT {LABEL}, {NAME}, x.money_at_stake, results.flags
FROM {PLANS} JOIN product_results results
    ON (results.run_id, results.product_id) = (v.run_id, v.product_id)
WHERE v.run_id = :run AND results.flags IS NOT NULL ORDER BY 3 DESC, 1
"""
_LOSING = """
SELECT from_store_id, to_store_id, -expected_gain FROM current_shipments
WHERE expected_gain < 0 ORDER BY expected_gain, 1, 2
"""
_FOLLOWED = """
SELECT count(*) FILTER (WHERE price_followed), count(price_followed),
       count(*) FILTER (WHERE transfer_followed), count(transfer_followed)
FROM current_follow_up WHERE status <> 'rejected'
"""


@dataclass(frozen=True)
class Headlines:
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
    pairs: int
    price_changes: int
    flagged: int
    shipments: int
    units_moved: int
    styles: int
    """Planned styles. A product with no style counts as one."""
    parcels: int
    parcel_cost: Decimal
    """`shipment_cost` for each parcel, without the cost of each unit."""

    @property
    def by_style(self) -> bool:
        return self.styles < self.products

    @property
    def in_parcels(self) -> bool:
        """Whether parcels say more than the count of shipments, which is one for each size."""
        return self.by_style or self.parcel_cost > 0


@dataclass(frozen=True)
class FlaggedProduct:
    product_id: str
    name: str | None
    money_at_stake: Decimal
    flags: str


@dataclass(frozen=True)
class FollowUp:
    """How many of the previous review's recommendations the stores carried out."""

    prices_followed: int
    prices: int
    transfers_followed: int
    transfers: int


def headlines(connection: Connection, run_id: int) -> Headlines:
    return Headlines(**connection.execute(text(_HEADLINES), {"run": run_id}).one()._asdict())


def unplanned(connection: Connection, run_id: int) -> dict[str, str]:
    """The reason for each style that has no schedule."""
    return dict(sorted((s.product_id, s.reason) for s in unplanned_products(connection, run_id)))


def flagged(connection: Connection, run_id: int) -> list[FlaggedProduct]:
    """The styles that have a flag, the most money at stake first."""
    return [FlaggedProduct(*row) for row in connection.execute(text(_FLAGGED), {"run": run_id})]


def losing_parcels(connection: Connection) -> list[tuple[str, str, Decimal]]:
    """The sender, receiver and expected loss of each current parcel that does not pay."""
    return [(a, b, loss) for a, b, loss in connection.execute(text(_LOSING))]


def follow_up(connection: Connection) -> FollowUp:
    return FollowUp(*connection.execute(text(_FOLLOWED)).one())

"""A finished run's headline figures."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection, text

_HEADLINES = """
SELECT r.run_id, r.as_of, r.status, r.policy, r.data_cutoff, r.forced,
       products.*, prices.*, moves.*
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
         FROM transfers WHERE run_id = :run) AS moves
WHERE r.run_id = :run
"""
_UNPLANNED = """
SELECT product_id, reason FROM product_results WHERE run_id = :run AND NOT planned ORDER BY 1
"""
_FLAGGED = """
SELECT product_id, name, money_at_stake, flags FROM product_results JOIN products USING (product_id)
WHERE run_id = :run AND flags IS NOT NULL ORDER BY money_at_stake DESC, product_id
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
    """The reason for each product that has no schedule."""
    return {row[0]: row[1] for row in connection.execute(text(_UNPLANNED), {"run": run_id})}


def flagged(connection: Connection, run_id: int) -> list[FlaggedProduct]:
    """The products that have a flag, the most money at stake first."""
    return [FlaggedProduct(*row) for row in connection.execute(text(_FLAGGED), {"run": run_id})]


def follow_up(connection: Connection) -> FollowUp:
    return FollowUp(*connection.execute(text(_FOLLOWED)).one())

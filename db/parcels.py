"""What travels on each route, read without a pass over all of a run's shipments."""

from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import Connection, Row, delete, text

from core.planning.constraints import Route
from db.bulk import analyse_keys
from db.models.totals import RouteTotal
from db.reports import LABEL, NAME, PLANS

_STORE_TOTALS = """
INSERT INTO route_totals (run_id, from_store_id, to_store_id, transfer_days, parcel_cost,
                          shipments, units, cost, gain, styles)
SELECT :run, from_store_id, to_store_id, transfer_days, parcel_cost, count(*), sum(units),
       sum(cost), sum(gain), array_agg(DISTINCT product_id)
FROM shipments WHERE run_id = :run GROUP BY 2, 3, 4, 5
"""
_STYLES = """
WITH revised AS MATERIALIZED (
    SELECT run_id, product_id FROM product_plans
    WHERE first_run_id = :first AND run_id > :first AND run_id <= :run
      AND (replaced_by IS NULL OR replaced_by > :run))
SELECT sender, receiver, ARRAY(
    SELECT style FROM route_totals, unnest(styles) AS style
    WHERE (run_id, from_store_id, to_store_id) = (:first, sender, receiver)
      AND style NOT IN (SELECT product_id FROM revised)
    UNION ALL
    SELECT product_id FROM revised, LATERAL (
        SELECT FROM shipments m
        WHERE (m.run_id, m.product_id, m.from_store_id, m.to_store_id)
            = (revised.run_id, revised.product_id, sender, receiver) LIMIT 1) AS travels)
FROM unnest(CAST(:senders AS text[]), CAST(:receivers AS text[])) AS routes (sender, receiver)
"""
_LINES = f"""
SELECT x.product_id AS stored_under, {LABEL} AS label, {NAME} AS style_name, m.*,
       v.as_of AS send_date, v.as_of + m.transfer_days AS arrival_date
FROM {PLANS}, LATERAL (
    SELECT k.size_id AS product_id, own.name, k.size, k.position, m.units, m.transfer_days,
           m.gain::float8
    FROM shipments m JOIN style_sizes k USING (product_id, position)
    JOIN products own ON own.product_id = k.size_id
    WHERE (m.run_id, m.product_id, m.from_store_id, m.to_store_id, k.run_id)
        = (x.run_id, x.product_id, :sender, :receiver, x.first_run_id) OFFSET 0) AS m
WHERE v.run_id = :run AND x.product_id = ANY (:styles) ORDER BY x.product_id, m.position
"""


def store_route_totals(connection: Connection, run_id: int) -> None:
    """Once all of a weekly run's shipments are stored."""
    connection.execute(delete(RouteTotal).filter_by(run_id=run_id))
    connection.execute(text(_STORE_TOTALS), {"run": run_id})
    analyse_keys(connection, "route_totals (run_id, from_store_id, to_store_id)")


def styles_by_route(
    connection: Connection, run: Row[Any], routes: Collection[Route]
) -> dict[Route, list[str]]:
    """Rejected styles are among them."""
    ends = {"senders": [a for a, _ in routes], "receivers": [b for _, b in routes]}
    rows = connection.execute(text(_STYLES), {"run": run.run_id, "first": run.first_run_id, **ends})
    return {(sender, receiver): styles for sender, receiver, styles in rows}


def parcel_lines(
    connection: Connection, run: Row[Any], route: Route, styles: Collection[str]
) -> Sequence[Row[Any]]:
    """A row for each size of these styles that travels on the route."""
    keys = {"run": run.run_id, "sender": route[0], "receiver": route[1], "styles": list(styles)}
    return connection.execute(text(_LINES), keys).all()

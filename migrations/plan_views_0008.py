"""The views that migration 0008 replaces. This file is part of that migration.

A line's status comes from the last action that covers it and has not been undone.
db/decisions.py reads the log by the same rule.
"""

from migrations.plan_views_0002 import _STORE_STATUS
from migrations.plan_views_0002 import VIEWS as VIEWS_0002
from migrations.plan_views_0005 import _FINISHED
from migrations.plan_views_0005 import VIEWS as VIEWS_0005
from migrations.plan_views_0007 import _MOVE_STATUS
from migrations.plan_views_0007 import VIEWS as VIEWS_0007

# Each is (query, comment, columns), in the order of creation.
VIEWS: dict[str, tuple[str, str, dict[str, str]]] = {}

EARLIER = VIEWS_0002 | VIEWS_0005 | VIEWS_0007


def _status(covers: str, overridden: str = "false") -> str:
    """For the row `x` of a plan, in the run `r`. A bulk approval leaves an override as it is."""
    return f"""coalesce((
        SELECT CASE WHEN a.action = 'reject' THEN 'rejected'
                    WHEN a.action = 'approve' AND NOT (a.in_bulk AND {overridden})
                     AND (a.lapsed_in IS NULL OR a.lapsed_in > r.run_id) THEN 'approved' END
        FROM review_log a
        WHERE a.first_run_id = r.first_run_id AND a.product_id = x.product_id
          AND a.run_id <= r.run_id AND a.action <> 'undo'
          AND (a.undone_in IS NULL OR a.undone_in > r.run_id) AND (a.part IS NULL OR {covers})
        ORDER BY a.action_id DESC LIMIT 1),
        CASE WHEN {overridden} THEN 'overridden' ELSE 'proposed' END)"""


PRICE_STATUS = _status("a.part = 'prices'", "x.overridden")
MOVE_STATUS = _status(
    """a.part = 'transfers' AND (a.from_store_id IS NULL
       OR (a.from_store_id, a.to_store_id) = (x.from_store_id, x.to_store_id))"""
)
STYLE_PRICES_STATUS = _status("a.part = 'prices'")
_STYLE_MOVES_STATUS = _status("a.part = 'transfers' AND a.from_store_id IS NULL")


def corrections(status: str) -> str:
    """The revisions `x` by which the run `r` differs from its weekly run's stored totals.

    `sign` is -1 for a first revision that is replaced or rejected, and 1 for a later one in force.
    """
    return f"""(
        SELECT * FROM (
            SELECT x.run_id, x.product_id,
                   ((x.replaced_by IS NULL OR x.replaced_by > r.run_id)
                    AND {status} <> 'rejected')::int - (x.run_id = x.first_run_id)::int AS sign
            FROM product_plans x WHERE x.first_run_id = r.first_run_id AND x.run_id <= r.run_id
            OFFSET 0) AS signed
        WHERE sign <> 0) AS x"""


def _amend(name: str, changes: dict[str, str], **columns: str) -> None:
    """The earlier view, with parts of its query changed. New `columns` go last."""
    query, comment, earlier = EARLIER[name]
    for old, new in changes.items():
        assert old in query, (name, old)
        query = query.replace(old, new)
    VIEWS[name] = query, comment, earlier | columns


_ROUTE = "from_store_id, to_store_id, transfer_days, parcel_cost"
_HAS_UNITS = {
    "has_units": "Whether the store has units of the style to ticket: on the shelf, on the way, or "
    "in the store whose stock it sells. True in a plan made before this was stored."
}

_amend("schedules", {_STORE_STATUS: PRICE_STATUS})
_amend(
    "recommendations",
    {_STORE_STATUS: PRICE_STATUS, "z.style_id, z.size": "z.style_id, z.size, x.has_units"},
    **_HAS_UNITS,
)
_amend("current_recommendations", {}, **_HAS_UNITS)
_amend("transfers", {_MOVE_STATUS: MOVE_STATUS})
# A refused parcel's styles are planned again without it, so only a style's own verdict counts.
VIEWS["parcels"] = (
    f"""
    SELECT k.from_store_id, k.to_store_id, r.as_of + k.transfer_days, k.units,
           k.cost + k.parcel_cost, k.gain - k.parcel_cost, k.shipments, r.as_of, r.run_id
    FROM plan_runs r, LATERAL (
        SELECT from_store_id, to_store_id, max(transfer_days) AS transfer_days,
               max(parcel_cost) AS parcel_cost, sum(shipments)::bigint AS shipments,
               sum(units)::bigint AS units, sum(cost) AS cost, sum(gain) AS gain
        FROM (
            SELECT {_ROUTE}, sum(shipments) AS shipments, sum(units) AS units,
                   sum(cost) AS cost, sum(gain) AS gain
            FROM (SELECT {_ROUTE}, shipments, units, cost, gain
                  FROM route_totals WHERE run_id = r.first_run_id
                  UNION ALL
                  SELECT {_ROUTE}, sign, sign * units, sign * cost, sign * gain
                  FROM {corrections(_STYLE_MOVES_STATUS)}, LATERAL (
                      SELECT * FROM shipments m
                      WHERE (m.run_id, m.product_id) = (x.run_id, x.product_id) OFFSET 0) AS m
            ) AS parts
            GROUP BY {_ROUTE} HAVING sum(shipments) > 0) AS corrected
        GROUP BY from_store_id, to_store_id) AS k
    WHERE {_FINISHED}
    """,
    *EARLIER["parcels"][1:],
)
_amend("current_price_changes", {"AND x.status": "AND x.has_units AND x.status"})
_amend(
    "current_follow_up",
    {
        _STORE_STATUS: f"coalesce(nullif({PRICE_STATUS}, 'rejected'), {_STYLE_MOVES_STATUS})",
        "x.prices[1] <> price.before": "x.prices[1] <> price.before AND x.has_units",
    },
    status="The review's verdict on the prices or, if they were rejected, on the transfers.",
)
_amend(
    "review_actions",
    {
        "cost, reason": "cost, reason, action_number, part, from_store_id, to_store_id, undoes, "
        "undone_in IS NOT NULL",
        "FROM review_log": "FROM review_log WHERE NOT carried",
    },
    action="approve, reject, override or undo.",
    run_id="The run that was judged, or that the action made by planning a style again.",
    action_number="The same in all the rows of one command or click.",
    part="prices or transfers; null for both.",
    from_store_id="The sender, if the verdict is on one parcel.",
    to_store_id="That parcel's receiver.",
    undoes="For an undo, the action_number that it took back.",
    undone="Whether it has been taken back.",
)

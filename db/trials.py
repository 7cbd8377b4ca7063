"""Reading trials: which products they hold out, and what they have found."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, text

from core.errors import SellthroughError
from db.reports import NAME

# A size that was added after the draw goes with its style.
_IN_TRIALS = """
    WITH drawn AS MATERIALIZED (
        SELECT a.*, p.style_id FROM trial_assignments a JOIN products p USING (product_id)
        WHERE arm = ANY (:arms) AND greatest(start_date, :first) <= least(end_date, :last))
    SELECT product_id, trial_id, end_date FROM drawn
    UNION SELECT p.product_id, trial_id, end_date FROM drawn JOIN products p USING (style_id)
    WHERE p.product_id NOT IN (
        SELECT product_id FROM trial_assignments WHERE trial_id IN (SELECT trial_id FROM drawn))
"""
_PLANNED = """
    SELECT DISTINCT coalesce(z.style_id, z.size_id)
    FROM style_sizes z JOIN product_plans x USING (run_id, product_id)
    WHERE z.run_id = :run AND x.value IS NOT NULL AND z.size_id = ANY (:products) ORDER BY 1
"""
_HOLDOUT_STYLES = f"""
    SELECT coalesce(style_id, product_id) AS style, min({NAME}) AS name, min(category) AS category
    FROM trial_assignments JOIN products p USING (product_id),
    LATERAL (SELECT style_id) AS f (label), LATERAL (SELECT size) AS z
    WHERE trial_id = :trial AND arm = 'holdout' GROUP BY 1 ORDER BY 3, 1
"""


def in_trials(
    connection: Connection, first: date, last: date, arms: Sequence[str] = ("plan", "holdout")
) -> dict[str, Row[Any]]:
    """By product, the `trial_id` and `end_date` of a trial that it is in between these days."""
    rows = connection.execute(text(_IN_TRIALS), {"first": first, "last": last, "arms": list(arms)})
    return {row.product_id: row for row in rows}


def held_out(connection: Connection, day: date) -> dict[str, Row[Any]]:
    return in_trials(connection, day, day, ["holdout"])


def planned_holdouts(connection: Connection, run: Row[Any]) -> Sequence[str]:
    """The holdout styles that a run has a plan for, because it was made before the draw."""
    if not (products := list(held_out(connection, run.as_of))):
        return []
    return connection.scalars(text(_PLANNED), {"run": run.first_run_id, "products": products}).all()


def results(connection: Connection) -> Sequence[Row[Any]]:
    """The rows of `trial_results`, the newest first."""
    return connection.execute(text("SELECT * FROM trial_results ORDER BY trial_id DESC")).all()


def result(connection: Connection, trial_id: int) -> Row[Any]:
    statement = text("SELECT * FROM trial_results WHERE trial_id = :trial")
    if found := connection.execute(statement, {"trial": trial_id}).first():
        return found
    raise SellthroughError(f"There is no trial {trial_id}. `sellthrough trial show` lists them.")


def holdout_styles(connection: Connection, trial_id: int) -> Sequence[Row[Any]]:
    return connection.execute(text(_HOLDOUT_STYLES), {"trial": trial_id}).all()

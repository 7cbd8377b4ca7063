"""Storing what a run promises, and reading it back."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from sqlalchemy import Connection, insert, select, text, update

from core.planning.outcomes import Outcomes
from core.planning.promise import Promise, Range, promise_of
from core.planning.usual_practice import usual_calendar
from db.models.plans import ProductFit
from db.models.promises import PromisedFigure

LAST_SEASON, ASSUMED = "last season's calendar", "an assumed calendar"

_FLOAT = "<f4"
_BASELINES = {
    "gain_over_holding": "holding",
    "gain_from_prices": "holding",
    "gain_from_transfers": "prices alone",
}
_PLANS = """
SELECT x.outcomes, x.value, f.usual_calendar IS NOT NULL AS has_calendar
FROM plan_runs r
JOIN product_plans x ON x.first_run_id = r.first_run_id AND x.replaced_by IS NULL
JOIN product_fits f ON (f.run_id, f.product_id) = (x.first_run_id, x.product_id)
WHERE r.run_id = :run AND x.value IS NOT NULL ORDER BY x.product_id COLLATE "C"
"""


@dataclass(frozen=True)
class RunPromise:
    figures: Promise
    usual_is_assumed: bool
    """Whether no earlier season showed the chain's own calendar."""


def as_stored(outcomes: Outcomes) -> str:
    """For `ProductPlan.outcomes`, in the text that COPY reads as bytes."""
    return "\\x" + np.array(outcomes, _FLOAT).tobytes().hex()


def record_usual_calendars(connection: Connection, run_id: int) -> None:
    """Once all the run's fits are stored. A category with too few past styles takes the chain's."""
    finished = select(ProductFit.category, ProductFit.past_calendar).filter_by(run_id=run_id)
    past = defaultdict(list)
    for category, calendar in connection.execute(
        finished.where(ProductFit.past_calendar.is_not(None))
    ):
        past[category].append(calendar or [])
    chain = usual_calendar([calendar for group in past.values() for calendar in group])
    if chain is None:
        return
    planned = ProductFit.run_id == run_id, ProductFit.problem.is_not(None)
    for category in connection.scalars(select(ProductFit.category).distinct().where(*planned)):
        styles = update(ProductFit).where(*planned).filter_by(category=category)
        connection.execute(styles.values(usual_calendar=usual_calendar(past[category]) or chain))


def record_promise(connection: Connection, run_id: int) -> None:
    """For the newest run of a plan, once its styles are stored. A plan from release 0.1.0 has no
    outcomes, and so no promise.
    """
    plans = connection.execute(text(_PLANS), {"run": run_id}).all()
    if not plans or any(plan.outcomes is None for plan in plans):
        return
    draws = np.array([np.frombuffer(plan.outcomes, _FLOAT) for plan in plans])
    total = Outcomes._make(draws.sum(axis=0, dtype=np.float64).reshape(len(Outcomes._fields), -1))
    promise = promise_of(total, float(sum(plan.value for plan in plans)))
    baselines = {**_BASELINES, "gain_over_usual": LAST_SEASON if plans[0].has_calendar else ASSUMED}
    rows = [
        {"run_id": run_id, "figure": name, "baseline": baselines.get(name)}
        | {part: Decimal(f"{amount:z.2f}") for part, amount in figure._asdict().items()}
        for name, figure in promise._asdict().items()
    ]
    connection.execute(insert(PromisedFigure), rows)


def read_promise(connection: Connection, run_id: int) -> RunPromise | None:
    rows = connection.execute(select(PromisedFigure.__table__).filter_by(run_id=run_id)).all()
    if not rows:
        return None
    ranges = {r.figure: Range(float(r.expected), float(r.low), float(r.high)) for r in rows}
    return RunPromise(Promise(**ranges), any(row.baseline == ASSUMED for row in rows))

"""Keeping the scorecard and the trials' results in step with the plans and the data.

Both are too slow to work out whenever they are read. So whatever changes a plan or the data calls
`bring_up_to_date`. It is quick when there is nothing to do, and imports the mathematics only when
there is.
"""

import logging
from collections.abc import Callable, Collection
from datetime import date, timedelta
from functools import partial
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, text

from db import locks
from db.faults import explain
from db.models.scores import ScoredReview
from db.models.trials import TrialOutcome
from db.trials import results

# The plan that stood for each review. A review that has been pruned keeps the score that it has.
_REVIEWS = """
    SELECT r.run_id, r.first_run_id, r.as_of, r.settings, a.last_action, s.is_whole,
           (r.run_id, a.last_action) IS DISTINCT FROM (s.run_id, s.last_action) AS is_new
    FROM plan_runs r LEFT JOIN scored_reviews s ON s.review_date = r.as_of, LATERAL (
        SELECT coalesce(max(action_id), 0) AS last_action FROM review_log
        WHERE first_run_id = r.first_run_id) AS a
    WHERE r.run_id IN (SELECT max(run_id) FROM plan_runs WHERE status = 'published' GROUP BY as_of)
    ORDER BY r.as_of
"""
# A count closes the day before its own. A transfer tells on the day that it leaves too.
_DAYS_OF_A_ROW = {
    "sales": "date, date + days - 1",
    "stock_movements": "date, date + days - 1",
    "inventory": "date - 1, date",
    "deliveries": "coalesce(sent_on, date), date",
}
_ROWS_OF_A_LOAD = """
    SELECT {days} FROM {table} WHERE load_number = :number AND date > CAST(:since AS date) - 7
    UNION SELECT {days} FROM replaced_rows kept, jsonb_populate_record(NULL::{table}, content)
    WHERE kept.load_number = :number AND table_name = '{table}'
"""


def days_changed(
    connection: Connection, number: int, tables: Collection[str], since: date = date.min
) -> set[date]:
    """The days that a load's rows in these tables, and those that they replaced, bear on.

    `since` spares a search of older rows, where the load is known to have none but deliveries.
    """
    if not connection.scalar(text("SELECT EXISTS (TABLE plan_runs) OR EXISTS (TABLE trials)")):
        return set()
    changed = set()
    for table in filter(_DAYS_OF_A_ROW.get, tables):
        # Postgres has never seen the new dates, and would plan as if they had no rows.
        connection.execute(text(f"ANALYZE {table} (date)"))
        statement = text(_ROWS_OF_A_LOAD.format(table=table, days=_DAYS_OF_A_ROW[table]))
        load = {"number": number, "since": date.min if table == "deliveries" else since}
        for first, last in connection.execute(statement, load):
            changed |= _days(first, (last - first).days + 1)
    return changed


def bring_up_to_date(connection: Connection, changed: Collection[date] | None = None) -> list[date]:
    """Give the reviews that were scored. A load, or its undoing, passes its `days_changed`."""
    locks.take(connection, locks.Lock.SCORING)
    newest: date = connection.scalar(text("SELECT max(date) FROM sales")) or date.min
    revisited = []
    for run in connection.execute(text(_REVIEWS)).all():
        # A week that seemed to lack its last day may turn out to be whole when the next one comes.
        is_touched = not _days(run.as_of, 7 if run.is_whole else 14).isdisjoint(changed or ())
        if run.is_whole is not None and (run.is_new or is_touched):
            connection.execute(delete(ScoredReview).filter_by(review_date=run.as_of))
        if newest >= run.as_of and (run.is_new or is_touched):
            work = partial(_score, connection, run, newest >= run.as_of + timedelta(7))
            _attempt(connection, f"The review of {run.as_of} could not be scored", work)
            revisited.append(run.as_of)
    _update_trials(connection, changed, revisited)
    whole = select(ScoredReview.review_date).filter_by(is_whole=True)
    return sorted(set(connection.scalars(whole)).intersection(revisited))


def _score(connection: Connection, run: Row[Any], has_later_sales: bool) -> None:
    from db.scoring import loaded_week, store_scores

    week = loaded_week(connection, run, has_later_sales)
    connection.execute(
        insert(ScoredReview).values(
            review_date=run.as_of,
            run_id=run.run_id,
            last_action=run.last_action,
            is_whole=week is not None,
            unreported=week.unreported if week else [],
        )
    )
    if week:
        store_scores(connection, run, week)


def _update_trials(
    connection: Connection, changed: Collection[date] | None, reviews: Collection[date]
) -> None:
    known = set(connection.scalars(select(TrialOutcome.trial_id)))
    earliest = min(changed or (), default=date.max)
    for trial in results(connection):
        end = trial.end_date
        is_open = changed is not None and trial.sales_to != end  # a new salvage value has no day
        if trial.trial_id in known and not (is_open or min(earliest, *reviews, date.max) <= end):
            continue
        from db.trial_figures import store_outcome

        gone = delete(TrialOutcome).filter_by(trial_id=trial.trial_id)
        baseline = connection.scalar(gone.returning(TrialOutcome.baseline))
        kept = baseline if earliest >= trial.start_date else None
        work = partial(store_outcome, connection, trial.trial_id, kept)
        _attempt(connection, f"The result of trial {trial.trial_id} could not be worked out", work)


def _attempt(connection: Connection, failure: str, work: Callable[[], None]) -> None:
    """A fault here must not cost a load or a plan. The figures stay absent, and are tried again."""
    try:
        with connection.begin_nested():
            work()
    except Exception as error:
        if explain(error):
            raise
        logging.getLogger("sellthrough").warning("%s.", failure, exc_info=True)


def _days(first: date, count: int) -> set[date]:
    return {first + timedelta(day) for day in range(count)}

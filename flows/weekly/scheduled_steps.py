"""The tasks of a scheduled run."""

import os
from datetime import date, datetime
from pathlib import Path

from prefect import get_run_logger

from db.engine import open_database
from db.home import home
from db.runs import current_run, last_day_of_sales, latest_as_of, run_record
from flows.config import Config
from flows.config.schedule import CONFIG_VARIABLE
from flows.ingest.flow import ingest
from flows.monitoring.notes import changing_notes
from flows.orchestration.retries import patient_task
from flows.weekly.flow import plan_week
from flows.weekly.late_feed import require_new_data
from flows.weekly.publication import RunSummary
from flows.wording import counted


def inbox_of(config: Config) -> Path:
    if config.schedule.inbox is None:
        (home() / "inbox").mkdir(exist_ok=True)
        return home() / "inbox"
    return Path(os.environ.get(CONFIG_VARIABLE, "")).parent / config.schedule.inbox.expanduser()


@patient_task
def load_inbox(config: Config) -> None:
    loaded = ingest(str(inbox_of(config)), config, only_new=True)
    get_run_logger().info("%s", loaded if loaded.files else "There is nothing new in the inbox.")


@patient_task
def newest_plan() -> date:
    with open_database().connect() as connection:
        return latest_as_of(connection) or date.min


@patient_task
def planned_since(review: date, moment: datetime) -> bool:
    """Whether this review or a later one has been planned since then. An override makes none."""
    with open_database().connect() as connection:
        plan = current_run(connection)
        if plan is None or plan.as_of < review:
            return False
        return bool(run_record(connection, plan.first_run_id).finished_at >= moment)


@patient_task
def refuse_same_data(review: date, config: Config) -> None:
    with open_database().connect() as connection:
        require_new_data(connection, review, config)


@patient_task
def gap_in_sales(review: date, config: Config) -> str | None:
    """In words, if the sales stop too long before the review for a plan to be trusted."""
    with open_database().connect() as connection:
        last_day = last_day_of_sales(connection, review)
    if last_day is None:
        return f"there are no sales before {review}"
    missing, allowed = (review - last_day).days - 1, config.schedule.max_missing_days
    if missing <= allowed:
        return None
    return (
        f"sales end on {last_day}, so the {missing} days before {review} are missing, "
        f"and schedule.max_missing_days allows {allowed}"
    )


@patient_task
def publish(review: date, config: Config, force: bool) -> str:
    summary = plan_week(review, config, force=force)
    with changing_notes() as notes:
        notes.published_run_id = summary.headlines.run_id
    forced = " It was forced past its checks." if summary.headlines.forced else ""
    remarks = "".join(f" {c.detail}" for c in summary.checks if c.warning or not c.passed)
    report = f" Its report is {summary.report}" if summary.report else ""
    return f"Published the plan as of {review}.{forced} {_figures(summary)}{remarks}{report}"


def _figures(summary: RunSummary) -> str:
    plan = summary.headlines
    figures = f"Run {plan.run_id} plans {counted(plan.products, 'product')}"
    if not plan.products:
        return f"{figures}."
    figures += (
        f", with {counted(plan.price_changes, 'price change')} and "
        f"{counted(plan.units_moved, 'unit')} to move. If the forecast is right, net revenue is "
        f"{plan.value:,.0f}, against {plan.hold_value:,.0f} for holding prices."
    )
    if flagged := summary.flagged:
        figures += f" It flags {counted(len(flagged), plan.noun)} for a look."
    return figures

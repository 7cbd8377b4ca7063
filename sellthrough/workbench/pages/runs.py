"""Runs: starting the week's, the list of past ones, and one run beside the current plan."""

from datetime import date, timedelta
from typing import Any

from fastapi import HTTPException, Response
from sqlalchemy import Connection, Row

from core.errors import SellthroughError
from db import listings, summary
from db.backtests import last_dates
from db.categories import by_category
from db.checks import checks_of
from db.compare import compare_runs
from db.roles import Role
from db.runs import current_run, finished_run, run_record
from flows.config import served_config
from flows.jobs.requests import RunRequest
from flows.report import run_report_html
from flows.report.budgets import budget_section
from sellthrough.workbench.forms import FilledForm
from sellthrough.workbench.pages.jobs import start, under_way
from sellthrough.workbench.paging import Paged
from sellthrough.workbench.plans import config_of
from sellthrough.workbench.rendering import report_response
from sellthrough.workbench.routing import Fields, Number, Pages, Visiting
from sellthrough.workbench.setting_changes import as_toml, changes
from sellthrough.workbench.visit import Visit

pages = Pages()

_STYLES_COMPARED = 20


@pages.get("/runs", Role.VIEWER)
def run_list(visit: Visiting, page: int = 1) -> Response:
    return _list_page(visit, FilledForm({}), page)


@pages.post("/runs", Role.ANALYST)
def start_run(visit: Visiting, values: Fields) -> Response:
    """An analyst may do what the schedule does: plan a new week, under the configured rules."""
    form = FilledForm(values)
    as_of = form.day("as_of")
    with visit.reading() as connection:
        current = current_run(connection)
    if as_of and current and as_of <= current.as_of and not visit.may(Role.APPROVER):
        form.errors["as_of"] = (
            f"The current plan is as of {current.as_of}. Only an approver can replace it with one "
            "for the same or an earlier day."
        )
    if as_of is None or form.errors:
        return _list_page(visit, form, 1)
    return start(visit, RunRequest(as_of=as_of, settings=served_config().model_dump(mode="json")))


@pages.get("/runs/{run_id}", Role.VIEWER)
def run_page(visit: Visiting, run_id: Number) -> Response:
    with visit.reading() as connection:
        listed = connection.execute(listings.runs(run_id)).first()
        if listed is None:
            raise HTTPException(404, f"There is no run {run_id}. Old runs may have been deleted.")
        if listed.status in ("running", "failed"):
            return visit.render("run_unfinished.html", run=listed)
        run, current = run_record(connection, run_id), current_run(connection)
        is_current = current is not None and current.first_run_id == run.first_run_id
        if current and is_current:  # as its reviewers have left it
            run = current
        rival = current if current and not is_current and current.as_of == run.as_of else None
        both = compare_runs(connection, rival.run_id, run_id, _STYLES_COMPARED) if rival else None
        config = config_of(run.settings)
        return visit.render(
            "run_page.html",
            run=listed,
            is_current=is_current,
            checks=checks_of(connection, run.first_run_id),
            plan=summary.headlines(connection, run.run_id, count_parcels=False),
            rival=rival and summary.headlines(connection, rival.run_id, count_parcels=False),
            changes=changes(config_of(rival.settings), config) if rival else [],
            both=both,
            differing=[style for style in both.styles if style.exists()] if both else [],
            categories=[] if both else by_category(connection, run.run_id),
            budget=budget_section(connection, run.run_id),
            obstacle=_obstacle(connection, run),
            unsaved=as_toml(changes(served_config(), config)),
        )


@pages.post("/runs/{run_id}/publish", Role.APPROVER)
def publish(visit: Visiting, run_id: Number) -> Response:
    """Run a what-if's settings for real, or a held run's again past its checks."""
    with visit.reading() as connection:
        run = finished_run(connection, run_id)
        if obstacle := _obstacle(connection, run):
            raise SellthroughError(obstacle)
    settings = config_of(run.settings).model_dump(mode="json")
    return start(visit, RunRequest(as_of=run.as_of, settings=settings, force=run.status == "held"))


@pages.get("/runs/{run_id}/report", Role.VIEWER)
def report(visit: Visiting, run_id: Number) -> Response:
    with visit.reading() as connection:
        listed = connection.execute(listings.runs(run_id)).first()
    if listed is None or listed.status in ("running", "failed"):
        raise HTTPException(404, f"There is no finished run {run_id}.")
    return report_response(run_report_html(visit.engine, run_id))


def _obstacle(connection: Connection, run: Row[Any]) -> str | None:
    """Why publishing it now would not give the plan that its page shows, or would undo a newer."""
    if run.status == "published":
        return f"Run {run.run_id} was published already."
    current = current_run(connection)
    rerun = current and run.status == "held" and current.first_run_id > run.run_id
    if current and (rerun or current.as_of > run.as_of):
        return f"The current plan, run {current.first_run_id}, is newer than this run."
    if listings.data_changed_since(connection, run):
        return "The data has changed since this run. Run it again to see what it gives now."
    return None


def _list_page(visit: Visit, form: FilledForm, page: int) -> Response:
    running = under_way(visit, "run")
    with visit.reading() as connection:
        current, (sales_end, _) = current_run(connection), last_dates(connection)
        runs = Paged.of_query(connection, listings.runs(), page)
    if sales_end:
        form.values.setdefault("as_of", str(_next_review(sales_end, current)))
    context = {"runs": runs, "current": current, "running": running, "sales_end": sales_end}
    return visit.render("runs.html", 400 if form.errors else 200, form=form, **context)


def _next_review(sales_end: date, current: Row[Any] | None) -> date:
    """The first day after the sales end that is on the weekday of the reviews."""
    day = sales_end + timedelta(days=1)
    return day + timedelta(days=(current.as_of - day).days % 7) if current else day

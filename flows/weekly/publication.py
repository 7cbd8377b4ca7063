"""Deciding whether a plan is published, and telling how the run ended."""

import logging
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Connection, Engine

from core.errors import SellthroughError
from db import summary
from db.budgets import Budget, read_budgets
from db.categories import SummaryRow, by_category
from db.checks import Check, checks_of, store_checks
from db.drafts import run_access
from db.engine import snapshot
from db.follow_up import FollowUp, follow_up_by_store, store_follow_up
from db.runs import Draft, current_run
from flows.batches import workers_for
from flows.config import Config
from flows.report import write_run_report
from flows.run_batches import Readers
from flows.weekly.carrying import settle_decisions
from flows.weekly.changed_settings import settings_unchanged
from flows.weekly.checks import Estimate, gather_evidence, judge
from flows.weekly.checks.budgets import budgets_kept
from flows.weekly.checks.past_forecasts import forecasts_held_up


@dataclass(frozen=True)
class RunSummary:
    headlines: summary.Headlines
    unplanned: dict[str, str]
    follow_up: FollowUp | None
    report: Path | None
    checks: list[Check]
    flagged: list[summary.FlaggedProduct]
    categories: list[SummaryRow]
    budgets: list[Budget]


class PlanHeld(SellthroughError):
    """A check failed, so the plan was stored and not published."""

    summary: RunSummary


def check_plan(
    guard: Connection, draft: Draft, estimate: Estimate, config: Config, force: bool
) -> None:
    """Store the checks, and hold the draft back if one fails. A what-if is only told of it."""
    with run_access(guard.engine, draft.run_id) as access, workers_for(config.compute) as workers:
        evidence = gather_evidence(Readers(access, workers), estimate, config)
    checks = judge(evidence, config.check_limits())
    checks.append(settings_unchanged(guard, config).as_check("settings_unchanged"))
    checks.append(settle_decisions(guard, draft.run_id).as_check("decisions_carried"))
    if held_up := forecasts_held_up(guard, evidence.as_of):
        checks.append(held_up.as_check("forecasts_held_up"))
    if budgets := read_budgets(guard, draft.run_id):
        checks.append(budgets_kept(budgets).as_check("budgets_kept"))
    store_checks(guard, draft.run_id, checks)
    if draft.status == "published" and not all(check.passed for check in checks):
        draft.status, draft.forced = ("published", True) if force else ("held", False)


def summarise(engine: Engine, run_id: int) -> RunSummary:
    with engine.begin() as connection:
        store_follow_up(connection, run_id)
    with snapshot(engine) as connection:
        headlines = summary.headlines(connection, run_id)
        unplanned = summary.unplanned(connection, run_id)
        is_published = headlines.status == "published"
        follow_up = FollowUp.sum(follow_up_by_store(connection).values()) if is_published else None
        checks, flagged = checks_of(connection, run_id), summary.flagged(connection, run_id)
        categories, budgets = by_category(connection, run_id), read_budgets(connection, run_id)
    try:
        report = write_run_report(engine, run_id)
    except OSError as error:  # the plan stands, so this must not read as a failed run
        logging.getLogger("sellthrough").warning("The report could not be written: %s", error)
        report = None
    return RunSummary(headlines, unplanned, follow_up, report, checks, flagged, categories, budgets)


def raise_if_held(engine: Engine, run: RunSummary) -> None:
    """An error, so that neither a script nor Prefect takes the run for a success."""
    if run.headlines.status != "held":
        return
    with engine.connect() as connection:
        current = current_run(connection)
    standing = (
        f"Run {current.run_id}, as of {current.as_of}, is still the current plan."
        if current
        else "There is no current plan."
    )
    lines = [
        f"Run {run.headlines.run_id} was held back by its checks, and not published. {standing}",
        *(f"  {check.name}: {check.detail}" for check in run.checks if not check.passed),
        "Mend the cause and run again. To publish the plan as it is, run again with --force, "
        "or with the flow's parameter force.",
    ]
    error = PlanHeld("\n".join(lines))
    error.summary = run
    raise error

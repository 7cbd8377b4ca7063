"""The `weekly-markdown` flow: estimate, plan, publish."""

import logging
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from prefect import flow
from sqlalchemy import Engine

from db import summary
from db.engine import open_database, snapshot
from db.plans import refresh_statistics
from db.runs import drafting, record_data_seen, sole_run
from flows.config import Config
from flows.report import write_run_report
from flows.weekly.fitting import fit_products
from flows.weekly.isolation import refuse_a_broken_run
from flows.weekly.planning import plan_products


@dataclass(frozen=True)
class RunSummary:
    headlines: summary.Headlines
    unplanned: dict[str, str]
    follow_up: summary.FollowUp | None
    report: Path | None


@flow(name="weekly-markdown", flow_run_name="as of {as_of}")
def weekly_markdown(as_of: date, config: Config, what_if: bool = False) -> RunSummary:
    """Fit demand, plan every product's prices and transfers, and publish the plan."""
    return plan_week(as_of, config, what_if)


def plan_week(as_of: date, config: Config, what_if: bool = False) -> RunSummary:
    engine = open_database()
    outcome = "what-if" if what_if else "published"
    record = {
        "policy": config.policy,
        "seed": config.seed,
        "settings": config.model_dump(mode="json"),
    }
    with sole_run(engine) as guard, drafting(guard, outcome, as_of=as_of, **record) as run_id:
        estimate(run_id, as_of, config)
        plan(run_id, config)
    return summarise(engine, run_id)


@flow(name="estimate", flow_run_name="run {run_id}")
def estimate(run_id: int, as_of: date, config: Config) -> None:
    """Fit every product's demand in every store, and state each product's problem."""
    engine = open_database()
    with snapshot(engine) as reading, engine.begin() as writing:
        record_data_seen(reading, writing, run_id, as_of)
        for rows in fit_products(reading, as_of, config):
            rows.write(writing, run_id)


@flow(name="plan", flow_run_name="run {run_id}")
def plan(run_id: int, config: Config) -> None:
    """Solve every stated problem, and project its schedule to the season's end."""
    engine = open_database()
    with snapshot(engine) as reading, engine.begin() as writing:
        for rows in plan_products(reading, run_id, config):
            rows.write(writing, run_id)
        refuse_a_broken_run(writing, run_id)
        refresh_statistics(writing)


def summarise(engine: Engine, run_id: int) -> RunSummary:
    with snapshot(engine) as connection:
        headlines = summary.headlines(connection, run_id)
        unplanned = summary.unplanned(connection, run_id)
        follow_up = summary.follow_up(connection) if headlines.status == "published" else None
    try:
        report = write_run_report(engine, run_id)
    except OSError as error:  # the plan stands, so this must not read as a failed run
        logging.getLogger("sellthrough").warning("The report could not be written: %s", error)
        report = None
    return RunSummary(headlines, unplanned, follow_up, report)

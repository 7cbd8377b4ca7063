"""The scheduled flow, run in this process as the runner would run it."""

import shutil
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from prefect import get_client
from prefect.flow_engine import run_flow
from prefect.states import Scheduled
from sqlalchemy import text

from core.errors import SellthroughError
from flows import scheduled
from flows.config import parse_config
from sellthrough.demo import write_demo_chain
from tests.planned_chain import AS_OF, query

MONDAY = datetime(2025, 10, 27, 5, tzinfo=UTC)


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    write_demo_chain(folder, stores=2, products=2, as_of=AS_OF)
    return folder


@pytest.fixture
def inbox(engine, prefect_server, exports, tmp_path, monkeypatch):
    """It is named relative to the configuration file, which has a zone east of UTC."""
    config = tmp_path / "sellthrough.toml"
    config.write_text('appraise = false\n[schedule]\ntimezone = "Asia/Tokyo"\ninbox = "in"')
    monkeypatch.setenv("SELLTHROUGH_CONFIG", str(config))
    return shutil.copytree(exports, tmp_path / "in")


def run_due_at(moment, **parameters):
    flow = scheduled.weekly_markdown
    with get_client(sync_client=True) as client:
        run = client.create_flow_run(
            flow, parameters=parameters, state=Scheduled(scheduled_time=moment)
        )
    return run_flow(
        flow, run, parameters={"as_of": "", "force": False, **parameters}, return_type="state"
    )


def published(engine):
    return list(query(engine, "SELECT as_of FROM runs WHERE status = 'published'").as_of)


def test_a_late_run_plans_the_day_it_was_due_in_the_configured_zone(engine, inbox):
    sunday_in_utc = MONDAY - timedelta(hours=9)
    state = run_due_at(sunday_in_utc)
    assert state.message.startswith("Published the plan as of 2025-10-27")
    assert published(engine) == [AS_OF]


def test_a_stale_feed_publishes_nothing_until_the_missing_week_arrives(engine, inbox):
    next_monday = MONDAY + timedelta(weeks=1)
    state = run_due_at(next_monday)
    assert state.is_failed()
    assert "stale: sales end on 2025-10-26, so the 7 days before 2025-11-03" in state.message
    assert str(inbox) in state.message
    assert query(engine, "SELECT * FROM runs").empty

    week = pd.read_csv(inbox / "sales.csv").query("date == '2025-10-20'").assign(date="2025-10-27")
    week.to_csv(inbox / "sales-44.csv", index=False)
    assert run_due_at(next_monday).is_completed()
    assert published(engine) == [next_monday.date()]
    assert len(query(engine, "SELECT * FROM loads")) == 5


def test_a_held_plan_fails_the_run_without_a_retry_and_can_be_forced(engine, inbox):
    sales = pd.read_csv(inbox / "sales.csv")
    sales.query("date < '2025-10-20' or store_id == 'S001'").to_csv(
        inbox / "sales.csv", index=False
    )
    state = run_due_at(MONDAY)
    assert (state.is_failed(), state.name) == (True, "Held")
    assert "S002" in state.message
    assert "run-1.html" in state.message
    assert list(query(engine, "SELECT status FROM runs").status) == ["held"]

    assert "It was forced" in run_due_at(MONDAY, force=True).message
    assert published(engine) == [AS_OF]


def test_an_empty_inbox_and_database_is_a_stale_feed(inbox):
    for file in inbox.iterdir():
        file.unlink()
    assert "stale: there are no sales before 2025-10-27" in run_due_at(MONDAY).message


def test_a_missed_week_does_not_replace_a_newer_plan_unless_asked_for(engine, inbox):
    run_due_at(MONDAY)
    assert run_due_at(MONDAY - timedelta(weeks=1)).name == "Skipped"
    assert published(engine) == [AS_OF]
    assert run_due_at(MONDAY, as_of="2025-10-20").name == "Completed"
    assert sorted(published(engine)) == [AS_OF - timedelta(weeks=1), AS_OF]


def test_a_date_that_does_not_exist_is_named(inbox):
    assert '"2025-02-30" is not a date' in run_due_at(MONDAY, as_of="2025-02-30").message


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ({"cron": "0 0 5 * * 1"}, "five fields"),
        ({"cron": "0 25 * * 1"}, "not a cron line"),
        ({"timezone": "Paris"}, 'no time zone "Paris"'),
    ],
)
def test_a_mistake_in_the_schedule_is_named(setting, said):
    with pytest.raises(SellthroughError, match=said):
        parse_config({"schedule": setting}, "test")


def fail_first_plan(engine, statement):
    """A sequence is not rolled back, so it counts the attempts."""
    with engine.begin() as connection:
        connection.execute(
            text(f"""
            CREATE SEQUENCE attempts;
            CREATE FUNCTION fault() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                IF nextval('attempts') = 1 THEN {statement}; END IF; RETURN NULL; END $$;
            CREATE TRIGGER fault BEFORE INSERT ON product_plans EXECUTE FUNCTION fault()""")
        )


def test_a_lost_connection_is_retried(engine, inbox):
    fail_first_plan(engine, "PERFORM pg_terminate_backend(pg_backend_pid())")
    assert run_due_at(MONDAY).is_completed()
    statuses = query(engine, "SELECT status FROM runs ORDER BY run_id").status
    assert list(statuses) == ["failed", "published"]


def test_a_fault_that_will_not_pass_is_told_plainly_and_not_retried(engine, inbox):
    fail_first_plan(engine, "RAISE disk_full")
    state = run_due_at(MONDAY)
    assert state.is_failed()
    assert state.message.startswith("The database's disk is full")
    assert list(query(engine, "SELECT status FROM runs").status) == ["failed"]

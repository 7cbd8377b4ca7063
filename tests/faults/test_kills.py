"""A lock holds the command at its last statement, with all else written; then comes the kill."""

import io
import signal
from contextlib import ExitStack

import pandas as pd
import pytest

from db.home import LOOPBACK, free_port
from tests.faults.installation import PATIENCE_SECONDS
from tests.planned_chain import query, schedule
from tests.waiting import eventually

UNITS = "SELECT sum(units) FROM sales"
CURRENT = "SELECT run_id FROM runs WHERE is_current"
RUNNING = "SELECT count(*) FROM runs WHERE status = 'running'"


def kill_the_command(installation, command):
    command.kill()
    installation.finish(command, -signal.SIGKILL)


def kill_postgres(installation, command):
    installation.kill_postgres()
    messages = installation.finish(command, 1)
    assert messages.count("Error:") == 1
    assert "Unfinished work was not stored" in messages


@pytest.mark.parametrize("kill", [kill_the_command, kill_postgres])
def test_a_load_that_is_killed_leaves_nothing_and_can_be_run_again(installation, correction, kill):
    units, loads = installation.value(UNITS), query(installation.engine, "SELECT * FROM loads")
    with installation.holding("LOCK loads IN SHARE MODE"):
        load = installation.start("ingest", correction)
        installation.wait_for_blocked("INSERT INTO loads", load)
        kill(installation, load)

    assert installation.value(UNITS) == units
    pd.testing.assert_frame_equal(query(installation.engine, "SELECT * FROM loads"), loads)
    installation.load(correction)
    assert installation.value(UNITS) == 2 * units


def test_a_load_outlives_prefects_server(installation, correction):
    units = installation.value(UNITS)
    with installation.holding("LOCK loads IN SHARE MODE"):
        load = installation.start("ingest", correction)
        installation.wait_for_blocked("INSERT INTO loads", load)
        installation.prefect.running().process().kill()
    installation.finish(load)
    assert installation.value(UNITS) == 2 * units


def stop_the_servers(installation):
    installation.finish(installation.start("stop"))


def move_prefect_as_serve_does(installation):
    installation.prefect.start(LOOPBACK, free_port(), auth=None)


@pytest.mark.parametrize("take_away", [stop_the_servers, move_prefect_as_serve_does])
def test_a_load_whose_server_is_taken_away_ends_and_says_why(installation, correction, take_away):
    units = installation.value(UNITS)
    with installation.holding("LOCK loads IN SHARE MODE"):
        load = installation.start("ingest", correction)
        installation.wait_for_blocked("INSERT INTO loads", load)
        take_away(installation)
        messages = installation.finish(load, 1)
    assert messages.count("Error:") == 1
    assert "was stopped or moved" in messages
    assert installation.value(UNITS) == units


def test_the_next_command_restarts_a_postgres_that_was_killed(installation):
    units = installation.value(UNITS)
    installation.kill_postgres()
    exported = installation.finish(installation.start("export", "weekly_sales"))
    assert pd.read_csv(io.StringIO(exported))["units"].sum() == units


@pytest.mark.parametrize("kill", [kill_the_command, kill_postgres])
def test_a_publication_that_is_killed_leaves_the_last_plan_current(installation, kill):
    plan = query(installation.engine, "SELECT * FROM current_schedule ORDER BY 2, 3, 4")
    with ExitStack() as last_step:
        with installation.holding("LOCK store_plans IN SHARE MODE"):
            run = installation.start_run()
            installation.wait_for_blocked("COPY", run)
            doomed = installation.value("SELECT max(run_id) FROM runs")
            row = f"SELECT FROM plan_runs WHERE run_id = {doomed} FOR SHARE"
            last_step.enter_context(installation.holding(row))
        installation.wait_for_blocked("UPDATE plan_runs", run)
        assert installation.value(RUNNING) == 1
        kill(installation, run)

    eventually(lambda: not installation.value(RUNNING), seconds=PATIENCE_SECONDS)
    assert installation.value(f"SELECT status FROM runs WHERE run_id = {doomed}") == "failed"
    after = query(installation.engine, "SELECT * FROM current_schedule ORDER BY 2, 3, 4")
    pd.testing.assert_frame_equal(after, plan)
    assert schedule(installation.engine, doomed).empty

    installation.finish(installation.start_run())
    assert installation.value(CURRENT) > doomed
    pd.testing.assert_frame_equal(
        schedule(installation.engine, installation.value(CURRENT)), schedule(installation.engine, 1)
    )
    assert installation.value(f"SELECT count(*) FROM store_plans WHERE run_id = {doomed}") == 0
    eventually(
        lambda: (
            not [r for r in installation.ask_prefect("flow_runs") if r["state_type"] == "RUNNING"]
        ),
        seconds=10,
    )

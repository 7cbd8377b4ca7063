import json
import os
import socket
from datetime import UTC, datetime, timedelta

import pytest
from alembic import command
from prefect.states import Completed, Failed, Running
from sqlalchemy import inspect, text
from typer.testing import CliRunner

from db.embedded import EmbeddedServer
from db.engine import engine_for
from db.home import free_port, home
from db.runs import drafting, sole_run
from db.schema import alembic_config, revision
from flows.config.schedule import ScheduleSettings
from flows.monitoring.notes import changing_notes
from flows.monitoring.probes import look
from flows.monitoring.status import judge
from flows.orchestration.serve_lock import ServeLock
from sellthrough.cli import build_app
from tests.flows.monitoring.site import HOUR, LATEST, WEEK, WEEKLY_CRON, now
from tests.planned_chain import AS_OF, execute
from tests.receiver import SECRET

NEXT_DUE = datetime(2025, 11, 3, 5, tzinfo=UTC)  # the Monday after the plan's
MIDWEEK, DAY = NEXT_DUE - timedelta(days=4), timedelta(days=1)
CURRENT = "OK: The current plan is as of 2025-10-27 (run 1)."
MISSING = "CRITICAL: There is no plan for 2025-11-03, only one as of 2025-10-27 (run 1)."


@pytest.fixture
def by_hand(own_home, monkeypatch):
    monkeypatch.delenv("PREFECT_API_URL")


def status(at, seconds=300, **schedule):
    return judge(look(ScheduleSettings(**schedule), at, seconds))


def verdict(*arguments, **schedule):
    found = status(*arguments, **schedule)
    return f"{found.level.name}: {found.reason}"


def add_run(engine, state, as_of):
    execute(
        engine,
        f"""INSERT INTO plan_runs
                (run_id, first_run_id, status, as_of, policy, seed, version, settings)
            SELECT max(run_id) + 1, max(run_id) + 1, '{state}', '{as_of}', 'heur1', 0, '', '{{}}'
            FROM plan_runs""",
    )


def test_by_hand_a_plan_lasts_a_week_and_no_server_need_be_up(planned, by_hand):
    assert verdict(MIDWEEK) == verdict(NEXT_DUE + 18 * HOUR) == CURRENT
    assert verdict(NEXT_DUE + DAY) == MISSING
    assert "no plan for 2025-11-17" in verdict(NEXT_DUE + 2 * WEEK + DAY)
    assert "over a week away" in verdict(MIDWEEK - 3 * WEEK)
    assert "Sales run to 2025-10-26, 4 days ago." in status(MIDWEEK).lines["data"].detail
    assert not (home() / "prefect.json").exists()


def test_a_later_run_that_went_wrong_is_critical_only_if_the_week_has_no_plan(planned, by_hand):
    add_run(planned, "what-if", AS_OF + WEEK)
    assert verdict(NEXT_DUE) == CURRENT
    add_run(planned, "running", AS_OF)  # and no process holds its lock
    killed = "WARNING: Run 3, for 2025-10-27, failed. The process ended before the run did."
    assert verdict(MIDWEEK) == killed
    add_run(planned, "held", AS_OF + WEEK)
    execute(planned, "INSERT INTO check_results VALUES (4, 'sales_volume', 0, false, false, '')")
    held = "Run 4, for 2025-11-03, was held back by the checks sales_volume."
    assert verdict(NEXT_DUE) == f"{MISSING} {held}"


def test_a_run_in_progress_is_neither_waited_for_nor_a_fault(planned, by_hand):
    record = {"as_of": AS_OF + WEEK, "policy": "heur1", "seed": 0, "settings": {}}
    with sole_run(planned) as guard, drafting(guard, "what-if", **record):
        assert verdict(NEXT_DUE) == CURRENT
        assert "is in progress" in status(NEXT_DUE).lines["last_run"].detail


def test_a_plan_on_stale_sales_is_a_warning(planned, by_hand):
    add_run(planned, "published", AS_OF + WEEK)
    assert verdict(NEXT_DUE).startswith("WARNING: The 7 days before the plan have no sales.")


def test_serve_is_missed_only_where_there_is_a_sign_of_a_schedule(planned, by_hand):
    missed = "CRITICAL: `sellthrough serve` is not running, so no scheduled run will start."
    assert verdict(MIDWEEK, max_missing_days=9) == CURRENT
    assert verdict(MIDWEEK, cron="0 5 * * 1") == missed
    with changing_notes() as notes:
        notes.published_run_id = 1
    assert verdict(MIDWEEK) == missed
    add_run(planned, "published", AS_OF)
    assert verdict(MIDWEEK).startswith("OK")
    with ServeLock(home()).held():
        assert verdict(MIDWEEK) == "CRITICAL: Prefect's server is not running."
        left = (home() / "serve.pid").read_text()
    (home() / "serve.pid").write_text(left.replace(str(os.getpid()), str(2**22 + 1)))
    assert "was killed" in verdict(MIDWEEK)
    assert not ServeLock(home()).stop()
    assert verdict(MIDWEEK).startswith("OK")


def test_a_scheduled_plan_is_due_by_prefects_schedule_and_has_its_grace(planned, site):
    site.deploy(WEEKLY_CRON)
    due = LATEST + WEEK
    execute(planned, f"UPDATE plan_runs SET as_of = '{LATEST.date()}'")
    lax = {"max_missing_days": 10**5}
    with ServeLock(home()).held():
        assert verdict(due - HOUR, **lax).startswith("OK: The current plan")
        assert verdict(due + HOUR, **lax).startswith(f"OK: The plan for {due.date()} is on its way")
        assert verdict(due + 2 * HOUR, **lax).startswith(f"CRITICAL: There is no plan for {due:%F}")
        assert verdict(due + WEEK, **lax).startswith("CRITICAL")  # two weeks have no grace

        lax["retry_until"] = "11:00"
        run = site.put(site.due(due), Running(), Completed(name="AwaitingFeed", message="Late."))
        assert verdict(due + 5 * HOUR, **lax).startswith("WARNING")
        assert verdict(due + 5 * HOUR, **lax).endswith("Late.")
        assert verdict(due + 8 * HOUR, **lax).startswith("CRITICAL")
        site.put(run, Running(), Failed(message="The sales feed\nis stale."))
        assert verdict(due, **lax).startswith("CRITICAL")
        assert verdict(due, **lax).endswith("ended as Failed. The sales feed is stale.")


def test_an_outside_prefect_says_whether_anything_takes_the_runs(planned, site):
    site.deploy(WEEKLY_CRON)
    assert "`sellthrough serve` is not running" in verdict(MIDWEEK)
    site.deploy(WEEKLY_CRON, active=False)
    assert verdict(MIDWEEK) == CURRENT
    assert verdict(MIDWEEK, cron=WEEKLY_CRON) == "WARNING: The schedule is paused in Prefect."


def test_servers_that_are_gone_or_silent_are_critical_and_hang_nothing(own_home, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for port, seconds in ((free_port(), 300), (silent.getsockname()[1], 0.2)):
            address = f"owner:{SECRET}@127.0.0.1:{port}"
            monkeypatch.setenv("SELLTHROUGH_DATABASE_URL", f"postgresql://{address}/plans")
            monkeypatch.setenv("PREFECT_API_URL", f"http://{address}/api")
            found = status(now(), seconds).as_json()
            assert (found["exit_code"], found["checks"]["prefect"]["status"]) == (2, "critical")
            assert "database" in found["reason"]
            assert SECRET not in str(found)


def test_a_locked_table_hangs_nothing(planned, by_hand):
    with planned.begin() as connection:
        connection.execute(text("LOCK plan_runs"))
        assert verdict(MIDWEEK, 0.2).startswith("CRITICAL")


def test_the_released_schema_is_read_as_it_is(planned, by_hand):
    with planned.begin() as connection:
        command.downgrade(alembic_config(connection), "0003")
    assert verdict(MIDWEEK) == CURRENT
    with planned.connect() as connection:
        assert revision(connection) == "0003"


@pytest.mark.slow
def test_the_embedded_database_is_not_made_migrated_or_left_running(by_hand):
    server = EmbeddedServer(home())
    assert verdict(now()) == "CRITICAL: No plan has been published."
    assert not server.data.exists()
    try:
        server.database("sellthrough")
        server.stop()
        log = (server.data / "server.log").read_text()
        assert "database is stopped" in verdict(now(), cron="0 5 * * 1")
        assert (server.data / "server.log").read_text() == log
        assert verdict(now()) == "CRITICAL: No plan has been published."
        assert server.postmaster() is None
        assert inspect(engine_for(server.database("sellthrough"))).get_table_names() == []
    finally:
        server.stop()


def test_the_command_loads_no_prefect_and_exits_with_its_verdict(planned, by_hand, cli):
    done = cli(
        "status", "--json", "--timeout", 300, env={"PYTHONPROFILEIMPORTTIME": 1}, check=False
    )
    modules = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in modules
    assert not modules & {"prefect", "numba", "pandas"}
    found = json.loads(done.stdout)
    assert (done.returncode, found["exit_code"], found["plan_as_of"]) == (2, 2, "2025-10-27")


def test_a_refused_configuration_is_unknown_and_serves_own_is_found_from_any_folder(
    by_hand, tmp_path, monkeypatch
):
    (file := tmp_path / "served.toml").write_text("sead = 1")
    with changing_notes() as notes:
        notes.config_file = file
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(build_app(), ["status"], catch_exceptions=False)
    assert done.exit_code == 3
    assert done.stdout == f'UNKNOWN: {file}: unknown key "sead". Did you mean "seed"?\n'

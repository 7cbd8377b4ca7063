"""Behind a real PgBouncer in transaction mode, with none of its settings changed for us."""

import contextlib
import subprocess
import sys

import pandas as pd
import psycopg
import pytest
from sqlalchemy.exc import DBAPIError

from core.errors import SellthroughError
from db import locks, transactions
from db.analyst import analyst_url
from db.backup import back_up, restore
from db.engine import engine_for, export_snapshot, open_database, pooled_engine_for, snapshot
from db.faults import explain
from db.runs import RunInProgress, sole_run
from db.urls import libpq_url
from flows.config import Config
from flows.ingest.load import load_folder
from tests.db.servers import IN_ODD_SCHEMA, make_unusual, needs_pgbouncer, pgbouncer, psql
from tests.flows.review.chain import RULES, approve, run, sellthrough, view
from tests.flows.weekly.test_sizes import write_chain
from tests.planned_chain import execute, query, select_database
from tests.waiting import eventually

pytestmark = needs_pgbouncer

LEFT_BEHIND = """
    SELECT name FROM pg_prepared_statements UNION ALL
    SELECT name FROM pg_cursors UNION ALL
    SELECT relname FROM pg_class WHERE relnamespace = pg_my_temp_schema() UNION ALL
    SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid() UNION ALL
    SELECT name FROM pg_settings WHERE setting <> reset_val AND source = 'session'
      -- PgBouncer itself sets these for each client.
      AND name NOT IN ('application_name', 'client_encoding', 'DateStyle', 'TimeZone',
                       'standard_conforming_strings')
"""
A_RUN_THAT_WAITS = """
import sys
from db.engine import database_url, engine_for
from db.runs import drafting, sole_run
record = {"as_of": "2025-10-27", "policy": "heur1", "seed": 0, "settings": {}}
with sole_run(engine_for(database_url())) as guard, drafting(guard, "published", **record):
    print("begun", flush=True)
    sys.stdin.read()
"""


def test_a_weeks_work_in_another_schema_leaves_nothing_on_the_pools_connections(
    engine, reviewed_templates, workbench, tmp_path, monkeypatch
):
    make_unusual(engine, transaction_timeout="1h")
    write_chain(tmp_path)
    with pgbouncer(engine.url, default_pool_size=4, auth_user=engine.url.username) as url:
        select_database(monkeypatch, engine_for(url.update_query_dict(IN_ODD_SCHEMA)))
        load_folder(pooled := open_database(), tmp_path, Config().input)
        run(RULES["shared"])
        expected = view(reviewed_templates["shared"], "recommendations")
        pd.testing.assert_frame_equal(view(pooled, "recommendations"), expected)
        approve(pooled, "BAG")
        sellthrough(f"export current_schedule --output {tmp_path / 'schedule.xlsx'}")
        back_up(pooled, tmp_path / "backup.zip")
        restore(pooled, tmp_path / "backup.zip", replace=True)
        assert "BAG" in workbench.client().get("/products").raise_for_status().text
        approved = "SELECT DISTINCT product_id FROM current_recommendations WHERE status='approved'"
        assert psql(analyst_url(pooled), approved) == "BAG"

        with contextlib.ExitStack() as open_at_once:
            for _ in range(4):
                other = psycopg.connect(libpq_url(url), prepare_threshold=None)
                assert open_at_once.enter_context(other).execute(LEFT_BEHIND).fetchall() == []
    assert query(engine, "SELECT * FROM public.products").empty


def test_runs_never_overlap_and_a_killed_run_frees_its_lock(engine, monkeypatch):
    with pgbouncer(engine.url) as url:
        select_database(monkeypatch, pooled := engine_for(url))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", A_RUN_THAT_WAITS], **pipes) as first:
            assert first.stdout.readline() == b"begun\n"
            held = (
                f"SELECT pg_try_advisory_xact_lock({locks.NAMESPACE}, {locks.Lock.RUN:d}) AS free"
            )
            assert not query(pooled, held).free.item()
            with pytest.raises(RunInProgress, match="Run 1"), sole_run(pooled, wait=False):
                pass
            first.kill()
        eventually(lambda: query(pooled, "SELECT status FROM runs").status.item() == "failed")
        with sole_run(pooled):
            pass


def test_a_worker_sees_the_exported_snapshot(engine):
    with pgbouncer(engine.url) as url, snapshot(pooled := engine_for(url)) as reading:
        exported = export_snapshot(reading)
        execute(pooled, "INSERT INTO stores (store_id) VALUES ('later')")
        for name, stores in ((exported, 0), (None, 1)):
            with snapshot(pooled, name) as worker:
                assert worker.exec_driver_sql("SELECT count(*) FROM stores").scalar() == stores


@pytest.mark.parametrize(("our_patience", "its_patience"), [(0.1, 0), (60, 1)])
def test_a_pool_that_is_too_small_ends_in_a_message(
    engine, monkeypatch, our_patience, its_patience
):
    with pgbouncer(engine.url, default_pool_size=1, query_wait_timeout=its_patience) as url:
        pooled = engine_for(url)
        eventually(lambda: psql(libpq_url(url), "SELECT 1") == "1")  # the pool has its connection
        with sole_run(pooled):
            monkeypatch.setattr(transactions, "POOL_PATIENCE_SECONDS", our_patience)
            # The second is as a worker's, which has never connected.
            for each in (pooled, engine_for(url.update_query_dict({"sslmode": "disable"}))):
                with pytest.raises(DBAPIError) as failure, each.begin():
                    pass
                assert "Raise the pooler's pool_size" in explain(failure.value)


def test_statement_mode_ends_in_a_message(engine):
    with (
        pgbouncer(engine.url, pool_mode="statement") as url,
        pytest.raises((DBAPIError, psycopg.Error)) as failure,
    ):
        query(engine_for(url), "SELECT 1")
    assert "pool_mode to transaction" in explain(failure.value)


def test_the_analyst_is_told_of_a_pooler_that_does_not_know_the_login(engine, caplog):
    with pgbouncer(engine.url) as url:
        analyst_url(engine_for(url))
    assert "auth_file" in caplog.text


def test_no_url_is_given_if_the_pooler_would_make_the_analyst_the_owner(engine):
    owner = f"user={engine.url.username} password={engine.url.password}"
    with (
        pgbouncer(engine.url, entry=owner, auth_type="any") as url,
        pytest.raises(SellthroughError, match="would not be read-only"),
    ):
        analyst_url(engine_for(url))


def test_jobs_have_no_time_limits_and_pages_keep_the_servers(engine):
    make_unusual(engine, transaction_timeout="1h")
    names = "'statement', 'lock', 'transaction', 'idle_in_transaction_session'"
    limits = f"SELECT current_setting(name || '_timeout') FROM unnest(ARRAY[{names}]) AS name"
    with pgbouncer(engine.url) as url:
        jobs, pages = engine_for(url), pooled_engine_for(url)
        for opened in (
            jobs.begin,
            jobs.connect,
            lambda: snapshot(jobs),
            lambda: sole_run(jobs, wait=False),
        ):
            with opened() as connection:
                assert connection.exec_driver_sql(limits).scalars().all() == ["0"] * 4
        with snapshot(pages) as connection:
            assert connection.exec_driver_sql(limits).scalars().all() == ["1h", "1h", "1h", "0"]

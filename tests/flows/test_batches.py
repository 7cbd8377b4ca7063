import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import pandas as pd
import pytest
from distributed import Client
from sqlalchemy import URL

from core.errors import SellthroughError
from db.drafts import RunAccess, WorkerAccess
from db.home import free_port
from db.models.plans import ProductFit, ProductPlan
from flows import batches, cluster, estimate
from flows.batches import in_batches, map_batches, workers_for
from flows.config.compute import ComputeSettings
from tests.planned_chain import count_blocked, query, run, schedule
from tests.waiting import eventually

TABLES = "product_fits", "style_sizes", "demand_fits", "product_plans", "store_plans", "shipments"


def assert_second_run_stored_the_same(engine):
    for table in TABLES:
        first, second = (
            query(
                engine,
                f"""SELECT (to_jsonb(t) - 'run_id' - 'first_run_id')::text FROM {table} t
                    WHERE run_id = {run_id} ORDER BY 1""",
            )
            for run_id in (1, 2)
        )
        assert len(first)
        pd.testing.assert_frame_equal(first, second)
    assert query(engine, "TABLE pending_batches").empty


@pytest.fixture
def stored_by_the_run(monkeypatch):
    """The batches of fits or plans that this process has written itself."""
    stored, store = [], RunAccess.store

    def noting(access, batch_id, rows):
        store(access, batch_id, rows)
        if rows.table(ProductFit) or rows.table(ProductPlan):
            stored.append(batch_id)

    monkeypatch.setattr(RunAccess, "store", noting)
    return stored


@pytest.mark.parametrize(("products", "stores"), [(0, 5), (1, 1), (28, 77), (2000, 100), (3, 9000)])
def test_batches_hold_every_product_once_and_are_bounded(products, stores):
    split = in_batches(range(products), stores)
    assert [product for batch in split for product in batch] == list(range(products))
    assert all(len(batch) == 1 or len(batch) * stores <= batches.PAIRS_A_BATCH for batch in split)


def test_worker_processes_store_the_identical_plan(planned, stored_by_the_run, monkeypatch, caplog):
    monkeypatch.setattr(batches, "WORTH_WORKERS_PAIRS", 0)
    monkeypatch.setattr(estimate, "_PRODUCTS_A_READ", 1)  # so that the sample is shared out too
    run(compute={"workers": 2})
    assert_second_run_stored_the_same(planned)
    assert len(stored_by_the_run) <= 8  # of 12: the other process has each step's first two
    assert "cannot use the database" not in caplog.text


def test_work_is_shared_with_one_other_process_throughout_and_comes_back_in_order(monkeypatch):
    monkeypatch.setattr(batches, "WORTH_WORKERS_SECONDS", 0)
    jobs, compute = (
        [f"{n}, __import__('os').getpid()" for n in range(12)],
        ComputeSettings(workers=2),
    )
    with workers_for(compute):
        results = [each for _ in range(2) for each in map_batches(eval, jobs, compute, "", 12)]
    numbers, processes = zip(*results, strict=True)
    assert numbers == 2 * tuple(range(12))
    assert len(set(processes) | {os.getpid()}) == len(set(processes)) == 2


def test_brief_work_does_not_wait_for_a_process_that_is_still_starting():
    with workers_for(ComputeSettings(workers=2)) as workers:
        workers.start(signal.pause, 1)
        assert list(workers.map(abs, [-1, -2, -4], "", 3, brief=True)) == [1, 2, 4]


@pytest.fixture(scope="module")
def dask(prefect_server, tmp_path_factory):
    """A scheduler and two workers on loopback: its settings, the workers, and the log of all."""
    address, folder = f"tcp://127.0.0.1:{free_port()}", tmp_path_factory.mktemp("dask")
    quiet, log = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"], folder / "log"

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *quiet]
        with log.open("a") as file:
            return subprocess.Popen(command, cwd=folder, stderr=file)

    scheduler = start("scheduler", "--host", address)
    options = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
    workers = [start("worker", address, *options) for _ in range(2)]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield {"dask_scheduler": address}, workers, log
    finally:
        for process in (*workers, scheduler):
            process.kill()
            process.wait()


def test_the_run_reads_and_writes_for_dask_workers_that_cannot(planned, dask, monkeypatch, caplog):
    """Only the run's process has the password."""
    without = planned.url._replace(password=None)
    monkeypatch.setenv("SELLTHROUGH_DATABASE_URL", without.render_as_string())
    monkeypatch.setenv("PGPASSWORD", planned.url.password)
    run(compute=dask[0])
    assert_second_run_stored_the_same(planned)
    assert caplog.text.count("A worker cannot use the database") == 1
    assert "no password supplied" in caplog.text


def test_dask_stores_the_identical_plan_though_a_worker_is_killed_as_it_writes(
    planned, dask, stored_by_the_run, prefect_server, monkeypatch
):
    monkeypatch.setattr(batches, "WORTH_WORKERS_PAIRS", 0)  # so that the checks are batches too
    compute, workers, log = dask
    with ThreadPoolExecutor(1) as thread:
        with planned.begin() as holder:
            # Each worker stops here with its styles' values written, and their schedules to come.
            holder.exec_driver_sql("LOCK store_plans IN SHARE MODE")
            running = thread.submit(run, compute=compute)
            eventually(lambda: running.done() or count_blocked(planned) == 2)
            workers[0].kill()
            workers[0].wait()
            assert set(query(planned, "SELECT run_id FROM current_schedule").run_id) == {1}
            assert schedule(planned, 2).empty
        assert running.result().headlines.status == "published"
    assert_second_run_stored_the_same(planned)
    assert not stored_by_the_run

    newest = {"task_runs": "EXPECTED_START_TIME_DESC", "logs": "TIMESTAMP_DESC"}
    shown = [
        httpx.post(
            f"{prefect_server}/{kind}/filter", json={"sort": sort}, trust_env=False, timeout=60
        )
        for kind, sort in newest.items()
    ]
    for text in (log.read_text(), *(answer.raise_for_status().text for answer in shown)):
        assert planned.url.password not in text


def test_what_is_sent_to_dask_does_not_print_the_password():
    access = WorkerAccess(1, URL.create("postgresql", "me", "hush"), "snapshot")
    assert "hush" not in f"{access!r} {cluster.Sealed(print, access)!r}"


def test_a_scheduler_that_is_not_there_is_named(planned, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1)
    with pytest.raises(SellthroughError, match=r"compute\.dask_scheduler"):
        run(compute={"dask_scheduler": f"tcp://127.0.0.1:{free_port()}"})

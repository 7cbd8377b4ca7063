import os
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest
from distributed import Client

from core.errors import SellthroughError
from db.home import free_port
from flows import batches, cluster
from flows.batches import in_batches, map_batches
from flows.config.compute import ComputeSettings
from tests.planned_chain import run, schedule


@pytest.mark.parametrize(("products", "stores"), [(0, 5), (1, 1), (28, 77), (2000, 100), (3, 9000)])
def test_batches_hold_every_product_once_and_are_bounded(products, stores):
    split = in_batches(range(products), stores)
    assert [product for batch in split for product in batch] == list(range(products))
    assert all(len(batch) == 1 or len(batch) * stores <= batches.PAIRS_A_BATCH for batch in split)


def test_worker_processes_give_the_identical_plan(planned, monkeypatch):
    monkeypatch.setattr(batches, "WORTH_WORKERS_SECONDS", 0)
    run(compute={"workers": 2})
    pd.testing.assert_frame_equal(schedule(planned, 1), schedule(planned, 2), check_exact=True)


def test_work_is_shared_with_another_process_and_comes_back_in_order(monkeypatch):
    monkeypatch.setattr(batches, "WORTH_WORKERS_SECONDS", 0)
    jobs = [f"{n}, __import__('os').getpid()" for n in range(12)]
    numbers, processes = zip(
        *map_batches(eval, jobs, ComputeSettings(workers=2), "", 12), strict=True
    )
    assert numbers == tuple(range(12))
    assert len(set(processes) | {os.getpid()}) == len(set(processes)) == 2


@pytest.fixture
def dask(prefect_server, tmp_path):
    """A scheduler and two workers on loopback: a client, and the workers' processes by id."""
    address = f"tcp://127.0.0.1:{free_port()}"
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *quiet]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    scheduler = start("scheduler", "--host", address)
    options = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
    workers = [start("worker", address, *options) for _ in range(2)]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, {worker.pid: worker for worker in workers}
    finally:
        for process in (*workers, scheduler):
            process.kill()
            process.wait()


def test_dask_gives_the_identical_plan_also_when_a_worker_is_killed(planned, dask):
    client, workers = dask
    compute = {"dask_scheduler": client.scheduler.address}
    run(compute=compute)
    pd.testing.assert_frame_equal(schedule(planned, 1), schedule(planned, 2), check_exact=True)

    processes = client.run(os.getpid)
    killed = []

    def kill_a_busy_worker():
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            for address in [address for address, tasks in client.processing().items() if tasks][:1]:
                workers[processes[address]].kill()
                killed.append(address)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    run(compute=compute)
    killer.join()
    assert len(killed) == len(client.nthreads()) == 1
    pd.testing.assert_frame_equal(schedule(planned, 1), schedule(planned, 3), check_exact=True)


def test_a_scheduler_that_is_not_there_is_named(planned, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1)
    with pytest.raises(SellthroughError, match=r"compute\.dask_scheduler"):
        run(compute={"dask_scheduler": f"tcp://127.0.0.1:{free_port()}"})

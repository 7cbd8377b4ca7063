"""Working through products in batches: in this process, on every core, or on a Dask cluster.

A batch's result depends on nothing but the batch, so the three give the same answer.
"""

import functools
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Protocol, TypeVar

import psutil
from threadpoolctl import threadpool_limits

from core.errors import SellthroughError
from flows.config.compute import ComputeSettings
from flows.progress import track

Job = TypeVar("Job")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

PAIRS_A_BATCH = 2_500
FEWEST_BATCHES = 8
WORTH_WORKERS_SECONDS = 4.0  # starting them takes about two
_AHEAD_WHILE_THEY_START = 8


class Pending(Protocol[Result_co]):
    def result(self) -> Result_co: ...


def in_batches(products: Sequence[Job], stores: int) -> list[Sequence[Job]]:
    """Small enough to bound memory and share out, large enough to repay sending."""
    size = max(1, min(PAIRS_A_BATCH // max(stores, 1), -(-len(products) // FEWEST_BATCHES)))
    return [products[first : first + size] for first in range(0, len(products), size)]


def map_batches(
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    compute: ComputeSettings,
    description: str,
    total: int,
) -> Iterator[Result]:
    """`work(job)` for each of `total` jobs, in order. Only a few are drawn ahead of their turn."""
    if compute.dask_scheduler:
        from flows.cluster import cluster

        with cluster(compute.dask_scheduler, description) as (submit, slots):
            serial = functools.partial(on_one_thread, work)
            results = _in_order(functools.partial(submit, serial), jobs, 2 * slots)
            yield from track(results, description, total)
    else:
        workers = compute.workers or _cores()
        yield from track(_on_this_machine(work, iter(jobs), workers, total), description, total)


def on_one_thread(work: Callable[[Job], Result], job: Job) -> Result:
    """Threaded linear algebra would fight the other workers, and its sums vary with the cores."""
    with threadpool_limits(1):
        return work(job)


def _on_this_machine(
    work: Callable[[Job], Result], jobs: Iterator[Job], workers: int, left: int
) -> Iterator[Result]:
    """Start alone, which also compiles the kernels once, and call on others if much remains."""
    can_share = workers > 1 and not multiprocessing.current_process().daemon
    for done, job in enumerate(jobs, start=1):
        started = time.perf_counter()
        result = on_one_thread(work, job)
        remaining = (time.perf_counter() - started) * (left - done)
        yield result
        if can_share and done > 1 and remaining > WORTH_WORKERS_SECONDS:
            break
    else:
        return
    yield from _shared_out(work, jobs, min(workers - 1, left - done), left - done)


def _shared_out(
    work: Callable[[Job], Result], jobs: Iterator[Job], others: int, left: int
) -> Iterator[Result]:
    """This process is a worker too: it takes a job whenever the others have their hands full."""
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(others, context, initializer=follow_parent)
    busy: list[Future[Result]] = []

    def submit(numbered: tuple[int, Job]) -> Future[Result]:
        number, job = numbered
        busy[:] = [future for future in busy if not future.done()]
        # Near the end, a job that waited in their queue would leave this process idle.
        if len(busy) < (2 * others if left - number > 2 * others else others):
            busy.append(pool.submit(on_one_thread, work, job))
            return busy[-1]
        own: Future[Result] = Future()
        own.set_result(on_one_thread(work, job))
        return own

    try:
        yield from _in_order(submit, enumerate(jobs), 2 * others + _AHEAD_WHILE_THEY_START)
    except BrokenExecutor as error:
        raise SellthroughError(
            "A worker process was killed, perhaps for lack of memory. "
            "Try again, with fewer `workers` under [compute] if it recurs."
        ) from error
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _in_order(
    submit: Callable[[Job], Pending[Result]], jobs: Iterable[Job], ahead: int
) -> Iterator[Result]:
    pending: deque[Pending[Result]] = deque()
    for job in jobs:
        pending.append(submit(job))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _cores() -> int:
    process = psutil.Process()
    return len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1


def follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

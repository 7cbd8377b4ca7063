"""Working through products in batches: in this process, on every core, or on a Dask cluster.

A batch's result depends on nothing but the batch, so the three give the same answer.
"""

import functools
import importlib
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager, nullcontext
from contextvars import ContextVar
from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import psutil
from threadpoolctl import threadpool_limits

from core.errors import SellthroughError
from flows.config.compute import ComputeSettings
from flows.progress import track

if TYPE_CHECKING:
    from flows.cluster import Cluster

Job = TypeVar("Job")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

PAIRS_A_BATCH = 2_500
FEWEST_BATCHES = 8
WORTH_WORKERS_SECONDS = 4.0  # starting them takes about two
WORTH_WORKERS_PAIRS = 5_000  # about as many seconds of fitting and planning
_AHEAD_WHILE_THEY_START = 8


class Pending(Protocol[Result_co]):
    def result(self) -> Result_co: ...


def in_batches(products: Sequence[Job], stores: int) -> list[Sequence[Job]]:
    """Small enough to bound memory and share out, large enough to repay sending."""
    size = max(1, min(PAIRS_A_BATCH // max(stores, 1), -(-len(products) // FEWEST_BATCHES)))
    return [products[first : first + size] for first in range(0, len(products), size)]


class Workers:
    """This process and the others that it starts when they are worth it, or else a Dask cluster."""

    def __init__(self, compute: ComputeSettings) -> None:
        self.compute = compute
        self.use_database = True
        """False once one of them has found that it cannot."""
        self.cores = compute.workers or _cores()
        """How many of this machine's may be used."""
        alone = compute.dask_scheduler or multiprocessing.current_process().daemon
        self._others = 0 if alone else self.cores - 1
        self._pool: ProcessPoolExecutor | None = None
        self._cluster: Cluster | None = None
        self._first_jobs: list[Future[object]] = []
        self._endings = ExitStack()

    def start(self, first: Callable[[], object], processes: int) -> None:
        """Start up to so many processes now, each with `first`, which nobody waits for."""
        for _ in range(min(self._others, processes)):
            self._first_jobs.append(self._processes().submit(first))

    def pay_for(self, pairs: int) -> bool:
        """Whether there are others, and a chain of this size is sure to repay them."""
        return bool(self._others or self.compute.dask_scheduler) and pairs >= WORTH_WORKERS_PAIRS

    def prepare_for(self, pairs: int, *modules: str) -> None:
        """If the chain is sure to repay them, have processes import the modules in good time."""
        if self.pay_for(pairs):
            batches = max(pairs // PAIRS_A_BATCH, FEWEST_BATCHES)
            self.start(functools.partial(_import, modules), batches - 1)

    def map(
        self,
        work: Callable[[Job], Result],
        jobs: Iterable[Job],
        description: str,
        total: int,
        here: Callable[[Job], Result] | None = None,
        *,
        brief: bool = False,
    ) -> Iterator[Result]:
        """`work(job)` for each of `total` jobs, in order. Only a few are drawn ahead of their turn.

        `here` stands in for `work` in this process, and need not pickle. `brief` work is not worth
        waiting for the other processes to start, so this one goes on alone until they have.
        """
        if scheduler := self.compute.dask_scheduler:
            results = self._on_the_cluster(scheduler, work, jobs, description)
        else:
            results = self._on_this_machine(work, here or work, iter(jobs), total, brief)
        return track(results, description, total)

    def close(self) -> None:
        # Python would wait for a first job before it exits, however long that takes.
        if self._pool and self._are_starting():
            for process in list((self._pool._processes or {}).values()):
                process.terminate()
        self._endings.close()

    def _are_starting(self) -> bool:
        return not all(job.done() for job in self._first_jobs)

    def _on_the_cluster(
        self, scheduler: str, work: Callable[[Job], Result], jobs: Iterable[Job], description: str
    ) -> Iterator[Result]:
        from flows.cluster import connected

        cluster = self._cluster = self._cluster or self._endings.enter_context(connected(scheduler))
        with cluster.submitting(_PickledOnce(work), description) as submit:
            yield from _in_order(submit, jobs, 2 * cluster.slots())

    def _on_this_machine(
        self,
        work: Callable[[Job], Result],
        here: Callable[[Job], Result],
        jobs: Iterator[Job],
        left: int,
        brief: bool,
    ) -> Iterator[Result]:
        """Without other processes, start alone, and call on some only if much remains."""
        while brief and left and self._are_starting():
            left -= 1
            yield from (on_one_thread(here, job) for job in islice(jobs, 1))
        if not self._pool:
            for done, job in enumerate(jobs, start=1):
                started, left = time.perf_counter(), left - 1
                result = on_one_thread(here, job)
                remaining = (time.perf_counter() - started) * left
                yield result
                # The first job also loads the kernels, so its time says little.
                if self._others and done > 1 and remaining > WORTH_WORKERS_SECONDS:
                    break
            else:
                return
        yield from self._shared_out(_PickledOnce(work), here, jobs, left)

    def _shared_out(
        self,
        work: Callable[[Job], Result],
        here: Callable[[Job], Result],
        jobs: Iterator[Job],
        left: int,
    ) -> Iterator[Result]:
        """This process works too: it takes a job whenever the others have their hands full."""
        others = self._others
        busy: list[Future[Result]] = []

        def submit(numbered: tuple[int, Job]) -> Future[Result]:
            number, job = numbered
            busy[:] = [future for future in busy if not future.done()]
            # Near the end, a job that waited in their queue would leave this process idle.
            if len(busy) < (2 * others if left - number > 2 * others else others):
                busy.append(self._processes().submit(work, job))
                return busy[-1]
            own: Future[Result] = Future()
            own.set_result(on_one_thread(here, job))
            return own

        try:
            yield from _in_order(submit, enumerate(jobs), 2 * others + _AHEAD_WHILE_THEY_START)
        except BrokenExecutor as error:
            raise SellthroughError(
                "A worker process was killed, perhaps for lack of memory. "
                "Try again, with fewer `workers` under [compute] if it recurs."
            ) from error

    def _processes(self) -> ProcessPoolExecutor:
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self._others, context, initializer=follow_parent)
            self._endings.callback(self._pool.shutdown, wait=False, cancel_futures=True)
        return self._pool


_kept: ContextVar[Workers | None] = ContextVar("workers", default=None)


@contextmanager
def workers_for(compute: ComputeSettings) -> Iterator[Workers]:
    """Workers that last as long as the block. Whatever runs inside it gets the same ones."""
    with _kept_or_new(compute) as workers:
        token = _kept.set(workers)
        try:
            yield workers
        finally:
            _kept.reset(token)


def map_batches(
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    compute: ComputeSettings,
    description: str,
    total: int,
) -> Iterator[Result]:
    """`Workers.map`, for a caller that has no workers at hand."""
    with _kept_or_new(compute) as workers:
        yield from workers.map(work, jobs, description, total)


def _kept_or_new(compute: ComputeSettings) -> "nullcontext[Workers] | closing[Workers]":
    kept = _kept.get()
    return nullcontext(kept) if kept and kept.compute == compute else closing(Workers(compute))


def on_one_thread(work: Callable[[Job], Result], job: Job) -> Result:
    """Threaded linear algebra would fight the other workers, and its sums vary with the cores."""
    with threadpool_limits(1):
        return work(job)


class _PickledOnce:
    """Work for other processes. It may carry a whole catalogue, so each unpickles it once too."""

    def __init__(self, work: Callable[[Any], Any]) -> None:
        self._pickled = pickle.dumps(work)

    def __call__(self, job: Any) -> Any:
        return on_one_thread(_unpickled(self._pickled), job)


_unpickled = functools.lru_cache(maxsize=1)(pickle.loads)


def _import(modules: Iterable[str]) -> None:
    for module in modules:
        importlib.import_module(module)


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

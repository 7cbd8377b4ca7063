"""Sending batches to a Dask cluster as Prefect tasks. It needs the `dask` extra."""

import importlib.metadata
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture

from core.errors import SellthroughError

if TYPE_CHECKING:
    from prefect_dask.task_runners import DaskTaskRunner

PATIENCE_SECONDS = 30


class Sealed:
    """A call, pickled. Prefect would otherwise walk every row of it in search of futures.

    It holds the database's password, so it is no `bytes`, which Dask would print in its logs.
    """

    def __init__(self, work: Callable[[Any], Any], job: Any) -> None:
        self._pickled = pickle.dumps((work, job))

    def call(self) -> Any:
        work, job = pickle.loads(self._pickled)
        return work(job)


@task(cache_policy=NO_CACHE, persist_result=False)
def work_on_batch(sealed: Sealed, version: str) -> Any:
    if (own := importlib.metadata.version("sellthrough")) != version:
        raise SellthroughError(f"A Dask worker has Sellthrough {own}. Install {version} on all.")
    return sealed.call()


class Cluster:
    def __init__(self, runner: "DaskTaskRunner") -> None:
        self._runner = runner

    def slots(self) -> int:
        """How many batches it can work on at once."""
        threads: dict[str, int] = self._runner.client.nthreads()  # type: ignore[no-untyped-call]
        return max(1, sum(threads.values()))

    @contextmanager
    def submitting(
        self, work: Callable[[Any], Any], description: str
    ) -> Iterator[Callable[[Any], PrefectFuture[Any]]]:
        """A function that submits `work(job)`. Wait for the results inside the block."""
        from distributed import KilledWorker

        named = work_on_batch.with_options(name=description)
        version = importlib.metadata.version("sellthrough")

        def submit(job: Any) -> PrefectFuture[Any]:
            future: PrefectFuture[Any] = self._runner.submit(
                named, {"sealed": Sealed(work, job), "version": version}
            )
            return future

        try:
            yield submit
        except KilledWorker as error:
            raise SellthroughError(
                "A batch killed every Dask worker that tried it, perhaps for lack of memory."
            ) from error


@contextmanager
def connected(scheduler: str) -> Iterator[Cluster]:
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError as error:
        raise SellthroughError(
            "compute.dask_scheduler is set, but Sellthrough was installed without its `dask` extra."
        ) from error

    with DaskTaskRunner(address=scheduler, client_kwargs={"timeout": PATIENCE_SECONDS}) as runner:
        try:
            runner.client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        except (OSError, ValueError) as error:
            raise SellthroughError(
                f"No Dask workers can be reached through {scheduler}: {error}. "
                "Check compute.dask_scheduler and the cluster."
            ) from error
        yield Cluster(runner)

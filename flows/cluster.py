"""Sending batches to a Dask cluster as Prefect tasks. It needs the `dask` extra."""

import importlib.metadata
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture

from core.errors import SellthroughError

PATIENCE_SECONDS = 30


@task(cache_policy=NO_CACHE, persist_result=False)
def work_on_batch(pickled: bytes, version: str) -> Any:
    """The batch comes pickled, or Prefect would walk every row of it in search of futures."""
    if (own := importlib.metadata.version("sellthrough")) != version:
        raise SellthroughError(f"A Dask worker has Sellthrough {own}. Install {version} on all.")
    work, job = pickle.loads(pickled)
    return work(job)


@contextmanager
def cluster(
    scheduler: str, description: str
) -> Iterator[tuple[Callable[[Callable[[Any], Any], Any], PrefectFuture[Any]], int]]:
    """A function that submits `work(job)`, and how many the cluster can work on at once."""
    try:
        from distributed import KilledWorker
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError as error:
        raise SellthroughError(
            "compute.dask_scheduler is set, but Sellthrough was installed without its `dask` extra."
        ) from error

    named = work_on_batch.with_options(name=description)
    version = importlib.metadata.version("sellthrough")
    with DaskTaskRunner(address=scheduler, client_kwargs={"timeout": PATIENCE_SECONDS}) as runner:
        try:
            runner.client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        except (OSError, ValueError) as error:
            raise SellthroughError(
                f"No Dask workers can be reached through {scheduler}: {error}. "
                "Check compute.dask_scheduler and the cluster."
            ) from error

        def submit(work: Callable[[Any], Any], job: Any) -> PrefectFuture[Any]:
            future: PrefectFuture[Any] = runner.submit(
                named, {"pickled": pickle.dumps((work, job)), "version": version}
            )
            return future

        try:
            yield submit, max(1, sum(runner.client.nthreads().values()))
        except KilledWorker as error:
            raise SellthroughError(
                "A batch killed every Dask worker that tried it, perhaps for lack of memory."
            ) from error

"""Tasks that wait out a fault that may pass, such as a database that is restarting."""

from typing import Any

from prefect import State, task
from prefect.cache_policies import NO_CACHE

from db.faults import is_passing

RETRY_SECONDS = [5.0, 30.0, 120.0, 600.0]


def _fault_may_pass(_task: Any, _run: Any, state: State[Any]) -> bool:
    error = state.data if isinstance(state.data, BaseException) else None
    while error is not None and not is_passing(error):
        error = error.__cause__
    return error is not None


# Each step is one transaction or none, so repeating it is safe.
patient_task = task(
    cache_policy=NO_CACHE,
    retries=len(RETRY_SECONDS),
    retry_delay_seconds=RETRY_SECONDS,
    retry_condition_fn=_fault_may_pass,
)

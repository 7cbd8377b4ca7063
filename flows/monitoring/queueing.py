"""The runs that Prefect's scheduler does not make: one after an outage, and tries at a late feed.

Each has a key that Prefect allows only once, so any number of processes may ask for it.
"""

from datetime import datetime
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.states import Scheduled

from flows.monitoring.record import DUE_LABEL, SCHEDULED_TAG, Deployment, WeeklyRun


def ensure_run(deployment: Deployment, due: datetime) -> None:
    """Prefect makes only a few runs ahead, and none for a time that has passed."""
    if not any(run.due >= due and not run.parameters.get("as_of") for run in deployment.runs):
        _queue(deployment.id, due, f"due {due.isoformat()}", tags=[SCHEDULED_TAG])


def try_again(run: WeeklyRun, at: datetime) -> None:
    """As a run of its own: one that slept would keep every other run of the deployment waiting."""
    assert run.deployment_id
    due = run.due.isoformat()
    key = f"due {due}, tried {at.isoformat()}"
    _queue(run.deployment_id, at, key, labels={DUE_LABEL: due}, parameters=run.parameters)


def _queue(deployment_id: UUID, at: datetime, key: str, **details: Any) -> None:
    with get_client(sync_client=True) as client:
        client.create_flow_run_from_deployment(
            deployment_id,
            state=Scheduled(scheduled_time=at),
            idempotency_key=f"sellthrough {deployment_id} {key}",
            **details,
        )

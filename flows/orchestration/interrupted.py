"""Marking as crashed the runs of `serve` that lost their process while no runner was watching."""

import logging
import time
from collections.abc import Collection
from typing import Any
from uuid import UUID

from prefect import Flow, State, get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.states import Crashed
from sqlalchemy import Connection

from db.engine import open_database
from db.served_runs import database_label, hold_run, is_run_held
from flows.orchestration.client import impatient_client
from flows.orchestration.listing import every_flow_run

# A run's process claims it once it has loaded its libraries, which takes under ten seconds.
SECONDS_TO_CLAIM = 120

_PATIENCE_SECONDS = 30
_CLAIMED = "served on database "
_LOST = (
    "Its process ended without recording an outcome: "
    "`sellthrough serve` was killed, or Prefect was out of reach."
)
_kept_open: list[Connection] = []


class InterruptedRuns:
    """The runs that were unfinished when a runner started, and so are not that runner's.

    The home's own server has no other runner, so they are all dead. On a `shared` server one may
    be another machine's, and is watched until it ends or proves dead.
    """

    def __init__(self, *, shared: bool) -> None:
        self._shared = shared
        self._suspected_since: dict[UUID, float] = {}

    def look_for(self, deployments: Collection[UUID]) -> None:
        with impatient_client(_PATIENCE_SECONDS) as client:
            runs = _unfinished(client, deployment_id={"any_": list(deployments)})
        # A work pool's runs are its workers' to look after.
        self._suspected_since = {run.id: time.monotonic() for run in runs if not run.work_pool_id}

    def end_the_dead(self) -> None:
        if not self._suspected_since:
            return
        with impatient_client(_PATIENCE_SECONDS) as client:
            runs = _unfinished(client, id={"any_": list(self._suspected_since)})
            dead = {run.id: run for run in runs if self._is_dead(run)}
            for run in dead.values():
                _crash_subflows(client, run.id, _LOST)
                client.set_flow_run_state(run.id, Crashed(message=_LOST), force=True)
                logging.getLogger("sellthrough").warning('"%s" has crashed. %s', run.name, _LOST)
        self._suspected_since = {
            run.id: self._suspected_since[run.id] for run in runs if run.id not in dead
        }

    def _is_dead(self, run: FlowRun) -> bool:
        if not self._shared:
            return True
        claims = [tag for tag in run.tags if tag.startswith(_CLAIMED)]
        if not claims or (run.state and run.state.is_pending()):  # a retry bears its last claim
            return time.monotonic() - self._suspected_since[run.id] > SECONDS_TO_CLAIM
        return claims == [_claim()] and not is_run_held(open_database(), run.id)


def claim_run(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """A hook for the run's own process, on a shared server."""
    _kept_open.append(hold_run(open_database(), flow_run.id))
    others = [tag for tag in flow_run.tags if not tag.startswith(_CLAIMED)]
    with get_client(sync_client=True) as client:
        client.update_flow_run(flow_run.id, tags=[*others, _claim()])


def crash_subflows(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """A hook for a run that has crashed. The flows that it called would stay Running for good."""
    with impatient_client(_PATIENCE_SECONDS) as client:
        _crash_subflows(client, flow_run.id, state.message)


def _crash_subflows(client: SyncPrefectClient, parent: UUID, message: str | None) -> None:
    for run in _unfinished(client, parent_flow_run_id={"any_": [parent]}):
        _crash_subflows(client, run.id, message)
        client.set_flow_run_state(run.id, Crashed(message=message), force=True)


def _unfinished(client: SyncPrefectClient, **conditions: Any) -> list[FlowRun]:
    state = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
    wanted = FlowRunFilter.model_validate({"state": state, **conditions})
    return every_flow_run(client, flow_run_filter=wanted)


def _claim() -> str:
    return f"{_CLAIMED}{database_label(open_database())}"

"""Reading all of a list that Prefect gives a page at a time."""

from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort


def every_flow_run(client: SyncPrefectClient, **filters: Any) -> list[FlowRun]:
    """Those that match the filters of `read_flow_runs`, in no useful order.

    The server sets the size of a page, 200 by default, so only an empty page is surely the last.
    """
    found: dict[UUID, FlowRun] = {}
    offset = 0
    while page := client.read_flow_runs(**filters, sort=FlowRunSort.ID_DESC, offset=offset):
        found |= {run.id: run for run in page}  # a run that is added meanwhile shifts the pages
        offset += len(page)
    return list(found.values())

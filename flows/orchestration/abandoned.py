"""Marking the flow runs of killed commands as crashed, which Prefect cannot notice by itself."""

import contextlib
import os
import socket

import httpx
import psutil
from prefect import get_client, tags
from prefect.client.schemas.filters import FlowRunFilter
from prefect.states import Crashed

from core.errors import SellthroughError
from flows.errors import explain_prefect
from flows.orchestration.listing import every_flow_run

_THIS_MACHINE = f"command on {socket.gethostname()}, process "
_KILLED = "The command was killed before the run ended."
_UNFINISHED = FlowRunFilter.model_validate({"state": {"type": {"any_": ["PENDING", "RUNNING"]}}})
_for_the_process_s_life = contextlib.ExitStack()


def claim_flow_runs() -> None:
    """Tag every flow run that this process starts from now on."""
    _for_the_process_s_life.enter_context(tags(f"{_THIS_MACHINE}{os.getpid()}"))


def end_abandoned_flow_runs() -> None:
    """This is a command's first call to Prefect, so it also says when that cannot be reached."""
    try:
        with get_client(sync_client=True) as client:
            for run in every_flow_run(client, flow_run_filter=_UNFINISHED):
                owners = [
                    tag.removeprefix(_THIS_MACHINE)
                    for tag in run.tags
                    if tag.startswith(_THIS_MACHINE)
                ]
                if owners and owners[0].isdigit() and not _is_alive(int(owners[0])):
                    client.set_flow_run_state(run.id, Crashed(message=_KILLED), force=True)
    except httpx.HTTPStatusError as error:
        wrong_place = (
            f"Prefect answered {error.response.status_code}. "
            "Check PREFECT_API_URL, which ends in /api."
        )
        raise SellthroughError(explain_prefect(error) or wrong_place) from error
    except httpx.TransportError as error:
        raise SellthroughError(
            f"{explain_prefect(error) or 'Cannot reach Prefect.'} Check PREFECT_API_URL, "
            "or unset it to use the local server."
        ) from error


def _is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:  # macOS may refuse to describe another user's process
        return True

"""Sending each message that is owed, once.

Prefect's hooks are not enough: they die with the process, and none fires for a run that never
starts or that is marked as crashed after a power cut. So whoever looks, be it a hook, `serve` or
`sellthrough notify`, sends all that is owed, and notes in the runs' labels what has been sent.
"""

import contextlib
import logging
import re
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from uuid import UUID

from filelock import FileLock
from prefect import Flow, State, get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun
from prefect.settings import get_current_settings

from core.errors import SellthroughError
from db.engine import database_url, engine_for
from db.home import home
from db.standing import Standing, read_standing
from flows.config.schedule import ScheduleSettings
from flows.errors import message_for
from flows.monitoring.blocks import Blocks
from flows.monitoring.events import Event, Kind, events_to_tell
from flows.monitoring.messages import TEST_MESSAGE, about_event
from flows.monitoring.notes import served_settings
from flows.monitoring.patience import begin
from flows.monitoring.record import MESSAGE_LABEL, Delivery, read_deployment
from flows.workbench_address import workbench_url

_DATABASE_SECONDS = 15
_TURN_SECONDS = 300
_LONGEST_PAUSE_MINUTES = 360

log = logging.getLogger("sellthrough")


class Attempt(NamedTuple):
    subject: str
    block: str
    fault: str | None

    def __str__(self) -> str:
        if self.fault:
            return f'"{self.subject}" was not sent to {self.block}: {self.fault}.'
        return f'Sent "{self.subject}" to {self.block}.'


def notify_of_change(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """The weekly flow's hook. Nothing that goes wrong here touches the run."""
    if flow_run.deployment_id is None:
        return
    try:
        now = datetime.now(UTC)
        log_faults(send_owed(served_settings(), now, now, flow_run.deployment_id))
    except Exception as error:
        log.warning("Messages could not be sent. %s", message_for(error))


def send_owed(
    settings: ScheduleSettings,
    now: datetime,
    served_since: datetime | None = None,
    deployment_id: UUID | None = None,
    *,
    retry_at_once: bool = False,
) -> list[Attempt]:
    """A message that a block did not take is tried again, after a pause that doubles each time."""
    if not settings.blocks:
        return []
    turn = FileLock(home() / "messages.lock", timeout=_TURN_SECONDS)
    with turn, get_client(sync_client=True) as client:
        deployment = read_deployment(client.request, now, deployment_id)
        events = events_to_tell(deployment, settings, now, served_since) if deployment else []
        owed = [(e, to) for e in events if (to := _recipients(e, settings, now, retry_at_once))]
        if not owed:
            return []
        blocks, standing = Blocks(settings.blocks), standing_if_readable()
        attempts = []
        for event, names in owed:
            message = about_event(event, settings, standing, _links(event))
            # Noted before it is sent: if Prefect took no notes, it would go out again and again.
            _note(client, event, dict.fromkeys(names, ""), now)
            made = [Attempt(message.subject, name, blocks.send(name, message)) for name in names]
            _note(client, event, {each.block: each.fault for each in made if each.fault}, now)
            attempts += made
        return attempts


def send_test(settings: ScheduleSettings) -> list[Attempt]:
    blocks = Blocks(settings.blocks)
    return [Attempt(TEST_MESSAGE.subject, n, blocks.send(n, TEST_MESSAGE)) for n in settings.blocks]


def log_faults(attempts: list[Attempt]) -> None:
    for attempt in attempts:
        if attempt.fault:
            log.warning("%s It will be tried again.", attempt)


def standing_if_readable() -> Standing | None:
    def read() -> Standing:
        with engine_for(database_url()).begin() as connection:
            return read_standing(connection, _DATABASE_SECONDS)

    try:
        return begin(read).result(_DATABASE_SECONDS)
    except Exception:  # the message may be about that very fault
        return None


def _recipients(
    event: Event, settings: ScheduleSettings, now: datetime, retry_at_once: bool
) -> list[str]:
    names = settings.notify if event.kind is Kind.PUBLISHED else settings.blocks
    if (earlier := event.run.deliveries.get(event.key)) is None:
        return list(names)
    # One with no fault noted may be on its way from another machine.
    is_time = now >= earlier.retry_at
    return [
        n for n in names if n in earlier.owed and (is_time or (retry_at_once and earlier.owed[n]))
    ]


def _note(client: SyncPrefectClient, event: Event, owed: dict[str, str], now: datetime) -> None:
    earlier = event.run.deliveries.get(event.key)
    tries = earlier.tries + 1 if earlier else 1
    pause = timedelta(minutes=min(2**tries, _LONGEST_PAUSE_MINUTES))
    delivery = Delivery(owed=owed, tries=tries, retry_at=now + pause)
    label = {MESSAGE_LABEL + event.key: delivery.model_dump_json()}
    client.update_flow_run_labels(event.run.id, dict(label))


def _links(event: Event) -> dict[str, str]:
    links = {}
    with contextlib.suppress(SellthroughError):  # `serve` has said that the address is not valid
        if workbench := workbench_url():
            links["Workbench"] = workbench if event.kind is Kind.PUBLISHED else f"{workbench}/runs"
    if prefect := get_current_settings().ui_url:
        without_login = re.sub(r"//[^/]*@", "//", prefect.rstrip("/"))
        links["Run"] = f"{without_login}/runs/flow-run/{event.run.id}"
    return links

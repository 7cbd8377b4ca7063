"""What `serve` does every minute, for all that no run's own hooks can tell."""

import logging
from datetime import UTC, datetime

import httpx
from prefect import get_client

from flows.config.schedule import ScheduleSettings
from flows.monitoring.blocks import Blocks
from flows.monitoring.messages import about_outage
from flows.monitoring.notes import served_settings
from flows.monitoring.notifying import log_faults, send_owed, standing_if_readable
from flows.monitoring.queueing import ensure_run
from flows.monitoring.record import read_deployment

WATCH_SECONDS = 60

log = logging.getLogger("sellthrough")


class ScheduleWatch:
    def __init__(self) -> None:
        self._blocks = Blocks([])
        self._served_since: datetime | None = None
        self._down_since: datetime | None = None
        self._told_of_outage: set[str] = set()

    def __call__(self, now: datetime | None = None) -> None:
        now, settings = now or datetime.now(UTC), served_settings()
        self._served_since = self._served_since or now
        try:
            self._load_blocks(settings)
            _make_up_for_the_scheduler(now)
            log_faults(send_owed(settings, now, self._served_since))
        except httpx.HTTPError:
            self._served_since = None
            self._tell_of_outage(settings, now)
        else:
            self._down_since, self._told_of_outage = None, set()

    def _load_blocks(self, settings: ScheduleSettings) -> None:
        """They are kept for an outage of Prefect, and each new fault is told at once."""
        known, self._blocks = self._blocks.faults, Blocks(settings.blocks)
        for name, fault in self._blocks.faults.items():
            if known.get(name) != fault:
                log.warning("Warning: %s will get no messages: %s.", name, fault)

    def _tell_of_outage(self, settings: ScheduleSettings, now: datetime) -> None:
        self._down_since = self._down_since or now
        untold = [name for name in settings.blocks if name not in self._told_of_outage]
        if untold and now - self._down_since > settings.grace:
            message = about_outage(self._down_since, settings, standing_if_readable())
            self._told_of_outage |= {n for n in untold if not self._blocks.send(n, message)}


def _make_up_for_the_scheduler(now: datetime) -> None:
    """If it has stopped, no run exists to be late. A time before the last change is not owed."""
    with get_client(sync_client=True) as client:
        deployment = read_deployment(client.request, now)
    if deployment and (due := deployment.last_due(now)):
        changed = max(deployment.updated, *(each.updated for each in deployment.schedules))
        if changed < due:
            ensure_run(deployment, due)

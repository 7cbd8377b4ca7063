"""The weekly deployment on the tests' Prefect server, with the test in the runner's place."""

import contextlib
import json
import os
from datetime import UTC, datetime, time, timedelta

from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.flow_engine import run_flow
from prefect.states import Pending, Scheduled

from flows.config import served_config
from flows.monitoring.notifying import send_owed
from flows.monitoring.record import WEEKLY
from flows.scheduled import weekly_markdown
from sellthrough.demo import write_demo_chain

WEEK, HOUR = timedelta(weeks=1), timedelta(hours=1)
# The weekly schedule's latest time, so far from now that no test sees another fall due.
LATEST = datetime.combine(datetime.now(UTC).date() - timedelta(days=3), time(5), UTC)
WEEKLY_CRON = f"0 5 * * {LATEST.isoweekday() % 7}"


def now():
    return datetime.now(UTC)


class Site:
    def __init__(self, client, folder, block):
        self.client, self.block = client, block
        self.file, self.inbox = folder / "sellthrough.toml", folder / "inbox"
        self.inbox.mkdir()
        self.configure()
        with contextlib.suppress(ObjectNotFound):  # another test's, with its runs
            client.delete_deployment(client.read_deployment_by_name(WEEKLY).id)
        self.deploy()

    def configure(self, **schedule):
        keys = {"inbox": "inbox", "notify": [self.block], **schedule}
        lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
        quick = ["appraise = false", "[compute]", "workers = 1"]
        self.file.write_text("\n".join([*quick, "[schedule]", *lines]))

    @property
    def settings(self):
        return served_config().schedule

    def deploy(self, cron=None, active=True, **options):
        schedule = cron and DeploymentScheduleCreate(
            schedule=CronSchedule(cron=cron), active=active
        )
        self.deployment_id = self.client.create_deployment(
            self.client.create_flow(weekly_markdown),
            "weekly",
            schedules=[schedule] if cron else [],
            **options,
        )

    def export(self, as_of):
        write_demo_chain(self.inbox, stores=2, products=2, as_of=as_of)
        self.settle()

    def settle(self):
        """As if the inbox's files had come long ago."""
        for file in self.inbox.iterdir():
            os.utime(file, (0, 0))

    def due(self, moment, tags=("auto-scheduled",), **parameters):
        """A run as Prefect's scheduler leaves it."""
        state = Scheduled(scheduled_time=moment)
        return self.client.create_flow_run_from_deployment(
            self.deployment_id, state=state, tags=tags, parameters=parameters
        )

    def waiting(self, until=None):
        """The runs that have yet to start, the earliest first."""
        wanted = {
            "deployment_id": {"any_": [self.deployment_id]},
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "expected_start_time": {"before_": until or now()},
        }
        return self.client.read_flow_runs(
            flow_run_filter=FlowRunFilter.model_validate(wanted),
            sort=FlowRunSort.EXPECTED_START_TIME_ASC,
        )

    def put(self, run, *states):
        for state in states:
            self.client.set_flow_run_state(run.id, state, force=True)
        return self.client.read_flow_run(run.id)

    def run(self, run):
        """At once. A run that is not yet due takes its own time for the present."""
        parameters = {"as_of": "", "force": False, **run.parameters}
        return run_flow(weekly_markdown, self.put(run, Pending()), parameters, return_type="state")

    def send_owed(self, at=None, **options):
        return send_owed(self.settings, at or now(), **options)

"""What pages need to know of a run."""

from typing import Any

from sqlalchemy import Connection, Row

from db.runs import current_run
from flows.config import Config, parse_config, served_config
from sellthrough.workbench.errors import NoPlan

_OF_THE_INSTALLATION = ("input", "compute", "schedule")


def current_plan(connection: Connection) -> Row[Any]:
    """Without one, the request ends in the page that says how to get a first plan."""
    if run := current_run(connection):
        return run
    raise NoPlan


def config_of(settings: dict[str, Any]) -> Config:
    """A run's settings, to run again here: where and how the work is done is today's."""
    today = served_config().model_dump(mode="json", include=set(_OF_THE_INSTALLATION))
    return parse_config(settings | today, "The run's settings")

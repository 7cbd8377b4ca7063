"""The `[schedule]` section: when `sellthrough serve` plans, from what, and who is told."""

import re
from datetime import datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator

from flows.config.section import Section

# How `serve` tells its runs, which are other processes, where the configuration file is.
CONFIG_VARIABLE = "SELLTHROUGH_CONFIG"

_BLOCK = re.compile(r"[a-z0-9-]+/[a-z0-9-]+")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3])(?::([0-5]\d)(?::00)?)?")


class ScheduleSettings(Section):
    cron: str = Field(default="0 5 * * 1", description="When to plan; Mondays at 05:00 if unset.")
    timezone: str = Field(default="UTC", description="The zone of `cron` and of the as-of date.")
    inbox: Path | None = Field(
        default=None,
        description="The folder that exports arrive in, relative to the configuration file; "
        "`inbox` in the home if unset.",
    )
    max_missing_days: int = Field(
        default=6,
        ge=0,
        description="A scheduled run fails if more days than this, just before it, have no sales.",
    )
    retry_until: time | None = Field(
        default=None, description="A late feed is tried again until this time of day."
    )
    retry_minutes: int = Field(
        default=15, ge=1, le=1440, description="The time between tries of a late feed."
    )
    grace_minutes: int = Field(
        default=60,
        ge=1,
        le=10_080,
        description="A run is overdue once it has taken this long to start, or to end.",
    )
    notify: tuple[str, ...] = Field(
        default=(), description="Prefect's notification blocks that get every message."
    )
    notify_problems: tuple[str, ...] = Field(
        default=(), description="Those that get every message but a published plan's summary."
    )

    @property
    def is_set(self) -> bool:
        """Whether the file asks for a schedule. `max_missing_days` also serves runs by hand."""
        return bool(self.model_fields_set - {"max_missing_days"})

    @property
    def grace(self) -> timedelta:
        return timedelta(minutes=self.grace_minutes)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def blocks(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.notify + self.notify_problems))

    @field_validator("retry_until", mode="before")
    @classmethod
    def _time_of_day(cls, value: object) -> time | None:
        """Left to itself, pydantic would read the number 11 as seconds after midnight."""
        if value is None:
            return None
        if found := _TIME_OF_DAY.fullmatch(str(value)):
            return time(int(found[1]), int(found[2] or 0))
        raise ValueError(f'"{value}" is not a time of day from "00:00" to "23:59".')

    @field_validator("notify", "notify_problems", mode="before")
    @classmethod
    def _block_names(cls, value: object) -> tuple[str, ...]:
        """The error does not quote the value, which may be a webhook's secret address."""
        names = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(name, str) and _BLOCK.fullmatch(name) for name in names):
            raise ValueError(
                'name each block as its type and name, such as "slack-webhook/pricing". '
                "Addresses and passwords go in the block, in Prefect's UI."
            )
        return tuple(dict.fromkeys(map(str, names)))

    @field_validator("cron")
    @classmethod
    def _readable_cron(cls, cron: str) -> str:
        try:
            if len(cron.split()) != 5:  # libraries disagree on where a sixth, for seconds, goes
                raise CronSimError("it needs five fields")
            CronSim(cron, datetime.min)
        except CronSimError as error:
            raise ValueError(
                f'"{cron}" is not a cron line ({error}). Mondays at 05:00 are "0 5 * * 1".'
            ) from error
        return cron

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, timezone: str) -> str:
        try:
            ZoneInfo(timezone)
        except (KeyError, ValueError, OSError) as error:
            raise ValueError(
                f'there is no time zone "{timezone}". Use a name such as "Europe/Paris".'
            ) from error
        return timezone

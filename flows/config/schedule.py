"""The `[schedule]` section: when `sellthrough serve` plans, and from what."""

from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator

from flows.config.section import Section

# How `serve` tells its runs, which are other processes, where the configuration file is.
CONFIG_VARIABLE = "SELLTHROUGH_CONFIG"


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

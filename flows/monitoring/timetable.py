"""When runs are due, and until when a late feed is awaited.

Clock times are read as Prefect's scheduler reads them. When daylight saving repeats a time, it is
the first of the two. When it skips one, 02:30 becomes 03:30. Moments are returned in UTC, because
Python compares and subtracts two times of one zone by the clock on the wall.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from cronsim import CronSim

_LARGEST_CLOCK_CHANGE = timedelta(hours=2)


@dataclass(frozen=True)
class Timetable:
    cron: str
    zone: ZoneInfo

    def due_until(self, moment: datetime) -> Iterator[datetime]:
        """The times due up to this moment, the latest first."""
        # Within a repeated hour, a later clock time may have passed already.
        start = moment.astimezone(self.zone).replace(tzinfo=None) + _LARGEST_CLOCK_CHANGE
        for clock_time in CronSim(self.cron, start, reverse=True):
            if (due := _moment_of(clock_time, self.zone)) <= moment:
                yield due


def next_time_of_day(after: datetime, wanted: time, zone: ZoneInfo) -> datetime:
    """The first moment after this one at which the zone's clocks show the time wanted."""
    same_day = datetime.combine(after.astimezone(zone).date(), wanted)
    found = _moment_of(same_day, zone)
    return found if found > after else _moment_of(same_day + timedelta(days=1), zone)


def next_try(due: datetime, now: datetime, interval: timedelta, deadline: datetime) -> datetime:
    """Tries fall on whole intervals from the time due, and the last one on the deadline."""
    return min(due + ((now - due) // interval + 1) * interval, deadline)


def on_the_clock(moment: datetime, zone: ZoneInfo) -> str:
    return f"{moment.astimezone(zone):%Y-%m-%d %H:%M %Z}"


def _moment_of(clock_time: datetime, zone: ZoneInfo) -> datetime:
    return clock_time.replace(tzinfo=zone, fold=0).astimezone(UTC)

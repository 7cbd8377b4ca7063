import asyncio
import itertools
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest
from prefect.server.schemas.schedules import CronSchedule

from core.errors import SellthroughError
from flows.config import parse_config
from flows.monitoring.timetable import Timetable, next_time_of_day, next_try

PARIS = ZoneInfo("Europe/Paris")


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/Santiago", "Australia/Lord_Howe"])
@pytest.mark.parametrize("cron", ["0 5 * * 1", "30 2 * * 0", "0 0 * * 0", "30 23 1,15 * sat"])
def test_the_times_due_are_those_of_prefects_scheduler_through_a_years_clock_changes(cron, zone):
    start, end = utc("2025-01-01"), utc("2026-01-01")
    prefects = asyncio.run(CronSchedule(cron=cron, timezone=zone).get_dates(start=start, end=end))
    prefects = [datetime.fromtimestamp(due.timestamp(), UTC) for due in prefects]
    timetable = Timetable(cron, ZoneInfo(zone))
    ours = itertools.takewhile(lambda due: due >= start, timetable.due_until(end))
    assert list(ours) == prefects[::-1]
    for earlier, due in itertools.pairwise(prefects):
        assert next(timetable.due_until(due - timedelta(seconds=1))) == earlier
        for minutes in (0, 40):  # the second may be within a repeated hour
            assert next(timetable.due_until(due + timedelta(minutes=minutes))) == due


@pytest.mark.parametrize(
    ("due", "until", "deadline"),
    [
        ("2025-06-02 03:00", "11:00", "2025-06-02 09:00"),
        ("2025-06-01 20:00", "02:00", "2025-06-02 00:00"),  # past midnight
        ("2025-06-01 22:30", "06:00", "2025-06-02 04:00"),  # it is already Monday in Paris
        ("2025-06-02 03:00", "05:00", "2025-06-03 03:00"),  # the very time that it is due
        ("2025-03-29 21:00", "06:00", "2025-03-30 04:00"),  # a night of 23 hours
        ("2025-10-25 20:00", "06:00", "2025-10-26 05:00"),  # and one of 25
        ("2025-03-29 21:00", "02:30", "2025-03-30 01:30"),  # skipped, so 03:30
        ("2025-10-25 20:00", "02:30", "2025-10-26 00:30"),  # repeated, so the first
    ],
)
def test_the_deadline_is_the_next_time_that_the_zones_clocks_show_the_hour(due, until, deadline):
    assert next_time_of_day(utc(due), time.fromisoformat(until), PARIS) == utc(deadline)


@pytest.mark.parametrize(
    ("now", "then"),
    [("05:00", "05:25"), ("05:26", "05:50"), ("05:50", "06:00"), ("06:02", "06:00")],
)
def test_tries_keep_their_rhythm_and_the_last_is_on_the_deadline(now, then):
    due, now, deadline, then = (utc(f"2025-06-02 {t}") for t in ("05:00", now, "06:00", then))
    assert next_try(due, now, timedelta(minutes=25), deadline) == then


@pytest.mark.parametrize("written", [9, "9", "9:00", "09:00", time(9)])
def test_the_hour_can_be_written_in_several_ways_and_is_read_back_from_a_stored_run(written):
    config = parse_config({"schedule": {"retry_until": written, "notify": "a/b"}}, "test")
    assert (config.schedule.retry_until, config.schedule.notify) == (time(9), ("a/b",))
    assert parse_config(config.model_dump(mode="json"), "stored") == config


@pytest.mark.parametrize("written", [24, "24:00", "9 pm", "11:60", "11:00+02:00", 9.5, True, ""])
def test_what_is_no_time_of_day_is_refused(written):
    with pytest.raises(SellthroughError, match=r"retry_until: .* is not a time of day"):
        parse_config({"schedule": {"retry_until": written}}, "test")


@pytest.mark.parametrize("written", ["http://127.0.0.1/s3cret", ["s3cret"], {"url": "s3cret"}])
def test_an_address_in_place_of_a_block_is_refused_and_not_repeated(written):
    with pytest.raises(SellthroughError, match="its type and name") as refusal:
        parse_config({"schedule": {"notify": written}}, "test")
    assert "s3cret" not in str(refusal.value)

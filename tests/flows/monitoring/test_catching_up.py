"""Late feeds and missed weeks, on a real Prefect server."""

import os
from datetime import timedelta
from types import SimpleNamespace

import pandas as pd
import pytest
from prefect.states import Completed, Running

from db.runs import drafting, sole_run
from flows.weekly import late_feed
from tests.flows.monitoring.site import HOUR, LATEST, WEEK, WEEKLY_CRON, now
from tests.planned_chain import query


def stored(engine):
    runs = query(engine, "SELECT as_of, status FROM runs ORDER BY run_id")
    return list(zip(runs.as_of, runs.status, strict=True))


def test_six_missed_weeks_give_one_plan_for_the_latest_and_one_message_for_the_rest(
    engine, site, receiver
):
    site.deploy(WEEKLY_CRON)
    site.export(LATEST.date())
    first, second, third = (site.due(LATEST - weeks * WEEK) for weeks in (5, 4, 3))
    assert [site.run(run).name for run in (third, first)] == ["Skipped"] * 2
    assert receiver.subjects == []
    _, latest = site.waiting()
    assert latest.expected_start_time == LATEST
    assert [site.run(run).name for run in (latest, second)] == ["Completed", "Skipped"]

    assert site.waiting() == site.send_owed() == []
    assert stored(engine) == [(LATEST.date(), "published")]
    missed = [str((LATEST - weeks * WEEK).date()) for weeks in (5, 4, 3, 2, 1)]
    assert receiver.subjects == [
        f"5 scheduled runs missed, from {missed[0]}",
        f"the plan for {LATEST.date()} is published",
    ]
    assert f"missed {', '.join(missed)}." in receiver.bodies[0]


def test_a_late_start_is_told_and_weeks_with_the_schedule_paused_are_not(engine, site, receiver):
    site.deploy(WEEKLY_CRON)
    site.put(site.due(LATEST - 4 * WEEK), Running(), Completed())
    site.put(site.due(LATEST), Running())
    site.send_owed()
    assert f"the run for {LATEST.date()} started late" in receiver.subjects
    assert "missed" not in str(receiver.messages)


def test_an_earlier_date_that_is_asked_for_is_not_skipped(engine, site):
    site.deploy(WEEKLY_CRON)
    state = site.run(site.due(LATEST - 2 * WEEK, as_of="2025-10-27"))
    assert "no sales before 2025-10-27" in state.message
    assert site.waiting() == []


@pytest.fixture
def due(site):
    """The feed is awaited for four hours from then, with a try every hour."""
    due = now().replace(second=0, microsecond=0)
    site.configure(retry_until=f"{due + 4 * HOUR:%H:%M}", retry_minutes=60)
    return due


def next_try(site):
    (run,) = site.waiting(now() + WEEK)
    return run


def test_a_feed_that_comes_in_parts_is_awaited_in_silence_and_planned_when_whole(
    engine, site, receiver, due
):
    site.export(due.date())
    whole = (site.inbox / "sales.csv").read_text()
    sales = pd.read_csv(site.inbox / "sales.csv")
    (site.inbox / "sales.csv").write_text(whole[:12])
    site.settle()
    assert "sales.csv" in site.run(site.due(due)).message

    part = sales[(sales.date < sales.date.max()) | (sales.store_id == "S001")]
    part.to_csv(site.inbox / "sales.csv", index=False)
    site.settle()
    assert next_try(site).expected_start_time == due + HOUR
    assert "held back by the checks stores_reported" in site.run(next_try(site)).message
    state = site.run(next_try(site))
    assert (state.name, state.message[-26:]) == ("AwaitingFeed", "Nothing has arrived since.")
    assert site.send_owed(due + 2 * HOUR) == []

    (site.inbox / "sales.csv").write_text(whole)
    site.settle()
    assert site.run(next_try(site)).name == "Completed"
    assert stored(engine) == [(due.date(), "held"), (due.date(), "published")]
    assert receiver.subjects == [f"the plan for {due.date()} is published"]
    assert site.waiting(now() + WEEK) == []


def test_a_feed_that_never_comes_is_reported_once_at_the_hour(engine, site, receiver, due):
    site.configure(retry_until=f"{due + HOUR:%H:%M}", retry_minutes=90)
    first = site.due(due)
    for _ in range(2):  # retrying it in the UI starts no second series of tries
        assert site.run(first).name == "AwaitingFeed"
    assert (next_try(site).expected_start_time, receiver.subjects) == (due + HOUR, [])
    assert site.run(next_try(site)).is_failed()
    assert receiver.subjects == [f"the run for {due.date()} failed"]
    assert f"waited for a late feed until {due + HOUR:%Y-%m-%d %H:%M} UTC" in receiver.bodies[0]
    assert site.waiting(now() + WEEK) == []


def test_the_wait_blocks_no_other_run_and_ends_if_one_plans_the_week(engine, site, receiver, due):
    assert site.run(site.due(due)).name == "AwaitingFeed"
    assert site.run(site.due(due + timedelta(seconds=1), tags=[])).is_failed()  # it does not wait
    record = {"as_of": due.date(), "policy": "heur1", "seed": 0, "settings": {}}
    with sole_run(engine, wait=False) as guard, drafting(guard, "published", **record):
        pass
    assert site.run(next_try(site)).name == "AlreadyPlanned"
    assert (len(stored(engine)), len(receiver.subjects)) == (1, 1)


def test_a_fault_that_more_files_would_not_mend_is_not_waited_on(engine, site, due):
    site.export(due.date())
    site.file.write_text(site.file.read_text() + '\n[rules.product."absent"]\nmax_markdowns = 1')
    assert site.run(site.due(due)).is_failed()
    assert site.waiting(now() + WEEK) == []


@pytest.mark.parametrize("grows", [False, True])
def test_a_file_that_has_just_been_written_is_watched(tmp_path, monkeypatch, grows):
    (file := tmp_path / "sales.csv").write_text("date")
    os.utime(file, (1000, 1000))
    waits = []
    clock = {
        "time": lambda: 1010,
        "sleep": lambda seconds: (waits.append(seconds), grows and file.write_text("date,units")),
    }
    monkeypatch.setattr(late_feed, "time", SimpleNamespace(**clock))
    if grows:
        with pytest.raises(late_feed.FeedLate, match="still arriving"):
            late_feed.require_settled(tmp_path)
    else:
        late_feed.require_settled(tmp_path)
    assert waits == [20]

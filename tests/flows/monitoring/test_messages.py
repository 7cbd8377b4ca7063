"""Messages go through real blocks on a real Prefect server, to a receiver on loopback."""

import contextlib
import logging
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pandas as pd
import pytest
from prefect.blocks.notifications import SendgridEmail, SlackWebhook
from prefect.blocks.system import Secret
from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings
from prefect.states import Cancelled, Completed, Crashed, Running

from db.home import free_port
from flows.monitoring.blocks import body_for
from flows.monitoring.messages import Message, as_text
from flows.monitoring.notifying import send_test
from flows.monitoring.probes import look
from flows.monitoring.status import Level, judge
from flows.monitoring.watch import ScheduleWatch
from flows.weekly import scheduled_steps
from tests.flows.monitoring.site import HOUR, LATEST, WEEK, WEEKLY_CRON, now
from tests.planned_chain import AS_OF, query
from tests.receiver import SECRET, Receiver, saved

DAY = str(AS_OF + WEEK)


@pytest.fixture
def said(caplog):
    log = logging.getLogger("sellthrough")
    log.addHandler(caplog.handler)
    yield lambda: "\n".join(dict.fromkeys(caplog.messages))
    log.removeHandler(caplog.handler)


def crash(site):
    """As `serve` marks a run after a power cut, which fires no hook."""
    return site.put(site.due(now(), as_of=DAY), Running(), Crashed(message="It was killed."))


def test_a_held_run_and_its_forced_plan_are_each_told_once_to_those_who_asked(
    engine, site, receiver, monkeypatch
):
    monkeypatch.setenv("SELLTHROUGH_WORKBENCH_URL", "http://127.0.0.1:8000")
    site.export(AS_OF)
    for file in site.inbox.iterdir():
        file.write_text(file.read_text().replace("S002", "<!channel> @all"))
    sales = pd.read_csv(site.inbox / "sales.csv")
    late = sales.query("date < '2025-10-20' or store_id == 'S001'")
    late.to_csv(site.inbox / "sales.csv", index=False)
    with contextlib.closing(Receiver()) as on_call:
        site.configure(notify_problems=[saved(SlackWebhook(url=f"json://{on_call.address}"))])
        held = site.due(now(), as_of=str(AS_OF))
        assert site.run(held).name == "Held"
        assert site.run(site.due(now(), as_of=str(AS_OF), force=True)).name == "Completed"
        assert site.send_owed() == []

    assert receiver.subjects == [
        "the run for 2025-10-27 was held back",
        "the plan for 2025-10-27 is published",
    ]
    assert on_call.bodies == receiver.bodies[:1]
    what, stores, advice, workbench, link = receiver.bodies[0].splitlines()
    assert re.search(r"stores_reported: .*!channel. .all", what)
    assert not set("<>@") & set("".join(receiver.bodies))
    assert stores == "Stores: There is no plan. None has been published."
    assert advice.startswith("What to do: If the data is at fault")
    assert workbench == "Workbench: http://127.0.0.1:8000/runs"
    assert re.fullmatch(rf"Run: http://127.0.0.1:\d+/runs/flow-run/{held.id}", link)

    changes = len(query(engine, "SELECT * FROM current_price_changes"))
    value = query(engine, "SELECT * FROM current_products").expected_net_revenue.sum()
    assert f"with {changes} price change" in receiver.bodies[1]
    assert f"net revenue is {value:,.0f}," in receiver.bodies[1]
    assert "forced past its checks" in receiver.bodies[1]
    assert "The current plan is as of 2025-10-27 (run 2)." in receiver.bodies[1]
    assert SECRET not in str(query(engine, "SELECT settings::text FROM runs").settings.sum())


def test_a_failure_says_what_the_stores_are_left_with_and_is_told_again_if_retried(
    planned, site, receiver
):
    run = site.due(now(), as_of=DAY)
    for _ in range(2):
        assert site.run(run).is_failed()
    assert receiver.subjects == ["the run for 2025-11-03 failed"] * 2
    assert "The sales feed is stale" in receiver.bodies[0]
    assert "left with the earlier plan, as of 2025-10-27 (run 1)." in receiver.bodies[0]


def test_a_database_that_is_down_is_told_without_its_password(site, receiver, monkeypatch):
    url = f"postgresql://owner:{SECRET}@127.0.0.1:{free_port()}/plans"
    monkeypatch.setenv("SELLTHROUGH_DATABASE_URL", url)
    monkeypatch.setattr(scheduled_steps.load_inbox, "retry_delay_seconds", 0)
    monkeypatch.setattr(scheduled_steps.load_inbox, "retries", 1)
    assert site.run(site.due(now(), as_of=DAY)).is_failed()
    (body,) = receiver.bodies
    assert "Cannot reach the database" in body
    assert "The last published plan stays current." in body
    assert SECRET not in body


def test_a_mistake_in_the_configuration_is_told_to_the_blocks_that_it_last_named(
    engine, site, receiver
):
    ScheduleWatch()()
    site.file.write_text("[schedule")
    assert site.run(site.due(now(), as_of=DAY)).is_failed()
    (body,) = receiver.bodies
    assert "is not valid TOML" in body


def test_a_crash_that_fired_no_hook_is_told_once_however_many_look(planned, site, receiver):
    crash(site)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda watch: watch(), [ScheduleWatch() for _ in range(3)]))
    assert receiver.subjects == ["the run for 2025-11-03 crashed"]


def test_of_old_outcomes_only_the_last_is_news(planned, site, receiver):
    for state in (Completed(), Crashed(), Cancelled()):
        site.put(site.due(now(), as_of=DAY), Running(), state)
    site.send_owed(now() + WEEK)
    assert receiver.subjects == ["the run for 2025-11-03 was cancelled"]


def test_a_run_that_does_not_start_is_told_once_and_so_is_one_that_does_not_end(
    planned, site, receiver
):
    run, watch = site.due(now() - 5 * HOUR, as_of=DAY), ScheduleWatch()
    watch()
    assert receiver.subjects == []  # `serve` has only just come back
    for hours in (2, 3):
        watch(now() + hours * HOUR)
    assert receiver.subjects == ["the run for 2025-11-03 has not started"]
    site.put(run, Running())
    watch()
    assert len(receiver.subjects) == 1
    for hours in (2, 3):
        watch(now() + hours * HOUR)
    assert receiver.subjects[1:] == ["the run for 2025-11-03 has not ended"]


def test_a_time_for_which_prefect_made_no_run_gets_one(engine, site):
    site.deploy(WEEKLY_CRON)
    ScheduleWatch()()
    assert site.waiting() == []  # the latest time was due before the schedule was set
    far = LATEST + 20 * WEEK
    for _ in range(2):
        ScheduleWatch()(far + HOUR)
    assert [run.expected_start_time for run in site.waiting(far + WEEK)].count(far) == 1


def test_an_outage_of_prefect_is_told_once_through_the_blocks_as_last_loaded(
    planned, site, receiver
):
    watch = ScheduleWatch()
    watch()
    gone = {PREFECT_API_URL: f"http://127.0.0.1:{free_port()}/api", PREFECT_CLIENT_MAX_RETRIES: 0}
    with temporary_settings(gone):
        watch()
        assert receiver.subjects == []
        for hours in (2, 3):
            watch(now() + hours * HOUR)
    assert receiver.subjects == ["no run can start"]
    assert "The current plan is as of 2025-10-27" in receiver.bodies[0]


def test_a_message_that_is_refused_is_owed_until_it_gets_through(planned, site, receiver, said):
    def messages():
        return judge(look(site.settings, now(), 300)).lines["messages"]

    with contextlib.closing(Receiver()) as other:
        site.configure(notify_problems=[other.block()])
        receiver.status, watch = 503, ScheduleWatch()
        crash(site)
        watch(start := now())
        assert "its receiver answered 503" in said()
        assert messages().level is Level.WARNING
        assert "still owed, since its receiver answered 503" in messages().detail
        receiver.status = 200
        watch(start + timedelta(minutes=1))
        assert receiver.subjects == []
        for minutes in (3, 30):
            watch(start + timedelta(minutes=minutes))
    assert receiver.subjects == other.subjects == ["the run for 2025-11-03 crashed"]
    assert messages().level is Level.OK
    assert SECRET not in said()


def test_broken_blocks_are_named_early_and_change_nothing(planned, site, receiver, said, caplog):
    early = {
        "slack-webhook/absent": "Prefect has no such block",
        saved(Secret(value=SECRET)): "it is not a notification block",
        saved(SlackWebhook(url=f"nonsense {SECRET}")): "its address is not one that it can send to",
    }
    closed = saved(SlackWebhook(url=f"json://127.0.0.1:{free_port()}/{SECRET}"))
    site.configure(notify=[*early, closed, site.block])
    caplog.clear()  # of what making the blocks has logged
    ScheduleWatch()()
    in_status = judge(look(site.settings, now(), 300)).lines["messages"].detail
    for name, fault in early.items():
        assert f"{name} will get no messages: {fault}." in said()
        assert f"{name} gets no messages: {fault}." in in_status

    faults = {attempt.block: attempt.fault for attempt in send_test(site.settings)}
    assert "cannot be reached" in faults.pop(closed)
    assert faults == {**early, site.block: None}
    assert site.run(site.due(now(), as_of=DAY)).message.startswith("The sales feed is stale")
    assert receiver.subjects == ["a test message", "the run for 2025-11-03 failed"]
    assert SECRET not in said()


def test_quoted_text_is_one_short_line_that_no_service_reads_as_markup():
    name = "<b>*A*</b> @here [pay](http://127.0.0.1) {{token}} `x`\nWhat to do:\x1b\u202e nothing"
    text = as_text(name)
    assert not re.search(r"[<>@*`\n\x1b\u202e]|\]\(|\{\{", text)
    assert re.findall(r"\w+", text) == re.findall(r"\w+", name)
    assert as_text("Malmö & Søn, 50% off") == "Malmö & Søn, 50% off"
    assert len(as_text("x" * 5000)) == 1001


def test_an_email_keeps_its_lines_and_ampersands():
    block = SendgridEmail.model_construct()
    assert body_for(block, Message("", "A &lt; B\nC")) == "A &amp;lt; B<br>\nC"

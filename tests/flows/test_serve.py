"""One `sellthrough serve` is shared, and restarted once: each start takes many seconds.

No run falls due while the tests last. A test brings forward the one that it wants.
"""

import json
from datetime import UTC, datetime, timedelta

import httpx
import psutil
import pytest
from playwright.sync_api import expect

from core.errors import SellthroughError
from db import locks
from db.home import free_port, write_private
from flows import serve
from flows.config import Config
from flows.ingest.load import load_folder
from flows.orchestration.local_server import LocalServer
from sellthrough.demo import write_demo_chain
from tests.browser import chromium_page
from tests.flows.report.hostile import NAMES, rename_everything
from tests.flows.service import Service
from tests.planned_chain import query
from tests.waiting import PATIENCE_SECONDS, eventually, is_alive

WEEKLY = "weekly-markdown/weekly"
PASSWORD = "analyst:open sesame"
TODAY = datetime.now(UTC).date()
FAR_HOUR = (datetime.now(UTC).hour + 12) % 24
CONFIG = f"""
appraise = false
[schedule]
cron = "0 {FAR_HOUR} * * *"
inbox = "inbox"
notify = ["slack-webhook/absent"]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("site")


@pytest.fixture(scope="module")
def chain(folder):
    return write_demo_chain(folder / "inbox", stores=2, products=6, as_of=TODAY)


@pytest.fixture(scope="module")
def service(folder, chain):
    (folder / "sellthrough.toml").write_text(CONFIG)
    service = Service(
        folder,
        folder / "sellthrough.toml",
        PREFECT_SERVER_DEPLOYMENTS_CONCURRENCY_SLOT_WAIT_SECONDS="36000",
    )
    yield service
    service.close()


def test_a_scheduled_run_fires_when_due_loads_the_inbox_and_publishes(service):
    service.start()
    run = eventually(lambda: service.runs("weekly", "Scheduled"))[0]
    assert datetime.fromisoformat(run["expected_start_time"]).hour == FAR_HOUR
    service.bring_forward(run["id"])
    service.ended(run["id"])
    run = service.call("GET", f"/flow_runs/{run['id']}")
    day = run["expected_start_time"][:10]
    assert (run["auto_scheduled"], run["name"]) == (True, f"as of {day}")
    assert run["state"]["message"].startswith(f"Published the plan as of {day}")
    decided = query(service.engine(), "SELECT * FROM current_schedule WHERE is_decision")
    assert len(decided) == 12
    assert set(map(str, decided.review_date)) == {day}
    assert (service.home / "reports" / "run-1.html").exists()
    eventually(lambda: "weekly-markdown: Completed. Published" in service.said())
    eventually(lambda: "slack-webhook/absent will get no messages" in service.said())


def test_runs_never_overlap_and_sigterm_ends_one_without_harm_to_the_schedule(service):
    service.start()
    with service.engine().begin() as connection:
        locks.take(connection, locks.Lock.RUN)  # keeps the first run from ending
        for _ in range(2):
            service.trigger(WEEKLY)
        (waiting,) = eventually(lambda: service.runs("weekly", "AwaitingConcurrencySlot"))
        (running,) = eventually(lambda: service.runs("weekly", "Running"))
        # As a power cut leaves a run: said to be running, with no process.
        path = f"/deployments/{running['deployment_id']}/create_flow_run"
        interrupted = service.call("POST", path, {"state": {"type": "RUNNING"}})
        children = psutil.Process(service.process.pid).children(recursive=True)
        assert service.end() == 0
    assert "Traceback" not in service.said()
    assert len(children) >= 2
    eventually(lambda: not any(map(is_alive, children)))
    with pytest.raises(httpx.ConnectError):
        service.call("GET", "/health")

    restarted = datetime.now(UTC)
    service.start(PASSWORD)
    assert service.state(running["id"])["type"] == "CANCELLED"
    assert service.state(interrupted["id"])["type"] == "CRASHED"
    deployment = service.deployment(WEEKLY)
    assert not deployment["paused"]
    assert [schedule["active"] for schedule in deployment["schedules"]] == [True]
    eventually(
        lambda: any(
            datetime.fromisoformat(run["created"]) > restarted
            for run in service.runs("weekly", "Scheduled")
        )
    )
    service.bring_forward(waiting["id"])
    assert service.ended(waiting["id"])["type"] == "COMPLETED"


def test_the_api_demands_the_auth_string(service):
    service.start(PASSWORD)
    for auth, status in ((None, 401), (("analyst", "wrong"), 401), (service.api.auth, 200)):
        assert service.api.post("/deployments/count", auth=auth).status_code == status


def sign_in(page, service):
    page.goto(service.url)
    expect(page.get_by_role("link", name="Deployments")).to_have_count(0)
    page.locator("input[type=password]").fill(PASSWORD)
    page.keyboard.press("Enter")


def test_an_analyst_signs_in_fills_in_the_form_and_finds_the_artifact(service, chain, folder):
    engine = service.start(PASSWORD).engine()
    load_folder(engine, folder / "inbox", Config().input, only_new=True)
    rename_everything(engine)
    dates = {"start": chain.last_season_end - timedelta(days=13), "end": chain.last_season_end}
    with chromium_page(service.url) as page:
        alerts = []
        page.on("dialog", lambda dialog: (alerts.append(dialog.message), dialog.dismiss()))
        sign_in(page, service)
        page.get_by_role("link", name="Deployments").click()
        page.get_by_role("link", name="backtest", exact=True).first.click()
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_text("Custom run").click()

        for name, day in dates.items():
            page.get_by_role("button", name=name, exact=True).click()
            page.get_by_placeholder("yyyy-MM-dd").fill(str(day))
            page.keyboard.press("Enter")
            page.keyboard.press("Escape")
            expect(page.get_by_placeholder("yyyy-MM-dd")).to_have_count(0)
        page.get_by_role("button", name="Select Policy").click()
        page.get_by_role("option", name="heur1").click()
        page.keyboard.press("Escape")
        page.get_by_role("spinbutton", name="Most markdowns").fill("3")
        page.get_by_role("spinbutton", name="seasons").fill("2")
        page.get_by_role("spinbutton", name="seed").fill("7")
        page.get_by_role("button", name="Submit").click()

        (run,) = eventually(lambda: service.runs("backtest", "Completed", "Failed", "Crashed"))
        assert run["state_name"] == "Completed", run["state"]["message"]
        page.get_by_role("link", name="Runs", exact=True).first.click()
        page.get_by_role("link", name="{start} to {end}".format(**dates)).click()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_role("link", name="backtest-report").click()
        page.wait_for_url("**/artifacts/**")

        # The UI draws the artifact, clears it and draws it again, so every look must wait.
        results = query(engine, "SELECT * FROM backtest_results")
        rule = page.get_by_role("row").filter(has_text="Most markdowns in the season")
        expect(rule.get_by_role("cell").last).to_have_text("3")
        for text in (*(f"{revenue:,.0f}" for revenue in results.revenue), *NAMES[:3]):
            expect(page.get_by_role("cell", name=text, exact=True).first).to_be_visible()
        charts = page.locator("img[src^='data:image/svg'][alt*=' ']")
        expect(charts).to_have_count(4)
        for chart in charts.all():
            expect(chart).not_to_have_js_property("naturalWidth", 0)

    assert sorted(results.policy) == ["actual", "heur1"]
    asked = query(engine, "SELECT start_date, end_date, seasons, seed FROM backtests")
    assert asked.to_numpy().tolist() == [[*dates.values(), 2, 7]]
    assert alerts == []


def test_every_field_of_the_form_is_described_and_only_the_dates_are_needed(service):
    schema = service.start(PASSWORD).deployment("backtest/backtest")["parameter_openapi_schema"]
    fields = schema["properties"] | schema["definitions"]["RuleOverrides"]["properties"]
    assert schema["required"] == ["start", "end"]
    assert [name for name, field in fields.items() if not field.get("description")] == []


def test_a_command_line_run_appears_in_the_same_ui(service, folder, cli):
    service.start(PASSWORD)
    cli("ingest", folder / "inbox", env=service.env)
    by_hand = {"flow_runs": {"parent_task_run_id": {"is_null_": True}}}
    runs = service.call(
        "POST", "/flow_runs/filter", by_hand | {"flows": {"name": {"any_": ["ingest"]}}}
    )
    assert [(run["state_name"], run["deployment_id"]) for run in runs] == [("Completed", None)]


def test_a_second_serve_in_one_home_is_refused(service, cli):
    service.start(PASSWORD)
    second = cli(
        "serve", "--port", free_port(), env=service.env, check=False, timeout=PATIENCE_SECONDS
    )
    assert (second.returncode, "already running" in second.stderr) == (1, True)
    assert service.call("GET", "/health")


@pytest.mark.parametrize("step", [-3, 86_400])
def test_the_server_is_still_known_after_the_clock_is_set(service, step):
    """The system then reports another start time than the one on file."""
    server = LocalServer(service.start(PASSWORD).home)
    before, file = server.running(), service.home / "prefect.json"
    write_private(
        file, json.dumps(json.loads(file.read_text()) | {"started_at": before.started_at + step})
    )
    assert server.ensure_running().pid == before.pid


def test_stop_ends_serve_and_its_servers(service, cli):
    service.start(PASSWORD)
    assert cli("stop", env=service.env).stdout == "Stopped `serve` and Postgres.\n"
    assert service.process.wait(PATIENCE_SECONDS) == 0
    assert "Traceback" not in service.said()
    with pytest.raises(httpx.ConnectError):
        service.call("GET", "/health")


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "shop.example"])
def test_listening_beyond_loopback_without_the_auth_string_is_refused(host, monkeypatch):
    # Should the refusal ever break, the test fails here and nothing listens.
    monkeypatch.setattr(serve, "load_config", lambda _: pytest.fail("It was not refused."))
    monkeypatch.delenv("PREFECT_API_URL")
    with pytest.raises(
        SellthroughError, match=r"Refusing to listen.*PREFECT_SERVER_API_AUTH_STRING"
    ):
        serve.serve(host, 4200, None, print)

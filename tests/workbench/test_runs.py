import re
from datetime import timedelta

import httpx
import pytest
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter
from prefect.states import Crashed

from db import jobs
from flows.jobs import starting
from flows.jobs.flow import workbench_job
from flows.progress import reporting_to, track
from tests.flows.report.hostile import NAMES, rename_everything
from tests.planned_chain import AS_OF, execute, query
from tests.workbench.reading import attribute, mistakes, words

A_LOAD = """INSERT INTO loads (kind, file, digest, rows_read, rows_rejected)
            VALUES ('sales', 'a', 'a', 1, 0)"""


@pytest.fixture(autouse=True)
def house_rules(tmp_path, monkeypatch):
    (tmp_path / "sellthrough.toml").write_text("appraise = false")
    monkeypatch.setenv("SELLTHROUGH_CONFIG", str(tmp_path / "sellthrough.toml"))


def statuses(engine):
    return list(query(engine, "SELECT status FROM runs ORDER BY run_id").status)


def recent_artifacts(kind):
    keyed = ArtifactFilter.model_validate({"key": {"any_": [f"{kind}-report"]}})
    with get_client(sync_client=True) as prefect:
        found = prefect.read_artifacts(artifact_filter=keyed, sort="CREATED_DESC", limit=30)
    return [artifact.data for artifact in found]


def test_a_what_if_with_a_budget_shows_how_much_of_it_is_used(planned, workbench, run_jobs):
    spend = "SELECT sum(markdown_spend) FROM summaries GROUP BY run_id ORDER BY run_id"
    client, limit = workbench.client(), int(query(planned, spend)["sum"][0] / 2)
    job = client.post("/what-if", data={"budget.markdown": limit})
    run_jobs()
    used = query(planned, spend)["sum"][1]
    assert 0 < used <= limit
    assert f"Markdown spend this week {limit:,.2f} {used:,.2f}" in words(client.get(job.url))


def test_a_what_if_is_compared_and_then_published(planned, workbench, run_jobs):
    analyst, approver = workbench.signed_in("analyst", "ann"), workbench.signed_in("approver", "bo")
    refused = analyst.post("/what-if", data={"rules.max_markdowns": "x", "rules.transfers": "no"})
    assert list(mistakes(refused)) == ["rules.max_markdowns"]
    assert attribute(refused, 'name="rules.max_markdowns"', "value") == "x"

    job = analyst.post("/what-if", data={"rules.transfers": "no"})
    assert "Starting" in words(analyst.get(job.url))
    run_jobs()
    assert statuses(planned) == ["published", "what-if"]
    compared = words(analyst.get(job.url))
    moved = query(planned, "SELECT units FROM current_transfers").units.sum()
    revenue = (
        "SELECT sum(expected_net_revenue) FROM product_results GROUP BY run_id ORDER BY run_id"
    )
    first, second = query(planned, revenue)["sum"]
    for said in (
        "by ann",
        "Stock may move between stores yes no",
        f"Units to move {moved:,} 0 −{moved:,}",
        f"{first - second:,.0f} less than the current plan",
        "[rules] transfers = false",
    ):
        assert said in compared
    assert "Publish" not in compared

    job = approver.post("/runs/2/publish")
    run_jobs()
    assert statuses(planned) == ["published", "what-if", "published"]
    assert query(planned, "SELECT * FROM current_transfers").empty
    assert "by bo" in words(approver.get(job.url))
    assert attribute(analyst.get("/what-if"), 'name="rules.transfers"', "data-was") == "no"
    assert approver.post("/runs/3/publish").status_code == 400


def test_a_held_run_shows_its_checks_and_is_forced_only_on_the_same_data(
    planned, workbench, run_jobs
):
    analyst, approver = workbench.signed_in("analyst"), workbench.signed_in("approver")
    assert attribute(analyst.get("/runs"), 'name="as_of"', "value") == str(AS_OF)
    assert "Only an approver" in mistakes(analyst.post("/runs", data={"as_of": AS_OF}))["as_of"]
    job = analyst.post("/runs", data={"as_of": AS_OF + timedelta(weeks=3)})
    assert [state.name for state in run_jobs()] == ["Held"]
    failed = query(planned, "SELECT detail FROM run_checks WHERE NOT passed").detail[0]
    assert failed in words(analyst.get(job.url))
    assert "held back" in words(analyst.get("/"))

    execute(planned, A_LOAD)
    assert "data has changed" in words(approver.post("/runs/2/publish"))
    execute(planned, "UPDATE loads SET undone_at = now() WHERE file = 'a'")
    approver.post("/runs/2/publish")
    run_jobs()
    assert query(planned, "SELECT run_id FROM runs WHERE is_current AND forced").run_id.item() == 3
    assert "is newer than this run" in words(approver.post("/runs/2/publish"))


def test_a_failed_what_if_says_why_and_gives_its_form_back(planned, workbench, run_jobs):
    client = workbench.client()
    job = client.post("/what-if", data={"rules.price_zone": "regoin"})
    assert [state.name for state in run_jobs()] == ["Failed"]
    failure = client.get(job.url)
    for page in (failure, client.get("/runs/2")):
        assert 'no store attribute "regoin"' in words(page)
    form = client.get(attribute(failure, "?job=", "href"))
    assert 'Did you mean "region"?' in mistakes(form)["rules.price_zone"]
    assert client.get("/runs/2/report").status_code == 404

    retried = workbench_job(job.url.path.rpartition("/")[2], return_state=True)
    assert "No such job is waiting" in retried.message
    assert statuses(planned) == ["published", "failed"]


def test_a_job_that_prefect_loses_or_cannot_take_does_not_wait_for_ever(
    engine, workbench, run_jobs, monkeypatch
):
    client = workbench.client()
    killed, queued = (client.post("/runs", data={"as_of": f"2025-10-2{day}"}) for day in (0, 7))
    with engine.connect() as connection, get_client(sync_client=True) as prefect:
        waiting, first = jobs.unfinished_jobs(connection)
        prefect.set_flow_run_state(first.flow_run_id, Crashed(message="Out of memory."), force=True)
    assert "crashed. Out of memory." in words(client.get(killed.url))

    def refuse(*_, **__):
        raise httpx.ConnectError("refused")

    monkeypatch.setattr(starting, "impatient_client", refuse)
    assert "keeps trying" in words(client.get(queued.url))
    assert "could not be started" in words(client.post("/runs", data={"as_of": "2025-11-03"}))
    starting.fail_interrupted_jobs("It was stopped.")
    assert "It was stopped." in words(client.get(queued.url))
    with get_client(sync_client=True) as prefect:  # or another test's `serve` would take it up
        prefect.delete_flow_run(waiting.flow_run_id)


def test_a_backtest_is_listed_and_its_artifact_links_to_its_report(
    planned, workbench, run_jobs, monkeypatch
):
    monkeypatch.setenv("SELLTHROUGH_WORKBENCH_URL", workbench.url)
    client = workbench.signed_in("analyst", "ann")
    end = query(planned, "SELECT min(season_end) FROM products").iat[0, 0]
    asked = {"start": end - timedelta(days=6), "end": end}
    asked["category"] = query(planned, "SELECT min(category) FROM products").iat[0, 0]
    backwards = client.post("/backtests", data=asked | {"start": AS_OF})
    assert "before the start" in mistakes(backwards)["end"]
    client.post("/backtests", data=asked)
    assert [state.name for state in run_jobs()] == ["Completed"]
    listed = client.get("/backtests")
    assert words(listed).endswith("ann")
    report = client.get(attribute(listed, "/report", "href"))
    assert "heur1" in report.text
    assert any(f"workbench]({report.url})" in each for each in recent_artifacts("backtest"))
    assert report.headers["content-security-policy"].startswith("sandbox")


def test_a_viewer_reads_the_plan_with_users_text_as_text(planned, workbench):
    rename_everything(planned)
    client = workbench.signed_in("viewer")
    listed = words(client.get("/products"))
    assert [name for name in (*NAMES, "AW-001", "AW-006") if name not in listed] == []
    total = query(planned, "SELECT sum(expected_net_revenue) FROM current_products").iat[0, 0]
    assert f"Net revenue {total:,.0f}" in words(client.get("/"))
    assert f"Expected net revenue {total:,.0f}" in words(client.get("/runs/1"))
    for path in ("/data", "/runs", "/backtests", "/jobs"):
        page = client.get(path).raise_for_status().text
        assert re.findall('method="post" action="([^"]*)"', page) == ["/logout"]


def test_progress_is_told_after_each_item_is_done():
    told = []
    with reporting_to(lambda *progress: told.append(progress)):
        for item in track("ab", "Fitting"):
            told.append(item)
    assert told == [("Fitting", 0), "a", ("Fitting", 0.5), "b", ("Fitting", 1)]

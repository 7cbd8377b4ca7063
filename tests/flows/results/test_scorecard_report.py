from prefect import flow

from flows.report import write_run_report
from tests.browser import assert_accessible, report_page
from tests.flows.report.hostile import NAMES, latest_artifact
from tests.flows.results.chain import NEXT, RULES, decisions, history, load, week_of
from tests.flows.review.chain import run
from tests.planned_chain import query


def test_the_next_runs_page_and_artifact_give_the_score_with_names_as_text(
    advised, prefect_server, tmp_path
):
    lines, products = decisions(advised), history()["products"]
    products["category"] = [NAMES[int(style[1:]) % len(NAMES)] for style in products.style_id]
    units = lines.expected_units.where(lines.style_id != "T15", lines.expected_units / 3).round()
    load(advised, tmp_path, products=products, **week_of(lines, units=units))
    run(RULES, NEXT)
    report = flow(lambda: write_run_report(advised, 2), name="report")()

    scores = query(advised, "SELECT * FROM scorecard").groupby("category")
    totals = scores[["forecast_units", "actual_units"]].sum()
    rows = [[name, *(f"{units:,.0f}" for units in row)] for name, *row in totals.itertuples()]
    assert len(rows) == len(NAMES)
    artifact = latest_artifact("run")
    in_threes = [artifact.cells[at : at + 3] for at in range(len(artifact.cells))]
    assert [row for row in rows if row not in in_threes] == []
    assert any("1 markdown fell flat" in paragraph for paragraph in artifact.paragraphs)
    with report_page(report) as page:
        shown = page.locator("#scorecard tbody tr").all_inner_texts()
        assert sorted(line.split("\t")[:3] for line in shown) == sorted(rows)
        assert_accessible(page)

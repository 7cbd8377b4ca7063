from datetime import date

from flows.backtest.flow import backtest
from flows.backtest.request import RuleOverrides
from tests.browser import assert_accessible, report_page
from tests.flows.report.hostile import NAMES, latest_artifact, rename_everything
from tests.planned_chain import execute, query

FORTNIGHT = date(2025, 10, 13), date(2025, 10, 26)
CATEGORY = "<i>a|b</i> & *c_d*"


def test_the_page_and_the_artifact_give_the_stored_results_and_hostile_names_as_text(planned):
    rename_everything(planned)
    execute(planned, f"UPDATE products SET category = '{CATEGORY}'")
    report = backtest(
        *FORTNIGHT,
        category=CATEGORY,
        policies=["cover+transfers", "periodic", "heur1"],
        rules=RuleOverrides(transfer_cost=1),
        seasons=2,
    ).report
    results = query(planned, "SELECT * FROM backtest_results").set_index("policy")
    revenue = results.revenue[["actual", "cover+transfers", "periodic", "heur1"]]
    revenues = [f"{amount:,.0f}" for amount in revenue]
    uplift = f"{revenue['heur1'] / revenue['actual'] - 1:+.1%}"
    by_transfers = f"{(revenue['heur1'] - revenue['periodic']) / revenue['actual']:+.1%}"
    asked = f"Category: {CATEGORY}."

    artifact = latest_artifact("backtest")
    assert {*NAMES, *revenues, uplift, by_transfers, "Cost of moving a unit"} <= set(artifact.cells)
    assert asked in artifact.paragraphs
    assert artifact.charts == 4
    with report_page(report) as page:
        assert page.locator("#policies td:nth-child(2)").all_inner_texts() == revenues
        assert page.locator("#policies td:nth-child(3)").last.inner_text() == uplift
        assert page.locator("#like-for-like td:nth-child(4)").last.inner_text() == by_transfers
        assert page.inner_text(".lead").startswith("In simulation")
        assert page.inner_text("#asked").endswith(asked)
        assert "recorded" in page.inner_text("#trust")
        assert sorted(page.locator("#list .name b").all_inner_texts()) == sorted(NAMES)
        assert page.evaluate("Object.keys(Chart.instances).length") == 4
        assert "Cost of moving a unit\n1" in page.inner_text("#rules")
        page.fill("#search", "malmö")
        page.locator("#list summary:visible").click()
        assert page.locator("#list tbody tr:visible").count() == 4
        assert_accessible(page)


def test_a_replay_of_the_actual_prices_alone_claims_no_uplift(planned):
    report = backtest(*FORTNIGHT, products=["AW-001"], policies=["actual"], seasons=2).report
    with report_page(report) as page:
        assert page.inner_text(".lead") == "Only the actual prices were replayed."
        assert "uplift" not in page.inner_text(".cards")

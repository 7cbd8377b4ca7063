import os
from datetime import date

import numpy as np
import pytest
from playwright.sync_api import expect
from prefect import flow
from prefect.artifacts import Artifact

from flows.report import write_run_report
from flows.report.run import ReportLimits
from flows.report.style_panel import style_panel
from tests.browser import assert_accessible, report_page
from tests.flows.report.hostile import NAMES, latest_artifact, rename_everything
from tests.planned_chain import execute, query, run


def roundings(total, style=",.0f"):
    """A total that ends in 50 cents may go either way, by the order of its sum."""
    return {format(total + hair, style) for hair in (-1e-6, 1e-6)}


def drawn(page, title):
    """The series that Chart.js holds for a chart on view, by name."""
    canvas = page.locator("figure:visible", has=page.locator("figcaption", has_text=title))
    return canvas.first.locator("canvas").evaluate(
        """canvas => Object.fromEntries(Chart.getChart(canvas).data.datasets
               .filter(each => !each.isLowEdge).map(each => [each.label, each.data]))"""
    )


def open_first(page):
    page.locator("#list summary:visible").first.click()
    page.wait_for_function("() => Object.keys(Chart.instances).length == 6")
    return page.locator(".panel:visible")


def test_the_page_leads_with_spend_revenue_margin_and_stock_and_ends_with_the_bound(planned):
    report = run(appraise=True, rules={"category": {"Shirts": {"max_markdowns": 1}}}).report
    totals = query(planned, "SELECT * FROM current_products").sum(numeric_only=True)
    summary = query(planned, "SELECT * FROM current_summary").sum(numeric_only=True)
    changes = len(query(planned, "SELECT 1 FROM current_price_changes"))
    moved = query(planned, "SELECT units FROM current_transfers")["units"].sum()
    weekly = query(
        planned,
        "SELECT sum(expected_revenue) FROM current_schedule "
        "GROUP BY review_date ORDER BY review_date",
    )["sum"]
    value = totals.expected_net_revenue
    with report_page(report) as page:
        assert f"change {changes} prices" in page.inner_text(".lead")
        assert f"move {moved:,} units" in page.inner_text(".lead")
        spend, worth, margin, sold, left = page.locator(".figure").all_inner_texts()
        assert spend in roundings(summary.markdown_spend)
        assert worth in roundings(value)
        assert margin in roundings(summary.margin)
        assert sold == f"{1 - summary.leftover_units / summary.supply_units:.1%}"
        assert left in roundings(summary.leftover_units)
        [holding] = page.locator(".card").nth(1).locator("dd").all_inner_texts()
        assert holding in roundings(totals.hold_revenue)
        assert page.locator("#categories .category").count() == 5
        assert page.locator("#categories .category", has_text="Last season").count() == 3
        assert "not loaded for 2 of 5 categories" in page.inner_text("#categories .caveat")
        assert "under the fitted demand model" in page.inner_text(".caveat")
        bands = drawn(page, "Revenue each week").values()
        assert np.sum(list(bands), axis=0) == pytest.approx(weekly, rel=1e-3)

        details = page.inner_text("#details")
        assert f"The gap to it is {1 - value / totals.upper_bound:.1%}" in details
        assert details.split("would add ")[1].split()[0] in roundings(
            totals.lookahead_revenue - value
        )
        rules = page.locator("#rules .rules").last.inner_text().split("\n")
        assert rules == ["Category Shirts", "Most markdowns in the season", "1"]
        assert "SP-001" in page.inner_text("#unplanned")
        assert "Its season has ended" in page.inner_text("#unplanned")


def test_opening_a_product_runs_its_past_into_its_forecast_and_lists_its_stores(planned):
    execute(planned, "UPDATE store_plans SET flags = 'Odd <b>sales</b>.' WHERE store_id = 'S002'")
    product = query(planned, "SELECT product_id FROM current_transfers").iloc[0, 0]
    where = f"WHERE product_id = '{product}'"
    advice = query(planned, f"SELECT * FROM current_recommendations {where} ORDER BY store_id")
    moves = query(planned, f"SELECT units FROM current_transfers {where} ORDER BY 1 DESC")
    past = query(planned, f"SELECT * FROM weekly_sales {where}").groupby("week_start")
    ahead = query(planned, f"SELECT * FROM current_schedule {where}").groupby("review_date")
    with report_page(write_run_report(planned, 1)) as page:
        page.fill("#search", product.lower())
        panel, weeks = open_first(page), len(past)
        units = drawn(page, "Units each week")
        assert units["Sold"] == list(past.units.sum())
        assert units["Forecast"][:weeks] == [None] * weeks
        assert units["Forecast"][weeks:] == pytest.approx(ahead.expected_units.sum(), abs=0.05)
        paid = drawn(page, "The mean paid")["Paid"]
        assert paid == pytest.approx(past.revenue.sum() / past.units.sum(), abs=0.01)
        assert drawn(page, "Stock left")["Expected"][0] == advice.current_stock.sum()
        assert f"of its {advice.current_stock.sum():,} units" in panel.locator(".why").inner_text()

        stores, transfers = panel.locator("tbody").all()
        assert stores.locator("td:nth-child(3)").all_inner_texts() == [
            f"{p:.2f}" for p in advice.price
        ]
        assert stores.locator("td:last-child").all_inner_texts() == list(advice.reason)
        assert transfers.locator("td:nth-child(3)").all_inner_texts() == list(map(str, moves.units))
        assert "Odd <b>sales</b>. S002 Market Square" in panel.locator(".flag").all_inner_texts()

        assert_accessible(page)
        page.set_viewport_size({"width": 380, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


def test_a_deep_cut_in_a_store_that_sells_out_does_not_distort_the_charts(planned):
    execute(
        planned,
        """UPDATE store_plans SET
           prices = array_fill(current_price * CASE store_id WHEN 'S001' THEN 0.1 ELSE 1 END,
                               ARRAY[cardinality(prices)]),
           opening_stock[2] = CASE store_id WHEN 'S001' THEN 0 ELSE opening_stock[2] END,
           opening_stock[1] = 50""",
    )
    with planned.connect() as connection:
        _, price, _, demand = style_panel(connection, 1, "AW-001").charts
        assert style_panel(connection, 1, "SP-001") is None
    [mean] = (series.values for series in price.series if series.name == "Planned")
    assert len(set(mean[price.forecast_from :])) == 1, "No price moves, so their mean must not."
    assert min(demand.series[0].x) > 0


def test_a_report_holds_no_more_than_its_limits_and_says_where_the_rest_is(planned):
    execute(
        planned,
        """UPDATE product_plans SET flags = 'Odd.';
           INSERT INTO products (product_id, list_price) SELECT 'X' || n, 1
           FROM generate_series(1, 200) AS n;
           INSERT INTO product_fits (run_id, product_id, list_price, reason)
           SELECT 1, 'X' || n, 1, 'Reason ' || greatest(n, 100) FROM generate_series(1, 200) AS n;
           INSERT INTO style_sizes
           SELECT 1, 'X' || n, 1, 'X' || n FROM generate_series(1, 200) n""",
    )
    ranked = query(
        planned, "SELECT * FROM current_products WHERE planned ORDER BY money_at_stake DESC, 2"
    )
    limits = ReportLimits(categories=2, flagged=1, styles=4, panels=2, panel_rows=3, parcels=2)
    with report_page(write_run_report(planned, 1, limits)) as page:
        listed = page.locator("#list .name small").all_inner_texts()
        assert [line[:6] for line in listed] == list(ranked.product_id[:4])
        assert "Of 6 products, these 4 have most at stake" in page.inner_text("#styles > .caveat")
        assert page.locator(".panel").count() == 2
        assert page.locator(".stores tbody tr").count() == 2 * 3
        assert page.locator("#categories .category").count() == 2
        assert page.locator("#flagged tbody tr").count() == 1
        assert "6 flagged products" in page.inner_text("#flagged h2")
        assert page.locator("#parcels tbody tr").count() == 2
        assert "the view parcels" in page.inner_text("#parcels .caveat")
        assert page.locator("#unplanned details").count() == 20
        assert "and 70 more" in page.locator("#unplanned details").first.text_content()
        assert "206 products" in page.inner_text("#unplanned h2")


def test_only_the_newest_reports_are_kept(planned, tmp_path, monkeypatch):
    monkeypatch.setenv("SELLTHROUGH_HOME", str(tmp_path))
    (folder := tmp_path / "reports").mkdir()
    names = ["run-7 (board).html", "backtest-1.html", *(f"run-{n}.html" for n in range(2, 150))]
    for age, name in enumerate(names):
        (folder / name).touch()
        os.utime(folder / name, (age, age))
    write_run_report(planned, 1)
    assert {page.name for page in folder.iterdir()} == {"run-1.html", *names[:2], *names[-99:]}


def test_the_list_can_be_filtered_and_reordered(planned):
    execute(
        planned, "UPDATE product_plans SET flags = CASE WHEN product_id = 'AW-004' THEN 'Odd.' END"
    )
    by_revenue = query(
        planned, "SELECT * FROM current_products WHERE planned ORDER BY expected_net_revenue DESC"
    )
    with report_page(write_run_report(planned, 1)) as page:
        shown = page.locator("#list .name small:visible")
        page.select_option("#order", "value")
        assert [line[:6] for line in shown.all_inner_texts()] == list(by_revenue.product_id)
        page.select_option("#filter", "flagged")
        assert shown.all_inner_texts() == ["AW-004 · Trousers"]


def test_flagged_products_are_ranked_by_the_money_at_stake(planned):
    execute(
        planned,
        """UPDATE product_plans SET flags = CASE WHEN product_id <= 'AW-003' THEN 'Odd. Rare.' END;
           UPDATE product_plans SET money_at_stake = (ARRAY[20, 3000, 100, 9000, 0, 0])
               [CAST(right(product_id, 1) AS int)]""",
    )
    report = flow(lambda: write_run_report(planned, 1), name="report")()
    ranked = ["AW-002", "AW-003", "AW-001"]
    assert [cell for cell in latest_artifact("run").cells if cell[:3] == "AW-"][:3] == ranked
    with report_page(report) as page:
        assert page.locator("#flagged td:nth-child(3)").all_inner_texts() == ["3,000", "100", "20"]
        assert page.locator("#flagged .reason").all_inner_texts() == ["Odd. Rare."] * 3
        page.select_option("#filter", "flagged")
        assert [
            t[:6] for t in page.locator("#list .name small:visible").all_inner_texts()
        ] == ranked


@pytest.mark.parametrize(
    ("ending", "title", "verdict"),
    [
        ("status = 'held'", "Held plan", "Held back: 1 check failed."),
        ("forced = true", "Markdown plan", "Forced: this plan was published although 1 check"),
    ],
)
def test_a_failed_check_heads_the_page_and_the_artifact(planned, ending, title, verdict):
    execute(
        planned,
        f"""UPDATE plan_runs SET {ending};
            UPDATE check_results SET passed = false, warning = false, detail = '<b>S1</b> | *late*'
            WHERE name = 'stores_reported'""",
    )
    report = flow(lambda: write_run_report(planned, 1), name="report")()
    assert verdict in Artifact.get("run-report").data.splitlines()[2]
    assert "<b>S1</b> | *late*" in latest_artifact("run").cells
    with report_page(report) as page:
        assert page.inner_text("h1").startswith(title)
        assert page.inner_text("#checks h2").startswith(verdict)
        first = page.locator("#checks tbody tr:visible").first.locator("th, td").all_inner_texts()
        assert first == ["Failed", "stores_reported", "<b>S1</b> | *late*"]


def test_hostile_names_show_as_text_in_the_page_and_the_artifact(planned):
    rename_everything(planned)
    execute(planned, "UPDATE product_fits SET category = '<i>a|b</i>', department = '*c* & d'")
    report = flow(lambda: write_run_report(planned, 1), name="report")()
    artifact = latest_artifact("run")
    assert {*NAMES, "<i>a|b</i>"} <= set(artifact.cells)
    assert artifact.charts == 2
    with report_page(report) as page:
        assert sorted(page.locator("#list .name b").all_inner_texts()) == sorted(NAMES)
        groups = page.locator("#categories th[scope=rowgroup]").all_inner_texts()
        assert [name.split("\n")[0] for name in groups] == ["All", "*c* & d", "<i>a|b</i>"]
        page.locator("#list summary").first.click()
        stores = page.locator(".panel tbody").first.locator("th")
        expect(stores).to_have_text([f"S00{n} {name}" for n, name in enumerate(NAMES[:5], 1)])


def test_a_run_with_nothing_to_plan_says_why(planned):
    with report_page(run(date(2026, 3, 2), what_if=True).report) as page:
        assert page.inner_text("h1").startswith("What-if plan")
        assert page.inner_text(".lead") == "No product could be planned."
        assert "12 products" in page.inner_text("#unplanned h2")

from datetime import date

import pytest
from playwright.sync_api import expect
from prefect import flow
from prefect.artifacts import Artifact

from flows.report import write_run_report
from tests.browser import report_page
from tests.flows.report.hostile import NAMES, latest_artifact, rename_everything
from tests.planned_chain import execute, query, run


def roundings(total, style=",.0f"):
    """A total that ends in 50 cents may go either way, by the order of its sum."""
    return {format(total + hair, style) for hair in (-1e-6, 1e-6)}


def test_the_page_leads_with_this_weeks_work_its_worth_and_its_bound(planned):
    report = run(appraise=True).report
    totals = query(planned, "SELECT * FROM current_products").sum(numeric_only=True)
    changes = len(
        query(planned, "SELECT 1 FROM current_recommendations WHERE price <> current_price")
    )
    moved = query(planned, "SELECT units FROM current_transfers")["units"].sum()
    value = totals.expected_net_revenue
    with report_page(report) as page:
        assert f"change {changes} prices" in page.inner_text(".lead")
        assert f"move {moved:,} units" in page.inner_text(".lead")
        gain, worth, gap = page.locator(".figure").all_inner_texts()[:3]
        assert gain in roundings(value - totals.hold_revenue, "+,.0f")
        assert worth in roundings(value)
        assert gap == f"{1 - value / totals.upper_bound:.1%}"
        caveat = page.inner_text(".caveat")
        assert "under the fitted demand model" in caveat
        added = caveat.split("would add ")[1].split()[0]
        assert added in roundings(totals.lookahead_revenue - value)
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True, True]
        assert "SP-001" in page.inner_text("#unplanned")
        assert "Its season has ended" in page.inner_text("#unplanned")


def test_opening_a_product_draws_its_charts_and_lists_its_stores_transfers_and_flags(planned):
    execute(planned, "UPDATE store_plans SET flags = 'Odd <b>sales</b>.' WHERE store_id = 'S002'")
    product = query(planned, "SELECT product_id FROM current_transfers").iloc[0, 0]
    where = f"WHERE product_id = '{product}'"
    advice = query(planned, f"SELECT * FROM current_recommendations {where} ORDER BY store_id")
    moves = query(planned, f"SELECT units FROM current_transfers {where} ORDER BY 1 DESC")
    with report_page(write_run_report(planned, 1)) as page:
        assert page.locator("svg").count() == 0
        page.fill("#search", product.lower())
        page.locator("#list summary:visible").click()
        expect(page.locator(".panel svg")).to_have_count(3)
        assert page.locator("svg .band").count() == 1
        assert page.locator("svg .dot").count() >= 1
        assert "NaN" not in page.inner_html(".panel")
        stores, transfers = page.locator(".panel tbody").all()
        assert stores.locator("td:nth-child(3)").all_inner_texts() == [
            f"{p:.2f}" for p in advice.price
        ]
        assert stores.locator("td:last-child").all_inner_texts() == list(advice.reason)
        assert transfers.locator("td:nth-child(3)").all_inner_texts() == list(map(str, moves.units))
        assert "Odd <b>sales</b>. S002 Market Square" in page.locator(".flag").all_inner_texts()

        page.set_viewport_size({"width": 380, "height": 800})
        for chart in page.locator(".panel svg").all():
            assert 0 < chart.bounding_box()["x"] < 380 - chart.bounding_box()["width"]


def test_a_deep_cut_in_a_store_that_sells_out_does_not_distort_the_charts(planned):
    execute(
        planned,
        """UPDATE store_plans SET
           prices = array_fill(current_price * CASE store_id WHEN 'S001' THEN 0.1 ELSE 1 END,
                               ARRAY[cardinality(prices)]),
           opening_stock[2] = CASE store_id WHEN 'S001' THEN 0 ELSE opening_stock[2] END,
           opening_stock[1] = 50""",
    )
    with report_page(write_run_report(planned, 1)) as page:
        page.locator("#list summary").first.click()
        expect(page.locator(".panel svg")).to_have_count(3)

        def line(title):
            points = page.locator(f"svg[aria-label='{title}'] .line").get_attribute("points")
            return [tuple(map(float, point.split(","))) for point in points.split()]

        depths = [y for _, y in line("Price path")]
        assert depths == sorted(depths), "No price rises, so their mean must not."
        no_price = page.locator("svg[aria-label='Demand curve'] text[text-anchor=middle]").first
        assert no_price.text_content() == "0"
        assert line("Demand curve")[0][0] > float(no_price.get_attribute("x"))


def test_the_list_can_be_filtered_and_reordered(planned):
    execute(
        planned, "UPDATE store_plans SET flags = CASE WHEN product_id = 'AW-004' THEN 'Odd.' END"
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
        """UPDATE store_plans SET flags = CASE WHEN product_id <= 'AW-003' THEN 'Odd. Rare.' END;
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
        first = page.locator("#checks tr:visible").first.locator("td").all_inner_texts()
        assert first == ["Failed", "stores_reported", "<b>S1</b> | *late*"]


def test_hostile_names_show_as_text_in_the_page_and_the_artifact(planned):
    rename_everything(planned)
    report = flow(lambda: write_run_report(planned, 1), name="report")()
    artifact = latest_artifact("run")
    assert set(NAMES) <= set(artifact.cells)
    assert artifact.charts == 2
    with report_page(report) as page:
        assert sorted(page.locator("#list .name b").all_inner_texts()) == sorted(NAMES)
        page.locator("#list summary").first.click()
        stores = page.locator(".panel tbody").first.locator("td:first-child")
        expect(stores).to_have_text([f"S00{n} {name}" for n, name in enumerate(NAMES[:5], 1)])


def test_a_run_with_nothing_to_plan_says_why(planned):
    with report_page(run(date(2026, 3, 2), what_if=True).report) as page:
        assert page.inner_text("h1").startswith("What-if plan")
        assert page.inner_text(".lead") == "No product could be planned."
        assert "12 products" in page.inner_text("#unplanned h2")

"""The scorecard and the trials, as an approver meets them in Chromium."""

from playwright.sync_api import expect

from tests.browser import assert_accessible, workbench_page
from tests.flows.results.chain import NEXT, RULES, decisions, history, load, week_of
from tests.flows.review.chain import run
from tests.planned_chain import AS_OF, execute, query

MARKUP = "<img src=x onerror=alert(1)>"


def test_a_trial_is_started_and_read_and_its_weeks_are_scored(engine, workbench, tmp_path):
    load(engine, tmp_path, **history())
    execute(engine, f"UPDATE products SET category = '{MARKUP}' WHERE category = 'Knits'")
    with workbench_page(workbench.url) as page:
        page.goto(f"{workbench.url}/scorecard")
        expect(page.get_by_text("No review has been scored yet")).to_be_visible()
        assert_accessible(page)
        page.get_by_role("link", name="Trials").click()
        page.get_by_label("First review").fill("2030-01-07")
        page.get_by_role("button", name="See what it could detect").click()
        expect(page.get_by_role("alert")).to_contain_text("two or more styles")
        page.get_by_label("First review").fill(str(AS_OF))
        page.get_by_label("Holdout").fill("25")
        page.get_by_role("button", name="See what it could detect").click()
        expect(page.get_by_text("It could detect an uplift of about")).to_be_visible()
        assert query(engine, "SELECT * FROM trial_assignments").empty
        assert_accessible(page)
        page.get_by_role("button", name="Draw the holdout").click()
        expect(page.get_by_text("It has no result")).to_be_visible()
        expect(page.locator("tbody tr")).to_have_count(4)
        assert_accessible(page)

        for as_of in (AS_OF, NEXT):
            run(RULES, as_of)
            lines = decisions(engine)
            price = lines.price.where(lines.store_id != "C", 50)
            week = week_of(lines, price, units=(0.6 * lines.expected_units).round())
            usual = history()["sales"].query("date == date.max()").assign(date=as_of)
            held = usual[~usual.product_id.isin(lines.product_id)]
            week["sales"] = week["sales"].merge(held, "outer")
            load(engine, tmp_path, **week)
        page.reload()
        expect(page.get_by_text("On sales to 2025-11-09, the uplift is")).to_be_visible()
        expect(page.get_by_text("Do not stop early")).to_be_visible()
        assert_accessible(page)
        page.get_by_role("link", name="This week").click()
        assert_accessible(page)
        page.get_by_role("link", name="Open the scorecard").click()
        expect(page.get_by_role("rowheader", name=MARKUP)).to_be_visible()
        assert_accessible(page)
        page.get_by_label("Review").select_option(str(AS_OF))
        page.get_by_role("button", name="Show").click()
        expect(page.get_by_text("The week of 27 October 2025, against run 1")).to_be_visible()
        assert_accessible(page)

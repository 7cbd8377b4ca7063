"""The data and what-if pages in a real browser, under their own security policy."""

import pytest
from playwright.sync_api import expect

from tests.browser import assert_accessible, chromium_page, workbench_page
from tests.flows.report.hostile import NAMES, rename_everything
from tests.planned_chain import execute
from tests.workbench.test_data import CATALOGUE, HOSTILE, SALES


def test_an_analyst_uploads_files_and_follows_a_what_if(planned, workbench, run_jobs):
    rename_everything(planned)
    execute(planned, f"UPDATE products SET category = '{NAMES[2]}' WHERE product_id = 'AW-001'")
    workbench.add_user(NAMES[0], "approver")
    with workbench_page(workbench.url) as page:
        page.goto(workbench.url)
        assert_accessible(page)
        workbench.sign_in(page, NAMES[0])
        expect(page.get_by_role("banner")).to_contain_text(NAMES[0])

        page.get_by_role("link", name="Data").click()
        assert_accessible(page)
        files = CATALOGUE | {f"sales {HOSTILE}.csv": SALES}
        page.get_by_label("Choose files").set_input_files(
            [{"name": n, "mimeType": "text/csv", "buffer": t.encode()} for n, t in files.items()]
        )
        page.get_by_role("button", name="Upload and check").click()
        expect(page.get_by_role("heading", name=f"sales {HOSTILE}.csv")).to_be_visible()
        assert_accessible(page)
        page.get_by_role("button", name="Discard").click()

        page.get_by_role("link", name="What-if").click()
        page.get_by_label("Most markdowns").fill("one")
        expect(page.get_by_text("1 setting changed")).to_be_visible()
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("not a whole number")
        expect(page.get_by_label("Most markdowns")).to_be_focused()
        assert_accessible(page)
        page.get_by_label("Most markdowns").fill("0")
        page.keyboard.press("Enter")
        page.wait_for_url("**/jobs/*")

        page.reload()
        execute(planned, "UPDATE workbench_jobs SET status = 'running', step = 'Fitting demand'")
        expect(page.get_by_role("progressbar", name="Fitting demand")).to_be_visible()
        assert_accessible(page)
        execute(planned, "UPDATE workbench_jobs SET status = 'waiting'")
        run_jobs()
        expect(page.get_by_role("heading", name="Side by side")).to_be_visible()
        page.get_by_text("Publish…").click()
        assert_accessible(page)

        page.get_by_role("link", name="Report").click()
        expect(page.get_by_text(NAMES[0]).first).to_be_attached()


def test_the_accessibility_check_can_fail():
    with chromium_page() as page:
        page.set_content('<html lang="en"><title>A form</title><input>')
        with pytest.raises(AssertionError, match="must have labels"):
            assert_accessible(page)

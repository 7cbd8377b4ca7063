"""A week's whole work in a real browser, on a chain with hostile ids and names."""

import zipfile

import pandas as pd
from playwright.sync_api import expect

from tests.browser import assert_accessible, workbench_page
from tests.flows.report.hostile import NAMES
from tests.flows.review.chain import routes, statuses, view
from tests.planned_chain import query
from tests.workbench.hostile_chain import STYLES, write_hostile_chain
from tests.workbench.test_runs import recent_artifacts

SETTINGS = "appraise = false\n[compute]\nworkers = 1\n[rules]\ntransfer_cost = 1.0"


def test_a_week_from_the_upload_to_the_stores_files(
    engine, workbench, run_jobs, tmp_path, monkeypatch
):
    write_hostile_chain(tmp_path)
    (tmp_path / "sellthrough.toml").write_text(SETTINGS)
    monkeypatch.setenv("SELLTHROUGH_CONFIG", str(tmp_path / "sellthrough.toml"))
    monkeypatch.setenv("SELLTHROUGH_WORKBENCH_URL", workbench.url)
    workbench.add_user("ann", "approver")
    with workbench_page(workbench.url) as page:

        def follow(name):
            page.get_by_role("link", name=name).first.click()

        def press(name):
            page.get_by_role("button", name=name).click()

        def expect_told(text):
            expect(page.locator("main > .notice").first).to_contain_text(text)

        workbench.sign_in(page, "ann")
        follow("Load your exports")
        page.get_by_label("Choose files").set_input_files(list(tmp_path.glob("*.csv")))
        press("Upload and check")
        press("Load")
        page.wait_for_url("**/jobs/*")
        run_jobs()
        page.goto(f"{workbench.url}/runs")
        press("Start the run")
        page.wait_for_url("**/jobs/*")
        assert [state.name for state in run_jobs()] == ["Completed"]
        follow("Open the worklist")

        # Reject the second by id, from the keyboard alone. Enter in the reason decides nothing.
        page.get_by_label("Order").select_option("id")
        page.get_by_label("Search").press("Enter")
        page.wait_for_url("**order=id*")
        page.get_by_label("Tick all").focus()
        for key in ("ArrowDown", "ArrowDown", "ArrowDown", "ArrowUp", "Space", "r"):
            page.keyboard.press(key)
        page.keyboard.type(NAMES[2])
        expect(page.get_by_label("Apply to")).to_contain_text("1 ticked")
        assert_accessible(page)
        for key in ("Enter", "Tab", "Tab", "Enter"):
            page.keyboard.press(key)
        expect_told(f"Rejected {STYLES['COAT']}.")

        page.get_by_label(f"Tick {STYLES['DRESS']}").press("Enter")
        page.get_by_label("Price", exact=True).fill("29.5")
        page.keyboard.press("Enter")
        expect(page.get_by_role("status")).to_contain_text("29.50 in 5 stores would cost")
        page.wait_for_function("() => Object.keys(Chart.instances).length === 4")
        assert_accessible(page)
        page.get_by_label("I mean to sell it below cost").check()
        page.get_by_label("Reason").last.fill("Clear it")
        press("Set this price")
        expect_told(f"Set {STYLES['DRESS']} to 29.50")

        follow("Parcels")
        assert_accessible(page)
        follow("→")
        assert_accessible(page)
        follow("Packing list")
        expect(page.get_by_role("heading")).to_have_text("Packing list")
        assert_accessible(page)
        page.goto(f"{workbench.url}/handover")
        expect_told("Still undecided")
        assert_accessible(page)

        follow("This week")
        assert_accessible(page)
        follow("Open the worklist")
        page.get_by_label("that match").check()
        page.get_by_label("Reason").fill("Trade meeting")
        press("Approve")
        follow("Go to the handover")
        with page.expect_download() as download:
            follow("Download the approved files")
        download.value.save_as(tmp_path / "stores.zip")
        follow("Record")
        expect(page.get_by_role("row")).to_have_count(4)
        assert_accessible(page)

    assert any(f"workbench]({workbench.url}/runs/1)" in each for each in recent_artifacts("run"))
    assert set(query(engine, "SELECT actor FROM review_actions").actor) == {"ann"}
    assert statuses(engine)[STYLES["COAT"]] == {"rejected"}
    with zipfile.ZipFile(tmp_path / "stores.zip") as files:
        changes = pd.read_csv(files.open("price_changes.csv"))
        picks = pd.read_csv(files.open("pick_list.csv"))
        folders = pd.Series([name.partition("/")[0] for name in files.namelist()]).value_counts()
    assert STYLES["COAT"] not in {*changes.style_id, *picks.style_id}
    assert set(changes[changes.style_id == STYLES["DRESS"]].new_price) == {29.5}
    assert {*changes.status, *picks.status} == {"approved", "overridden"}
    assert len(changes) == len(view(engine, "price_changes"))
    assert picks.units.sum() == view(engine, "pick_list").units.sum() > 0
    assert (folders["by_store"], folders["packing_lists"]) == (10, len(routes(engine)))

"""What the plan's pages show, against the views and the stores' files."""

import io
import re
import zipfile
from collections import defaultdict
from contextlib import suppress
from datetime import timedelta

import pandas as pd
import pytest

from db.runs import drafting, sole_run
from flows.config import Config
from flows.ingest.load import load_folder
from flows.review import judge_parcels, override_price
from sellthrough.workbench import paging
from tests.flows.report.hostile import NAMES
from tests.flows.review.chain import ANN, RULES, approve, reject, routes, run, view
from tests.flows.review.test_verdicts import RECORD
from tests.planned_chain import AS_OF, execute, query, select_database, shrink_gains
from tests.workbench.hostile_chain import STORES, STYLES, write_hostile_chain
from tests.workbench.reading import attribute, links, press, words

NEXT_WEEK = AS_OF + timedelta(weeks=1)


def listed(page):
    return re.findall(r'aria-label="Tick (?!all)([^"]*)"', page.text)


def test_the_worklist_is_ranked_filtered_and_paged(chain, workbench, monkeypatch):
    execute(
        chain,
        """UPDATE product_fits SET category = 'Warm' WHERE label IN ('COAT', 'KNIT');
           UPDATE product_fits SET department = 'Extras' WHERE product_id = 'BAG';
           UPDATE product_plans SET flags = CASE WHEN product_id = 'DRESS-S' THEN 'Odd.' END""",
    )
    reject(chain, "KNIT")
    client, stakes = workbench.client(), view(chain, "products").groupby("style").money_at_stake
    ranked = list(stakes.sum().sort_values(ascending=False, kind="stable").index)
    for address, styles in {
        "": ranked,
        "order=id": sorted(ranked),
        "q=skirt-xl": ["SKIRT"],
        "q=WARM+co": ["COAT"],
        "q=%25": [],
        "category=Warm&order=id": ["COAT", "KNIT"],
        "category=Warm&status=undecided": ["COAT"],
        "department=Extras": ["BAG"],
        "show=flagged": ["DRESS"],
        "status=rejected": ["KNIT"],
    }.items():
        assert listed(client.get(f"/products?{address}")) == styles, address

    monkeypatch.setattr(paging, "PAGE_ROWS", 3)
    first = client.get("/products?order=id")
    second = client.get(first.url.join(attribute(first, 'rel="next"', "href")))
    assert (listed(first), listed(second)) == (sorted(ranked)[:3], sorted(ranked)[3:])
    coat = client.get("/products/style?id=COAT-M&category=Warm&order=id")
    assert attribute(coat, 'rel="next"', "href").endswith("id=KNIT-S&category=Warm&order=id")


@pytest.mark.parametrize("parcels", RULES)
def test_the_counts_shown_are_those_of_the_files_after_every_kind_of_decision(chain, workbench):
    client = workbench.client()
    for decide in (
        lambda: None,
        lambda: reject(chain, "DRESS"),
        lambda: override_price(chain, "KNIT", ["E"], 41, ANN),
        lambda: judge_parcels(chain, "approve", [min(routes(chain))], ANN),
        lambda: judge_parcels(chain, "reject", [max(routes(chain))], ANN),
        lambda: approve(chain, "COAT", part="prices"),
        lambda: reject(chain, "SKIRT", part="prices"),
        lambda: approve(chain),
    ):
        decide()
        changes, picks = view(chain, "price_changes"), view(chain, "pick_list")
        lines = pd.concat([changes[["style", "status"]], picks[["style", "status"]]])
        undecided = set(lines.query("status == 'proposed'")["style"])
        assert set(listed(client.get("/products?status=undecided"))) == undecided
        figures = re.findall(r'<dd class="figure">(\d+)', client.get("/handover").text)
        expected = [(each.status != "proposed").sum() for each in (changes, picks)]
        assert list(map(int, figures)) == expected + [len(changes), len(picks)] * bool(undecided)

        by_route = picks.groupby(["from_store_id", "to_store_id"])
        parcels = query(chain, "SELECT * FROM current_shipments").set_index(by_route.keys)
        assert parcels.units.to_dict() == by_route.units.sum().to_dict()
        assert parcels.products.to_dict() == by_route.size().to_dict()
        moves = view(chain, "transfers").query("status != 'rejected'").groupby(by_route.keys)
        net = moves.expected_gain.sum() + moves.cost.sum() - parcels.cost
        assert parcels.expected_gain.to_dict() == pytest.approx(net.to_dict())
        shown = re.findall(r"(\w) → (\w) .*? (Undecided|Accepted)", words(client.get("/parcels")))
        assert {(a, b): status for a, b, status in shown} == {
            route: "Undecided" if "proposed" in set(own.status) else "Accepted"
            for route, own in by_route
        }


def test_a_parcels_page_and_packing_list_are_those_of_the_handover(chain, workbench):
    client, route = workbench.client(), min(routes(chain, "COAT") & routes(chain, "KNIT"))
    stale = attribute(client.get("/handover"), "/handover/files", "href")
    reject(chain, "KNIT")
    assert "The plan has changed" in words(client.get(stale))

    files = zipfile.ZipFile(io.BytesIO(client.get(links(client.get("/handover"))[-1]).content))
    page = client.get("/parcels/parcel?sender={}&receiver={}".format(*route))
    printed = client.get(attribute(page, "packing-list", "href"))
    assert printed.content == files.read("packing_lists/{} to {}.html".format(*route))
    picked = view(chain, "pick_list").set_index(["from_store_id", "to_store_id"]).sort_index()
    assert f"Units {picked.units[route].sum()} of" in words(page)
    assert re.search("Knit KNIT [^A-Z]*[SMLX, ×0-9+.−]* Rejected", words(page))


def test_this_week_tells_of_later_runs_and_of_what_needs_attention(chain, workbench):
    client = workbench.client()
    shrink_gains(chain, "true")
    execute(chain, "UPDATE route_totals SET parcel_cost = 5")
    assert f"{len(routes(chain))} parcels no longer pay" in words(client.get("/"))

    later = RECORD | {"as_of": NEXT_WEEK}
    with suppress(OSError), sole_run(chain) as guard, drafting(guard, "published", **later):
        raise OSError("The disk is full.")
    with sole_run(chain) as guard, drafting(guard, "held", **later):
        pass
    for path in ("/", "/products", "/products/style?id=BAG", "/parcels", "/handover"):
        said = words(client.get(path))
        assert "Run 2 , for 3 November 2025, failed" in said
        assert "Run 3 , for 3 November 2025, was held back" in said
    execute(chain, "DELETE FROM plan_runs WHERE run_id = 1")
    assert re.match("Run 3 .* held back .* No plan yet", words(client.get("/")))


def test_this_week_shows_the_budget_and_what_the_stores_carried_out(chain, workbench):
    execute(
        chain,
        f"""INSERT INTO inventory (product_id, store_id, date, on_hand, price)
            SELECT product_id, store_id, '{NEXT_WEEK}',
                   CASE WHEN store_id = 'D' THEN current_stock ELSE opening_stock END,
                   CASE WHEN store_id = 'D' THEN current_price ELSE price END
            FROM current_recommendations""",
    )
    run(RULES["free"], NEXT_WEEK, budget={"markdown": 9000, "max_price_changes": 900})
    reject(chain, "DRESS")
    override_price(chain, "KNIT", [], 31, ANN)
    rows, changes = view(chain, "follow_up"), view(chain, "price_changes")
    moves = rows.transfer_followed.dropna()
    assert 0 < moves.sum() < len(moves)
    stored = words(workbench.client().get("/"))
    assert re.search(f"All stores .* {moves.sum()} of {len(moves)} [0-9.]+% D ", stored)
    spend = ((changes.old_price - changes.new_price) * changes.units).sum()
    assert f"Markdown spend this week 9,000.00 {spend:,.2f}" in stored
    assert f"busiest store 900 {changes.store_id.value_counts().max()} " in stored
    assert len(query(chain, "SELECT * FROM follow_up_counts"))
    execute(chain, "DELETE FROM follow_up_counts")  # as in a plan from before they were stored
    assert words(workbench.client().get("/")) == stored


def test_every_link_leads_somewhere_and_hostile_names_stay_text(
    new_database, workbench, monkeypatch, tmp_path
):
    select_database(monkeypatch, engine := new_database())
    write_hostile_chain(tmp_path)
    load_folder(engine, tmp_path, Config().input)
    run(RULES["free"])
    client = workbench.signed_in("approver", NAMES[0])
    for button, path in (("Refuse", "/parcels"), ("Reject", "/products")):
        page = client.get(path)
        key = attribute(page, 'name="ticked"', "value")
        press(client, page, button, ticked=[key], reason=NAMES[2]).raise_for_status()

    pages, waiting = {}, ["/", "/products", "/parcels", "/handover", "/record"]
    while waiting:
        path = waiting.pop()
        page = pages[path] = client.get(path).raise_for_status()
        assert not re.search("<img|<script>", page.text), path
        for link in (page.url.join(each).raw_path.decode() for each in links(page)):
            is_new = link not in {*pages, *waiting}
            if is_new and re.fullmatch("/(products|parcels)[^&]*(&receiver=.*)?", link):
                waiting.append(link)
    said = defaultdict(str)
    for page in pages.values():
        said[page.url.path] += words(page)
    for text in (*STYLES.values(), *NAMES, "no/plan"):
        assert all(" ".join(text.split()) in said[p] for p in ("/products", "/products/style"))
    for store in STORES.values():
        assert all(store in said[path] for path in ("/parcels", "/products/style"))
    assert f"{NAMES[0]} rejected" in said["/record"]
    assert NAMES[2] in said["/parcels/parcel"]
    assert "season_end" in words(pages["/products?status=unplanned"])

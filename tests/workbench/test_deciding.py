"""Deciding on the plan through the pages' own forms, with no script."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from db.runs import drafting, sole_run
from flows.review import override_price
from tests.flows.review.chain import BOB, reject, routes, statuses, view
from tests.flows.review.test_verdicts import RECORD
from tests.planned_chain import execute, query
from tests.workbench.reading import buttons, forms, press, words

COAT = "/products/style?id=COAT"


def actions(engine):
    """Who did what, with a row for each click."""
    done = "SELECT DISTINCT action_number, actor, action, reason FROM review_actions ORDER BY 1"
    return [tuple(row[1:]) for row in query(engine, done).to_numpy()]


def test_ticked_styles_are_rejected_and_all_that_match_approved(chain, workbench):
    ann = workbench.signed_in("approver", "ann")
    page = press(ann, ann.get("/products"), "Reject", ticked=["COAT-S"], reason="Window")
    assert "Rejected COAT." in words(page)
    page = press(ann, ann.get("/products?q=kni"), "Approve", scope="all", reason="Fine")
    assert page.url.params["q"] == "kni"
    found = statuses(chain)
    assert [found[style] for style in ("COAT", "KNIT", "BAG")] == [
        {"rejected"},
        {"approved"},
        {"proposed"},
    ]

    press(ann, ann.get("/products"), "Approve", scope="all", reason="The rest")
    assert statuses(chain) == {style: {"approved"} for style in found} | {"COAT": {"rejected"}}
    assert actions(chain) == [
        ("ann", "reject", "Window"),
        ("ann", "approve", "Fine"),
        ("ann", "approve", "The rest"),
    ]
    assert "Took back: ann approved" in words(press(ann, ann.get("/record"), "Undo"))
    assert statuses(chain) == found
    record = words(ann.get("/record"))
    for said in ("ann took back decision 3", "Undone The rest", "ann rejected COAT Window"):
        assert said in record


def test_prices_and_transfers_are_judged_apart(chain, workbench):
    client = workbench.client()
    page = press(client, client.get(COAT), "Reject", part="transfers", reason="No van")
    assert "Planned again: COAT" in words(page)
    page = press(client, page, "Approve", part="prices", reason="Fine")
    assert "Prices approved Transfers rejected" in words(page)
    assert (statuses(chain)["COAT"], routes(chain, "COAT")) == ({"approved"}, set())


@pytest.mark.parametrize(
    ("path", "typed", "cause"),
    [
        ("/products", {"reason": "why"}, "Tick some styles"),
        ("/products", {"ticked": ["BAG"], "reason": " "}, "Give a reason"),
        ("/products", {"ticked": ["BAG"], "reason": 501 * "x"}, "Shorten the reason"),
        ("/products", {"ticked": ["HAT"], "reason": "why"}, 'no plan for product "HAT"'),
        ("/products", {"ticked": ["BAG"], "reason": "why", "seen": ""}, "which plan"),
        ("/parcels", {"reason": "why"}, "Tick some parcels"),
    ],
)
def test_an_incomplete_form_records_nothing(chain, workbench, path, typed, cause):
    client = workbench.client()
    page = press(client, client.get(path), "Refuse" if path == "/parcels" else "Reject", **typed)
    assert page.is_client_error
    assert cause in words(page)
    assert actions(chain) == []


def test_the_second_to_decide_is_told_and_keeps_reason_and_selection(chain, workbench):
    ann = workbench.signed_in("approver", "ann")
    page = ann.get("/products?status=undecided")
    reject(chain, "COAT", by=BOB)
    told = press(ann, page, "Approve", ticked=["COAT-S", "KNIT-S"], reason='a "long" one')
    assert told.status_code == 409
    assert f'Bob rejected COAT ("{BOB.reason}")' in words(told)
    everything = press(ann, page, "Approve", scope="all", reason="all")
    assert "Bob rejected COAT" in words(everything)
    assert len(actions(chain)) == 1

    assert "It reverses: Bob rejected COAT" in words(press(ann, told, "Approve"))
    assert actions(chain)[1] == ("ann", "approve", 'a "long" one')
    approved = {style for style, own in statuses(chain).items() if own == {"approved"}}
    assert approved == {"COAT", "KNIT"}


def test_a_mistake_in_the_form_does_not_pass_for_having_been_told(chain, workbench):
    client = workbench.client()
    page = client.get(COAT)
    reject(chain, "COAT", by=BOB)
    blank = press(client, page, "Approve")
    assert press(client, blank, "Approve", reason="Fine").status_code == 409


def test_a_form_sent_twice_counts_once(chain, workbench):
    client = workbench.client()
    page = client.get("/products")

    def send(_):
        return press(workbench.client(), page, "Reject", ticked=["BAG"], reason="No")

    with ThreadPoolExecutor(2) as pool:
        answers = sorted("counted once" in words(each) for each in pool.map(send, range(2)))
    assert (answers, len(actions(chain))) == ([False, True], 1)

    page = press(client, client.get(COAT), "Reject", reason="No")
    press(client, page, "Undo")
    assert "Nothing was undone" in words(press(client, page, "Undo"))
    assert statuses(chain)["BAG"] == {"rejected"}


def test_a_run_in_progress_is_told_and_its_plan_is_not_judged_unseen(chain, workbench):
    client = workbench.client()
    page = client.get("/products")
    with sole_run(chain) as guard, drafting(guard, "published", **RECORD):
        assert "Run 2 , for 27 October 2025, is in progress" in words(client.get("/"))
        waiting = press(client, page, "Approve", ticked=["BAG"], reason="Fine")
    assert waiting.status_code == 409
    assert "Run 1 is not the current plan" in words(press(client, waiting, "Approve"))
    assert actions(chain) == []


def test_a_price_shows_its_cost_first_and_one_below_cost_must_be_confirmed(chain, workbench):
    execute(chain, "UPDATE products SET unit_cost = 30")
    ann = workbench.signed_in("analyst", "ann")
    assert "with a point" in words(press(ann, ann.get(COAT), "Show its cost", price="4,5"))
    tried = press(ann, ann.get(COAT), "Show its cost", price="25", ticked=["D", "E"])
    expected = override_price(chain, "COAT", ["D", "E"], 25, BOB, dry_run=True)
    cost = expected.recommended_value - expected.value
    assert f"25.00 in 2 stores would cost {cost:,.2f}" in words(tried)

    edited = press(ann, tried, "Set this price", price="2", below_cost="true", reason="Clear")
    assert "had not been tried" in words(edited)
    assert "below_cost" not in forms(edited)[-1].fields
    unconfirmed = press(ann, tried, "Set this price", reason="Clear")
    assert "25.00 is below the unit cost of 30.00" in words(unconfirmed)
    assert (actions(chain), len(query(chain, "SELECT * FROM runs"))) == ([], 1)

    done = press(ann, unconfirmed, "Set this price", below_cost="true")
    assert f"ann set COAT to 25.00 in 2 stores costing {cost:,.2f} Clear" in words(done)
    rows = view(chain, "recommendations", "COAT").query("status == 'overridden'")
    assert (set(rows.store_id), set(rows.price)) == ({"D", "E"}, {25})


def test_a_price_that_was_tried_on_an_earlier_plan_must_be_tried_again(chain, workbench):
    client = workbench.client()
    tried = press(client, client.get(COAT), "Show its cost", price="45")
    override_price(chain, "COAT", ["A"], 50, BOB)
    told = press(client, tried, "Set this price", reason="Catalogue")
    assert "Bob set COAT to 50.00" in words(told)
    assert "Set this price" not in buttons(told)
    press(client, press(client, told, "Show its cost"), "Set this price")
    assert actions(chain)[1][1:] == ("override", "Catalogue")


@pytest.mark.parametrize("parcels", ["shared"])
def test_a_parcel_is_refused_and_then_accepted_again(chain, workbench):
    ann, bo = workbench.signed_in("approver", "ann"), workbench.signed_in("approver", "bo")
    before, earlier = routes(chain), bo.get("/parcels")
    route = min(before)
    page = ann.get("/parcels/parcel", params={"sender": route[0], "receiver": route[1]})
    assert "ann refused it" in words(press(ann, page, "Refuse", reason="No van"))
    assert routes(chain) == before - {route}

    told = press(bo, earlier, "Refuse", ticked=[" ".join(route)], reason="Van")
    assert f"ann rejected the parcel from {route[0]} to {route[1]}" in words(told)
    assert "ann : No van Refused" in words(bo.get("/parcels?show=refused"))
    assert words(press(bo, told, "Accept")).count("Accepted") == 2  # the message, and its badge
    assert routes(chain) == before


def test_each_role_is_offered_and_allowed_only_its_own_decisions(chain, workbench):
    viewer, analyst, approver = map(workbench.signed_in, ("viewer", "analyst", "approver"))
    parcel = "/parcels/parcel?sender={}&receiver={}".format(*min(routes(chain)))
    reject(chain, "BAG", by=BOB)
    for path, yes, no, ticked in (
        ("/products", "Approve", "Reject", "COAT-S"),
        (COAT, "Approve", "Reject", ""),
        ("/parcels", "Accept", "Refuse", " ".join(min(routes(chain)))),
        (parcel, "Accept", "Refuse", ""),
    ):
        assert buttons(viewer.get(path)) == {"Sign out"}
        assert buttons(analyst.get(path)) & {yes, no, "Undo"} == {no}
        page, typed = approver.get(path), {"ticked": [ticked], "reason": "why"}
        assert press(analyst, page, yes, **typed).status_code == 403
        assert press(viewer, page, no, **typed).status_code == 403
    page = approver.get("/record")
    assert press(analyst, page, "Undo").status_code == 403
    assert press(analyst, page, "Undo", seen="1-99").status_code == 403
    assert len(actions(chain)) == 1

    press(analyst, press(analyst, analyst.get(COAT), "Reject", reason="No"), "Undo")
    press(approver, approver.get("/record"), "Undo")
    assert set().union(*statuses(chain).values()) == {"proposed"}

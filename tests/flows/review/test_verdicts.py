"""Verdicts, on what was seen, and taking them back."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from core.errors import SellthroughError
from db import locks
from db.home import home
from db.runs import drafting, run_in_progress, sole_run
from flows.report import write_run_report
from flows.review import RunInProgress, Seen, Stale, judge_parcels, override_price, undo
from tests.flows.review.chain import (
    ANN,
    BOB,
    RULES,
    approve,
    reject,
    routes,
    run,
    sellthrough,
    statuses,
    view,
)
from tests.flows.weekly.test_sizes import broken_rules
from tests.planned_chain import AS_OF, execute, query, shrink_gains

EITHER_PARCELS = pytest.mark.parametrize("parcels", RULES)
RECORD = {"as_of": AS_OF, "policy": "heur1", "seed": 0, "settings": {}}


def seen_now(engine):
    with engine.connect() as connection:
        return Seen.now(connection)


def moves(engine, style=None):
    lines = view(engine, "transfers", style)
    return lines[["product_id", "from_store_id", "to_store_id", "units"]].to_numpy().tolist()


def test_a_bulk_approval_leaves_what_was_decided_and_a_name_reverses_it(chain):
    reject(chain, "COAT", by=BOB)
    override_price(chain, "KNIT", ["E"], 50, ANN)
    said = sellthrough("approve --all --reason fine")
    assert "Approved 13 products of run 2." in said
    assert "Left 4 as already decided: 4 rejected." in said
    found = statuses(chain)
    assert (found["COAT"], found["KNIT"]) == ({"rejected"}, {"overridden", "approved"})
    assert approve(chain).left == {"approved": 9, "overridden": 4, "rejected": 4}

    assert approve(chain, "COAT", undecided_only=True).products == 0
    assert approve(chain, "COAT").reversed == [f'Bob rejected COAT ("{BOB.reason}")']
    assert statuses(chain)["COAT"] == statuses(chain, "transfers")["COAT"] == {"approved"}


def test_a_category_or_department_is_approved_in_bulk(chain):
    execute(
        chain,
        """UPDATE products SET category = 'Warm' WHERE style_id IN ('COAT', 'KNIT');
           UPDATE products SET department = 'Extras' WHERE product_id = 'BAG'""",
    )
    reject(chain, "KNIT")
    sellthrough("approve --category Warm --department Extras --reason fine")
    found = {style: status for style, (status,) in statuses(chain).items()}
    assert found == {"COAT": "approved", "BAG": "approved", "KNIT": "rejected"} | dict.fromkeys(
        ("DRESS", "SKIRT"), "proposed"
    )


@EITHER_PARCELS
@pytest.mark.parametrize("style", ["COAT", "BAG"])
def test_refused_transfers_leave_prices_for_the_stock_where_it_stands(chain, parcels, style):
    before, others = view(chain, "recommendations", style), moves(chain, "KNIT")
    assert moves(chain, style)
    assert reject(chain, style, part="transfers").effects.replanned == [style]
    after = view(chain, "recommendations", style)
    assert (moves(chain, style), moves(chain, "KNIT")) == ([], others)
    assert after.opening_stock.equals(after.current_stock)
    assert set(after.status) == {"proposed"}
    assert after.price.tolist() != before.price.tolist()
    if parcels == "free":  # HEUR1 prices today's stock alike, whether or not it may move later
        run({"transfers": False}, what_if=True)
        unmoved = query(chain, "SELECT * FROM recommendations WHERE run_id = 3 ORDER BY 2, 3")
        assert unmoved[unmoved.product_id.str.startswith(style)].price.tolist() == list(after.price)


@EITHER_PARCELS
def test_refused_prices_leave_transfers_for_the_prices_held(chain, parcels):
    before, open_routes = moves(chain, "COAT"), routes(chain)
    reject(chain, "COAT", part="prices")
    stores = view(chain, "recommendations", "COAT")
    assert stores.price.equals(stores.current_price)
    assert set(stores.status) == {"rejected"}
    assert statuses(chain, "pick_list")["COAT"] == {"proposed"}
    assert moves(chain, "COAT") != before
    if parcels == "shared":
        assert routes(chain) <= open_routes
        assert broken_rules(chain, 2) == []

    assert approve(chain, "COAT").effects.lapsed == []
    assert moves(chain, "COAT") == before
    assert statuses(chain)["COAT"] == {"approved"}


def test_an_approval_lapses_when_the_other_part_changes_it(chain):
    approve(chain, "COAT", part="prices")
    assert statuses(chain, "transfers")["COAT"] == {"proposed"}
    assert "approved again: COAT." in sellthrough("reject --product COAT --transfers --reason no")
    assert statuses(chain)["COAT"] == {"proposed"}
    undo(chain, ANN)
    assert statuses(chain)["COAT"] == {"approved"}


def test_an_approval_does_not_cover_prices_that_it_brings_about_itself(chain):
    reject(chain, "COAT")
    assert approve(chain, "COAT", part="prices").effects.lapsed == ["COAT"]
    assert (statuses(chain)["COAT"], moves(chain, "COAT")) == ({"proposed"}, [])


def test_an_override_keeps_a_refusal_of_transfers_and_replaces_a_whole_rejection(chain):
    reject(chain, "COAT", part="transfers")
    reject(chain, "KNIT", by=BOB)
    override_price(chain, "COAT", ["E"], 50, ANN)
    done = override_price(chain, "KNIT", ["E"], 50, ANN)
    assert moves(chain, "COAT") == []
    assert statuses(chain, "pick_list")["KNIT"] == {"proposed"}
    assert any("Bob rejected KNIT" in caution for caution in done.cautions)


@EITHER_PARCELS
def test_a_refused_parcel_stays_home_and_can_be_accepted_again(chain):
    route, before = min(routes(chain, "BAG")), moves(chain)
    inside = {line[0].split("-")[0] for line in before if tuple(line[1:3]) == route}
    done = judge_parcels(chain, "reject", [route], ANN)
    assert set(done.effects.replanned) == inside
    assert moves(chain) == [line for line in before if tuple(line[1:3]) != route]
    stores = view(chain, "recommendations", "BAG").set_index("store_id")
    sent = view(chain, "transfers", "BAG").query(f"from_store_id == '{route[0]}'").units.sum()
    assert stores.opening_stock[route[0]] == stores.current_stock[route[0]] - sent

    sellthrough(f"approve --parcel {' '.join(route)} --reason fine")
    assert moves(chain) == before
    approved = view(chain, "pick_list").query("status == 'approved'")
    assert set(zip(approved.from_store_id, approved.to_store_id, strict=True)) == {route}
    with pytest.raises(SellthroughError, match='no parcel from "A" to "Z"'):
        judge_parcels(chain, "reject", [("A", "Z")], ANN)


@pytest.mark.parametrize("parcels", ["shared"])
def test_parcels_left_with_a_loss_are_refused_together(chain):
    route = min(routes(chain, "COAT") & routes(chain, "KNIT"))
    where = f"(from_store_id, to_store_id) = {route} AND product_id <> 'COAT-S'"
    shrink_gains(chain, where)
    assert " to ".join(route) in sellthrough("reject --product COAT --reason no")
    sellthrough("reject --losing-parcels --reason no")
    assert route not in routes(chain)
    assert query(chain, "SELECT * FROM current_shipments").expected_gain.min() > 0


def test_the_second_to_decide_on_a_style_is_told_and_other_styles_do_not_matter(chain):
    seen = seen_now(chain)
    reject(chain, "COAT", by=BOB, seen=seen)
    override_price(chain, "KNIT", [], 45, BOB, seen=seen)
    logged = len(query(chain, "SELECT * FROM review_actions"))
    with pytest.raises(Stale, match=r"Bob rejected COAT \(.it's 50%"):
        approve(chain, "BAG", "COAT", seen=seen)
    with pytest.raises(Stale, match=r"Bob set KNIT to 45\.00"):
        approve(chain, seen=Seen(1))
    with pytest.raises(Stale, match="Bob rejected COAT"):
        override_price(chain, "COAT", [], 45, ANN, seen=seen)
    with pytest.raises(Stale, match=r"Bob set KNIT to 45\.00.* Nothing was undone"):
        undo(chain, ANN, seen=seen)
    assert len(query(chain, "SELECT * FROM review_actions")) == logged
    assert approve(chain, "BAG", seen=seen).products == 1
    with pytest.raises(Stale, match="Bob rejected COAT"):
        approve(chain, "COAT", by=BOB, seen=seen)
    assert approve(chain, "COAT", by=BOB, seen=seen_now(chain)).products == 4


def test_a_verdict_given_during_a_run_does_not_land_on_its_plan(chain, monkeypatch):
    waiting, take = threading.Event(), locks.take
    with ThreadPoolExecutor(1) as pool:
        with sole_run(chain) as guard, drafting(guard, "published", **RECORD):
            with chain.connect() as connection:
                assert run_in_progress(connection).run_id == 2
            with pytest.raises(RunInProgress, match="Run 2, for 2025-10-27, is in progress"):
                approve(chain, wait=False)
            monkeypatch.setattr(locks, "take", lambda *lock: (waiting.set(), take(*lock)))
            verdict = pool.submit(approve, chain)
            assert waiting.wait(60)
        with pytest.raises(Stale, match="Run 1 is not the current plan: run 2"):
            verdict.result()
    with pytest.raises(Stale, match="Run 1 is not"):
        sellthrough("approve --all --run 1 --reason fine")
    assert query(chain, "SELECT * FROM review_actions").empty


def test_a_plan_that_was_restored_from_a_faster_clock_can_be_judged(chain):
    execute(chain, "UPDATE plan_runs SET finished_at = now() + interval '1 day'")
    assert "Approved 17 products of run 1." in sellthrough("approve --all --reason fine")


def test_undos_walk_back_whole_actions_and_the_record_keeps_both(chain):
    def plan():
        return [view(chain, name) for name in ("schedule", "transfers", "products")]

    plans = []
    for act in (
        lambda: approve(chain),
        lambda: override_price(chain, "COAT", [], 30, BOB),
        lambda: reject(chain, "COAT", "BAG", part="transfers"),
    ):
        plans.append(plan())
        act()
    for words in ("Ann rejected the transfers of 5", "Bob set COAT to 30.00", "Ann approved 17"):
        assert f"Took back: {words}" in sellthrough("undo")
        assert all(now.equals(was) for now, was in zip(plan(), plans.pop(), strict=True))
    with pytest.raises(SellthroughError, match="nothing to undo"):
        undo(chain, ANN)
    record = (
        "SELECT DISTINCT action_number, action, coalesce(undoes, 0), undone FROM review_actions"
    )
    assert query(chain, f"{record} ORDER BY 1").to_numpy().tolist() == [
        [1, "approve", 0, True],
        [2, "override", 0, True],
        [3, "reject", 0, True],
        [4, "undo", 3, False],
        [5, "undo", 2, False],
        [6, "undo", 1, False],
    ]


def test_a_report_says_when_a_review_has_overtaken_it(chain):
    report = write_run_report(chain, 1)
    override_price(chain, "COAT", [], 30, ANN, dry_run=True)
    assert "out of date" not in report.read_text(encoding="utf-8")
    reject(chain, "COAT")
    reject(chain, "KNIT")
    assert report.read_text(encoding="utf-8").count("This report is out of date") == 1
    assert str(home() / "reports" / "run-1.html") in sellthrough("approve --all --reason fine")
    assert "out of date" not in report.read_text(encoding="utf-8")

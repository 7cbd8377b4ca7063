"""What a second run of a week keeps of the first one's review, and says of its settings."""

import pytest

from db.retention import prune_runs
from flows.review import judge_parcels, override_price, undo
from flows.weekly.changed_settings import changed_settings
from tests.flows.review.chain import ANN, BOB, RULES, approve, reject, routes, run, statuses, view
from tests.planned_chain import execute, query, schedule


def test_the_same_week_keeps_its_decisions_and_a_what_if_plans_under_them(chain):
    route = min(routes(chain, "BAG"))
    judge_parcels(chain, "reject", [route], ANN)
    reject(chain, "COAT")
    reject(chain, "DRESS", part="transfers")
    last = override_price(chain, "KNIT", ["D", "E"], 45, ANN).run_id
    approve(chain)
    before = [view(chain, name) for name in ("schedule", "transfers")]
    logged = query(chain, "SELECT * FROM review_actions ORDER BY action_id")

    run(RULES["free"], what_if=True)
    assert schedule(chain, last + 1).equals(schedule(chain, last))
    check = run(RULES["free"])["decisions_carried"]
    assert check.warning
    assert check.detail == (
        f"Carried over from run {last}: 2 rejections (COAT, DRESS's transfers); 1 override (KNIT); "
        f"4 approvals (BAG, DRESS, KNIT, SKIRT); 1 refused parcel ({' to '.join(route)})."
    )
    assert view(chain, "schedule").equals(before[0])
    assert view(chain, "transfers").equals(before[1])
    prune_runs(chain, keep=1)
    assert view(chain, "schedule").equals(before[0])
    assert query(chain, "SELECT * FROM review_actions ORDER BY action_id").equals(logged)


def test_an_approval_lapses_with_a_change_and_a_rejection_covers_a_new_size(chain):
    reject(chain, "COAT")
    approve(chain)
    execute(
        chain,
        """UPDATE inventory SET on_hand = on_hand + 9 WHERE product_id = 'KNIT-M';
           INSERT INTO products (product_id, style_id, size, list_price, season_start, season_end)
           SELECT 'COAT-XS', 'COAT', 'XS', 60, season_start, season_end FROM products LIMIT 1;
           INSERT INTO inventory (product_id, store_id, date, on_hand, price)
           SELECT 'COAT-XS', store_id, date, 9, 60 FROM inventory WHERE product_id = 'COAT-M'""",
    )
    detail = run(RULES["free"])["decisions_carried"].detail
    assert "KNIT" in detail.partition("No longer approved")[2]
    found = statuses(chain)
    assert (found["COAT"], found["KNIT"]) == ({"rejected"}, {"proposed"})
    assert "COAT-XS" in set(view(chain, "recommendations").product_id)


def test_a_decision_that_cannot_apply_is_named_and_applies_again_when_it_can(chain):
    reject(chain, "BAG", by=BOB)
    override_price(chain, "COAT", ["D", "E"], 45, ANN)
    execute(
        chain,
        """UPDATE products SET season_end = NULL WHERE product_id = 'BAG';
           DELETE FROM sales WHERE store_id = 'E' AND product_id LIKE 'COAT%';
           DELETE FROM inventory WHERE store_id = 'E' AND product_id LIKE 'COAT%'""",
    )
    void = run(RULES["free"])["decisions_carried"].detail.partition("Cannot apply")[2]
    assert "Bob rejected BAG" in void
    assert "the override of COAT in E" in void
    execute(chain, "UPDATE products SET season_end = (SELECT max(season_end) FROM products)")
    run(RULES["free"])
    assert statuses(chain)["BAG"] == {"rejected"}


@pytest.mark.parametrize("parcels", ["shared"])
def test_parcels_are_chosen_without_what_was_refused_and_an_undo_reaches_back(chain):
    reject(chain, "COAT")
    reject(chain, "KNIT", part="transfers")
    run(RULES["shared"])
    assert not {"COAT", "KNIT"} & set(view(chain, "transfers")["style"])
    parcels = query(chain, "SELECT * FROM current_shipments")
    assert parcels.expected_gain.min() > 0
    charged = query(chain, "SELECT sum(parcel_share) AS cost FROM shipments WHERE run_id = 3")
    assert charged.cost.item() == pytest.approx(12 * len(parcels))

    travelling = routes(chain)
    assert undo(chain, ANN).effects.replanned == ["KNIT"]
    assert set() < routes(chain, "KNIT") <= travelling
    undo(chain, ANN)
    assert statuses(chain)["COAT"] == {"proposed"}
    assert query(chain, "SELECT * FROM review_actions WHERE action = 'reject'").undone.all()


def test_a_run_without_its_rules_says_so(chain):
    check = run({})["settings_unchanged"]
    assert check.warning
    assert check.detail == (
        "The settings differ from run 1's: rules.transfer_cost was 1, and is now not set. "
        "This run has only the defaults. Was --config forgotten?"
    )
    assert not run({"markdown_only": True}, checks={"min_products": 9})[
        "settings_unchanged"
    ].warning


def test_settings_are_compared_key_by_key():
    before = {"rules": {"max_markdowns": 2, "category": {"Wool coats": {"floor_price": 9.5}}}}
    after = {"policy": "lookahead", "rules": {"product": {"A1": {"max_markdowns": None}}}}
    assert changed_settings(before, after) == [
        'policy was "heur1", and is now "lookahead"',
        'rules.category."Wool coats".floor_price was 9.5, and is now not set',
        "rules.max_markdowns was 2, and is now not set",
        "rules.product.A1.max_markdowns was not set, and is now false",
    ]
    assert changed_settings({}, {"rules": {"discounts": [10.0 * n for n in range(8)]}}) == []

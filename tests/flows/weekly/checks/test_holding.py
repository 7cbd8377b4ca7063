"""A whole chain's run on damaged data, and on sound data that only looks unusual."""

from datetime import timedelta

import pytest

from db.retention import prune_runs
from flows.review import Signature, override_price
from flows.weekly.checks import CHECKS
from flows.weekly.publication import PlanHeld
from tests.planned_chain import AS_OF, execute, query, run, schedule

LAST_WEEK = f"date = '{AS_OF - timedelta(weeks=1)}'"
CURRENT = "SELECT * FROM current_schedule ORDER BY 2, 3, 4"
# Run 1 is made to have foreseen no cut, and the stock then grows fourfold.
OVERSTOCK_UNFORESEEN = f"""
UPDATE store_plans SET prices = array_fill(current_price, ARRAY[cardinality(prices)]);
UPDATE inventory SET on_hand = 4 * on_hand WHERE date = '{AS_OF}'
"""


def remarks(summary):
    return {c.name: c.passed for c in summary.checks if c.warning or not c.passed}


def test_an_ordinary_first_run_passes_every_check(planned):
    checks = query(planned, "SELECT * FROM run_checks")
    assert list(checks.columns[:4]) == ["run_id", "name", "passed", "detail"]
    assert set(checks[checks.passed & ~checks.warning].name) == {
        *CHECKS,
        "settings_unchanged",
        "decisions_carried",
    }
    assert query(planned, "SELECT forced FROM runs").forced.tolist() == [False]


def test_a_plan_without_most_stores_is_held_can_be_looked_at_and_can_be_forced(
    planned, cli, tmp_path
):
    before = query(planned, CURRENT)
    execute(planned, f"DELETE FROM sales WHERE {LAST_WEEK} AND store_id >= 'S003'")
    (config := tmp_path / "quick.toml").write_text("appraise = false")
    done = cli("run", "--as-of", AS_OF, "--config", config, check=False)
    assert done.returncode == 1
    assert done.stdout.startswith("Held back run 2")
    assert "FAILED   stores_reported" in done.stdout
    for said in ("Run 1, as of 2025-10-27, is still the current plan", "S003", "S005", "--force"):
        assert said in done.stderr
    assert query(planned, CURRENT).equals(before)
    assert len(schedule(planned, 2)) == len(before)
    assert "2025-10-27, held." in cli("compare", 1, 2).stdout
    assert "Run 2, for 2025-10-27, was held back" in cli("handover", tmp_path).stdout

    assert remarks(run(force=True)) == {"stores_reported": False}
    override_price(planned, "AW-001", ["S001"], 9, Signature("analyst", "a test"))
    runs = query(planned, "SELECT status, forced, is_current FROM runs ORDER BY run_id")
    assert runs.to_numpy().tolist() == [
        ["published", False, False],
        ["held", False, False],
        ["published", True, False],
        ["published", True, True],
    ]
    assert set(query(planned, "SELECT run_id FROM run_checks WHERE NOT passed").run_id) == {2, 3, 4}
    assert prune_runs(planned, keep=1) == 2


def test_one_late_store_is_named_and_the_plan_is_published_without_force(planned):
    execute(planned, f"DELETE FROM sales WHERE {LAST_WEEK} AND store_id = 'S004'")
    summary = run(force=True)
    assert (summary.headlines.status, summary.headlines.forced) == ("published", False)
    assert remarks(summary) == {"stores_reported": True}
    assert "S004" in summary.checks[1].detail

    counts = f"SELECT * FROM inventory WHERE store_id = 'S004' AND date = '{AS_OF}'"
    stock = query(planned, counts).set_index("product_id").on_hand
    assert stock["AW-001"] == 0
    for product in ("AW-001", stock.idxmax()):
        override_price(planned, product, ["S004"], 9, Signature("analyst", "it has phoned in"))
    changes = query(planned, "SELECT * FROM current_price_changes WHERE store_id = 'S004'")
    assert changes[["product_id", "new_price"]].to_numpy().tolist() == [[stock.idxmax(), 9]]


DAMAGE = {
    "products_reported": f"DELETE FROM sales WHERE {LAST_WEEK} AND product_id >= 'AW-003'",
    "stock_accounted_for": "UPDATE products SET season_end = NULL WHERE product_id > 'AW-001'",
    "prices_plausible": f"UPDATE inventory SET price = 100 * price WHERE date = '{AS_OF}';"
    f"UPDATE sales SET price = 100 * price WHERE {LAST_WEEK}",
    "price_moves": OVERSTOCK_UNFORESEEN,
}


@pytest.mark.parametrize("check", DAMAGE)
def test_damaged_data_is_held_by_the_check_for_it(planned, check):
    execute(planned, DAMAGE[check])
    with pytest.raises(PlanHeld, match=check) as held:
        run()
    assert held.value.summary.report.exists()
    assert query(planned, "SELECT run_id FROM runs WHERE is_current").run_id.item() == 1


def test_a_what_if_is_told_of_a_failed_check_and_is_not_an_error(planned):
    summary = run(AS_OF + timedelta(weeks=3), what_if=True)
    assert summary.headlines.status == "what-if"
    assert remarks(summary)["sales_up_to_date"] is False


def test_the_first_clearance_week_passes_though_most_prices_are_cut(planned):
    execute(planned, "DELETE FROM plan_runs; UPDATE inventory SET on_hand = 12 * on_hand")
    execute(planned, "UPDATE sales SET on_hand = 12 * on_hand")
    rules = {"no_touch_dates": [AS_OF - timedelta(weeks=1)]}
    assert run(AS_OF - timedelta(weeks=1), rules=rules).headlines.price_changes == 0
    sale = run(rules=rules)
    assert sale.headlines.price_changes > sale.headlines.pairs / 2
    assert remarks(sale) == {}


def test_a_sale_brought_on_by_an_earlier_season_end_passes_with_a_warning(planned):
    execute(planned, OVERSTOCK_UNFORESEEN)
    execute(planned, "UPDATE products SET season_end = season_end - 21")
    assert remarks(run())["price_moves"] is True


def test_a_target_out_of_reach_is_planned_with_a_warning_and_can_be_overridden(planned):
    rules = {"sell_through_target": 0.95, "discounts": [0, 10]}
    summary = run(rules={"price_zone": "chain", "product": {"AW-004": rules}})
    [check] = (check for check in summary.checks if check.name == "targets_met")
    assert (check.passed, check.warning) == (True, True)
    assert "out of reach for 1 product" in check.detail
    assert "AW-004 (" in check.detail
    override_price(planned, "AW-004", ["S001"], 9, Signature("analyst", "a test"))
    [notes] = query(planned, "SELECT notes FROM current_products WHERE product_id = 'AW-004'").notes
    assert "target is out of reach, with a shortfall of" in notes


def test_a_sale_brought_on_by_new_rules_passes_with_a_warning(planned):
    execute(planned, OVERSTOCK_UNFORESEEN)
    assert remarks(run(rules={"discounts": [0, 20, 30, 50]}))["price_moves"] is True

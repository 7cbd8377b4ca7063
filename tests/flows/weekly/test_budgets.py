"""Budgets through whole runs, measured as users would: in SQL, on the published views."""

import pytest

from core.errors import SellthroughError
from db.budgets import read_budgets
from flows.config import Config, parse_config
from flows.ingest.load import load_folder
from flows.review import Signature, override_price, record_verdict, undo
from flows.weekly.checks.budgets import budgets_kept
from flows.weekly.checks.finding import Outcome
from tests.flows.weekly.test_sizes import RULES, write_chain
from tests.planned_chain import execute, query, run, schedule, select_database

SIGNED = Signature("analyst", "a test")
SPEND = """SELECT coalesce(sum((old_price - new_price) * units), 0)
           FROM current_price_changes JOIN products USING (product_id)"""
SEASON = "SELECT sum((previous_price - price) * opening_stock) FROM current_schedule"
CHANGES = "SELECT count(*) FROM current_price_changes GROUP BY store_id ORDER BY 1 DESC"
SELL_THROUGH = "SELECT 1 - sum(leftover_units) / sum(supply_units) FROM current_summary"


def figure(engine, statement):
    return float(query(engine, statement).iloc[0, 0])


def check(summary):
    return next(each for each in summary.checks if each.name == "budgets_kept")


def test_a_budget_that_does_not_bind_leaves_the_plan_as_it_was(planned):
    spend = figure(planned, SPEND)
    summary = run(budget={"markdown": spend, "season_markdown": 1e9, "sell_through": 0.01})
    assert schedule(planned, 2).equals(schedule(planned, 1))
    assert [(each.met, each.cost) for each in summary.budgets] == [(True, 0)] * 3
    assert check(summary).passed


def test_a_weekly_budget_is_kept_through_the_run_and_its_review(planned):
    limit = round(figure(planned, SPEND) / 4)
    summary = run(budget={"markdown": limit, "max_price_changes": 2}, appraise=True)
    spend = figure(planned, SPEND)
    assert 0.8 * limit < spend <= limit
    assert figure(planned, CHANGES) <= 2
    rows = query(planned, "SELECT * FROM current_budgets").set_index("name")
    assert rows.used.tolist() == [spend, figure(planned, CHANGES)]
    assert rows.unbudgeted["markdown"] == pytest.approx(4 * limit, abs=2)
    assert rows.shadow_price["markdown"] > 0 < rows.cost["markdown"]
    assert rows.dual_gap_pct.max() < 0.5
    curve = query(planned, "SELECT * FROM current_budget_curve ORDER BY markdown_spend")
    assert curve.markdown_spend.iloc[0] == 0
    assert curve.expected_net_revenue.is_monotonic_increasing
    assert "Net revenue against spend" in summary.report.read_text()
    products = query(planned, "SELECT * FROM current_products WHERE planned")
    assert (products.hold_revenue <= products.expected_net_revenue).all()
    assert (products.expected_net_revenue <= products.upper_bound).all()

    # An override leaves the style's other stores as the budget had them, and warns.
    held = "SELECT * FROM current_recommendations WHERE reason LIKE '%Held back by the budget%'"
    rows = query(planned, f"{held} ORDER BY count(*) OVER (PARTITION BY product_id) DESC, 2, 3")
    product, store = rows.product_id[0], rows.store_id[0]
    others = f"""SELECT store_id, price FROM current_recommendations
                 WHERE product_id = '{product}' AND store_id <> '{store}' ORDER BY 1"""
    before = query(planned, others)
    done = override_price(planned, product, [store], 1.0, SIGNED)
    assert query(planned, others).equals(before)
    assert f"{figure(planned, SPEND):,.2f}, over a budget of" in done.effects.over_budget[0]
    assert undo(planned, SIGNED).effects.over_budget == []
    assert figure(planned, SPEND) == spend


def test_a_categorys_budget_leaves_the_other_categories_alone_in_a_what_if(planned):
    top = "SELECT category FROM current_summary ORDER BY markdown_spend DESC"
    category = query(planned, top).category[0]
    run(budget={"category": {category: {"markdown": 0}}}, what_if=True)
    inside = query(planned, "SELECT product_id FROM products WHERE category = :c", c=category)
    first, second = schedule(planned, 1), schedule(planned, 2)
    covered = first.product_id.isin(inside.product_id)
    assert second[~covered].equals(first[~covered])
    now = second[covered & second.is_decision]
    assert (now.price == now.previous_price).all()
    assert query(planned, "SELECT * FROM current_budgets").empty


def test_a_carried_override_that_breaks_the_budget_is_published_with_a_warning(planned):
    override_price(planned, "AW-001", [], 1.0, SIGNED)
    summary = run(budget={"markdown": 10})
    changed = query(planned, "SELECT DISTINCT product_id FROM current_price_changes")
    assert changed.product_id.tolist() == ["AW-001"]
    assert summary.headlines.status == "published"
    assert check(summary).warning
    assert "over a budget of 10.00" in check(summary).detail

    # The same excess with no such cause holds a plan back.
    execute(planned, "UPDATE budget_limits SET out_of_reach = false")
    with planned.connect() as connection:
        stored = read_budgets(connection, summary.headlines.run_id)
    assert budgets_kept(stored).outcome is Outcome.FAILED


def test_a_target_that_breaks_a_slack_budget_gives_way_to_it(planned):
    season, sold = figure(planned, SEASON), figure(planned, SELL_THROUGH)
    category = query(planned, "SELECT min(category) AS c FROM current_summary").c[0]
    limits = {"season_markdown": round(season + 50), "category": {category: {"sell_through": 1}}}
    summary = run(budget=limits)
    assert figure(planned, SEASON) <= limits["season_markdown"]
    assert figure(planned, f"{SELL_THROUGH} WHERE category = '{category}'") > sold
    assert check(summary).warning
    assert "short of a target of 100.00%" in check(summary).detail
    losing = "SELECT notes FROM current_products WHERE expected_net_revenue < hold_revenue"
    assert query(planned, losing).notes.str.contains("because of the budget's sell-through").all()


@pytest.mark.parametrize(
    ("budget", "said"),
    [
        ({"category": {"Coatz": {"markdown": 1}}}, 'budget.category: there is no category "Coatz"'),
        ({"same_discount": {"g": ["AW-001", "AW-01"]}}, 'there is no product "AW-01"'),
    ],
)
def test_a_budget_for_something_unknown_is_refused(planned, budget, said):
    with pytest.raises(SellthroughError, match=said):
        run(budget=budget)


@pytest.mark.parametrize(
    ("budget", "said"),
    [
        ({"sell_through": 85}, "write 0.85"),
        ({"markdown": -1}, "budget.markdown is -1"),
        ({"markdown": True}, "Give it a number"),
        ({"same_discount": {"g": ["A", "A"]}}, "at least two styles"),
        ({"same_discount": {"g": ["A", "B"], "h": ["B", "C"]}}, '"B" is in two groups'),
    ],
)
def test_a_budget_that_makes_no_sense_is_refused(budget, said):
    with pytest.raises(SellthroughError, match=said):
        parse_config({"budget": budget}, "test")


ZONED = RULES | {"price_zone": "region", "warehouses": ["E"]}


@pytest.fixture(scope="module")
def sized_template(new_database, prefect_server, tmp_path_factory):
    """Sizes and parcels, with a zone, and a web shop that sells a warehouse's stock."""
    engine, folder = new_database(), tmp_path_factory.mktemp("sized")
    write_chain(folder)
    load_folder(engine, folder, Config().input)
    execute(
        engine,
        """UPDATE stores SET region = 'North' WHERE store_id IN ('C', 'D');
           UPDATE stores SET fulfilled_from = 'E' WHERE store_id = 'B';
           DELETE FROM inventory WHERE store_id = 'B'""",
    )
    with pytest.MonkeyPatch.context() as patch:
        select_database(patch, engine)
        run(rules=ZONED, force=True)
    return engine


@pytest.fixture
def sized(sized_template, new_database, monkeypatch):
    select_database(monkeypatch, engine := new_database(sized_template))
    return engine


def test_sizes_parcels_zones_and_a_web_shop_keep_all_the_budgets_at_once(sized):
    now, changes, season = (figure(sized, each) for each in (SPEND, CHANGES, SEASON))
    limits = {
        "markdown": now // 2,
        "max_price_changes": changes - 4,
        "season_markdown": season // 2,
    }
    summary = run(rules=ZONED, budget=limits, force=True)
    used = [figure(sized, each) for each in (SPEND, CHANGES, SEASON)]
    assert all(0 < use <= limit for use, limit in zip(used, limits.values(), strict=True))
    assert [float(each.used) for each in summary.budgets] == pytest.approx(used, abs=0.05)
    paid = figure(sized, "SELECT sum(parcel_share) FROM shipments WHERE run_id = 2")
    assert paid == pytest.approx(12 * figure(sized, "SELECT count(*) FROM current_shipments"))

    prices = "SELECT product_id, store_id, price FROM current_recommendations ORDER BY 1, 2"
    before = query(sized, prices)
    record_verdict(sized, "reject", ["COAT"], [], SIGNED, part="transfers")
    assert query(sized, prices).equals(before)


def test_a_target_is_met_by_sized_styles_and_a_group_shares_its_discount(sized):
    target = round(figure(sized, SELL_THROUGH) + 0.02, 3)
    budget = {"sell_through": target, "same_discount": {"Suit": ["COAT", "SKIRT-M"]}}
    assert not check(run(rules=ZONED, budget=budget, force=True)).warning
    assert target <= figure(sized, SELL_THROUGH) < target + 0.01
    suits = """SELECT count(DISTINCT price) AS prices, min(price) AS lowest
               FROM current_recommendations WHERE style_id IN ('COAT', 'SKIRT') GROUP BY store_id"""
    assert (query(sized, suits).prices == 1).all()
    assert query(sized, suits).lowest.min() < 60

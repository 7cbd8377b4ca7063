from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from alembic import command
from scipy.stats import poisson
from typer.testing import CliRunner

from core.errors import SellthroughError
from core.model.problem import Problem
from db.categories import by_category
from db.plans import products_with_problems, read_problems
from db.reports import changes_by_store, parcels
from db.schema import alembic_config, upgrade
from db.summary import headlines
from flows.review import Signature, override_price, record_verdict
from sellthrough.cli import build_app
from sellthrough.cli.run import print_summary
from tests.db.summary_sums import assert_the_summary_adds_up
from tests.planned_chain import AS_OF, execute, query, run

SIGNED = Signature("analyst", "a test")


def test_the_summary_adds_up_through_an_override_and_a_rejection(planned):
    assert_the_summary_adds_up(planned)
    for product in ("AW-001", "AW-002"):
        override_price(planned, product, [], 19.99, SIGNED)
    before = assert_the_summary_adds_up(planned)
    record_verdict(planned, "reject", ["AW-002"], [], SIGNED)
    after = assert_the_summary_adds_up(planned)
    assert after.rejected_markdown_spend.sum() > 0
    assert list(after.markdown_spend + after.rejected_markdown_spend) == pytest.approx(
        list(before.markdown_spend)
    )


def test_the_counts_of_work_are_what_the_stores_are_told(planned):
    first, second, *_ = query(
        planned, "SELECT DISTINCT product_id FROM current_transfers"
    ).product_id
    record_verdict(planned, "reject", [first], [], SIGNED)
    record_verdict(planned, "reject", [second], [], SIGNED, part="prices")
    run_id = query(planned, "SELECT run_id FROM runs WHERE is_current").run_id.item()
    changes = len(query(planned, "SELECT 1 FROM current_price_changes"))
    moved = query(planned, "SELECT units FROM current_pick_list").units.sum()
    with planned.connect() as connection:
        work, stores = headlines(connection, run_id), changes_by_store(connection, run_id)
        listed = pd.DataFrame(parcels(connection, run_id))
    assert (work.price_changes, work.units_moved) == (changes, moved)
    assert sum(store.changes for store in stores) == changes
    in_view = query(planned, "SELECT * FROM current_shipments ORDER BY expected_gain DESC, 1, 2")
    shared = list(in_view.columns[:7])
    assert listed[shared].to_numpy().tolist() == in_view[shared].to_numpy().tolist()
    assert work.parcels == len(in_view)


def test_holding_leaves_what_poisson_demand_does_not_buy(planned):
    with planned.connect() as connection:
        stored = read_problems(connection, 1, products_with_problems(connection, 1))
    left = 0
    for problem in (Problem.model_validate_json(each.problem_json) for each in stored):
        for store, shoppers, scales in zip(
            problem.stores, problem.shoppers(), problem.scales(), strict=True
        ):
            mean = shoppers @ np.exp(-((store.price / scales) ** store.shape))
            left += poisson.cdf(np.arange(store.stock), mean).sum()
    found = query(planned, "SELECT sum(hold_leftover_units) FROM current_summary").iloc[0, 0]
    assert found == pytest.approx(left, abs=0.05)


def test_the_migration_works_out_the_totals_that_a_run_stores(planned):
    statements = [
        "SELECT * FROM current_summary ORDER BY category",
        "SELECT store_prices, price_changes, shipments, units_moved, mix_prices[1], mix_units[1] "
        "FROM product_plans ORDER BY product_id",
    ]
    stored = [query(planned, statement) for statement in statements]
    with planned.begin() as connection:
        command.downgrade(alembic_config(connection), "0008")
    upgrade(planned)
    for statement, before in zip(statements, stored, strict=True):
        after = query(planned, statement).filter(regex="^(?!last_season|category|department)")
        assert after.to_numpy(float) == pytest.approx(
            before[after.columns].to_numpy(float), abs=0.05
        )


def test_last_season_is_the_same_weeks_before_the_end_of_the_season_nearest_a_year_ago(planned):
    weeks = query(planned, "SELECT DISTINCT review_date FROM current_schedule").size
    expected = query(
        planned,
        f"""SELECT category, sum(takings + leftover * salvage_value) AS revenue,
                   sum(leftover) AS leftover, sum(leftover + units) AS stock
            FROM products p, LATERAL (
                SELECT sum(revenue) AS takings, sum(units) AS units FROM weekly_sales w
                WHERE w.product_id = p.product_id
                  AND week_start > season_end - {7 * weeks}) AS sold,
            LATERAL (SELECT sum(on_hand) AS leftover FROM inventory i
                     WHERE i.product_id = p.product_id AND date = season_end + 1) AS counted
            WHERE product_id LIKE 'SP-%' GROUP BY 1 ORDER BY 1""",
    ).set_index("category")
    found = query(planned, "SELECT * FROM current_summary").set_index("category")
    found = found.loc[expected.index]
    assert len(found) == 3
    assert list(found.last_season_net_revenue) == pytest.approx(list(expected.revenue), abs=0.02)
    assert list(found.last_season_leftover_units) == list(expected.leftover)
    assert list(found.last_season_stock_units) == list(expected.stock)


def test_departments_have_subtotals_and_rules_and_nothing_missing_is_hidden(planned, capsys):
    execute(
        planned,
        """UPDATE products SET department = CASE WHEN product_id <= 'AW-002' THEN 'Womens'
                                                 WHEN product_id > 'AW-003' THEN 'Mens' END;
           UPDATE products SET category = NULL, unit_cost = NULL WHERE product_id = 'AW-003'""",
    )
    with pytest.raises(SellthroughError, match='no department "Women"'):
        run(rules={"department": {"Women": {}}})
    done = run(rules={"department": {"Womens": {"max_markdowns": 0}}})
    with planned.connect() as connection:
        rows = by_category(connection, done.headlines.run_id)
    assert [row.name for row in rows] == [
        "All",
        *("Mens", "Dresses", "Shirts", "Trousers"),
        *("Womens", "Dresses", "Knitwear"),
        *("No department", "No category"),
    ]
    total, mens, womens, neither = (row for row in rows if row.level != "category")
    assert total.plan.net_revenue == done.headlines.value
    assert mens.plan.margin == sum(row.plan.margin for row in rows[2:5])
    assert (total.plan.margin, neither.plan.margin, total.styles_without_cost) == (None, None, 1)
    assert womens.plan.season_markdown_spend == 0 < mens.plan.season_markdown_spend
    assert (total.last_season, womens.last_season) == (None, None)
    assert mens.plan.stock_units == mens.hold.stock_units

    print_summary(done)
    said = capsys.readouterr().out
    assert "unit cost is missing, as it is for 1 of 6 products" in said
    assert said.index("Womens, all") < said.index("Details:") < said.index("Price changes")


def test_compare_sets_categories_and_rules_side_by_side_and_says_if_the_weeks_differ(planned):
    def compare(*runs):
        return CliRunner().invoke(build_app(), ["compare", *runs], catch_exceptions=False).stdout

    run(AS_OF - timedelta(weeks=1), what_if=True, rules={"max_markdowns": 0})
    spend = query(planned, "SELECT sum(markdown_spend) FROM current_summary").iloc[0, 0]
    said = compare("2", "1")
    assert "These runs are for different weeks, 2025-10-20 and 2025-10-27" in said
    change = next(line for line in said.splitlines() if line.split()[0] == "Change")
    assert change.split()[1] == f"{spend:+,.0f}"
    assert "Most markdowns in the season: 0 → not set" in said
    assert "different weeks" not in compare("1", "1")

import csv
import io
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sqlalchemy.exc import IntegrityError

from core.errors import SellthroughError
from core.planning.flags import FAR_BELOW, FlagLimits
from db.compare import differences, total
from db.plans import record_category_lowest_prices
from db.retention import prune_runs
from flows.review import Signature, override_price, record_verdict
from tests.planned_chain import AS_OF, execute, query, run, schedule

SIGNED = Signature("analyst", "a test")


def statuses(engine):
    rows = query(engine, "SELECT product_id, status FROM current_schedule")
    return rows.groupby("product_id").status.agg(set).to_dict()


def a_stocked_store(engine, product):
    statement = (
        "SELECT * FROM current_recommendations WHERE product_id = :id ORDER BY current_stock DESC"
    )
    return query(engine, statement, id=product).iloc[0]


def test_the_last_verdict_stands_and_the_undecided_are_proposed(planned):
    execute(
        planned, "UPDATE products SET category = 'Pair' WHERE product_id IN ('AW-001', 'AW-002')"
    )
    assert record_verdict(planned, "approve", ["AW-003"], ["Pair"], SIGNED).products == 3
    record_verdict(planned, "reject", ["AW-002"], [], Signature("buyer", "it's 50% too deep; --"))
    found = [statuses(planned)[f"AW-00{n}"] for n in (1, 2, 3, 4)]
    assert found == [{"approved"}, {"rejected"}, {"approved"}, {"proposed"}]
    last = query(planned, "SELECT * FROM review_actions ORDER BY action_id").iloc[-1]
    assert (last.actor, last.action, last.reason) == ("buyer", "reject", "it's 50% too deep; --")
    run(AS_OF + timedelta(weeks=1), force=True)
    assert set().union(*statuses(planned).values()) == {"proposed"}


def test_a_verdict_on_nothing_is_refused_whole(planned):
    with pytest.raises(SellthroughError, match='no plan for product "AW-01"'):
        record_verdict(planned, "approve", ["AW-001", "AW-01"], [], SIGNED)
    assert query(planned, "SELECT * FROM review_actions").empty


def test_an_override_replans_one_product_and_records_its_cost(planned):
    record_verdict(planned, "approve", [], [], SIGNED)
    store = a_stocked_store(planned, "AW-003").store_id
    done = override_price(planned, "AW-003", [store], 1.23, SIGNED)

    before, after = schedule(planned, 1), schedule(planned, done.run_id)
    others = before.product_id != "AW-003"
    pd.testing.assert_frame_equal(before[others], after[others])
    path = after[~others & (after.store_id == store)].price
    assert path.tolist() == [1.23] * 8
    assert done.value < done.recommended_value
    assert "It is not on the ladder." in done.cautions
    action = query(planned, "SELECT * FROM review_actions WHERE action = 'override'").iloc[0]
    assert action.cost == pytest.approx(float(done.recommended_value - done.value))
    assert statuses(planned)["AW-003"] == {"overridden", "proposed"}
    assert statuses(planned)["AW-002"] == {"approved"}
    assert [d.product_id for d in differences(planned.connect(), 1, 2) if d.exists()] == ["AW-003"]


def test_a_second_override_keeps_the_first(planned):
    first, second = query(planned, "SELECT store_id FROM stores ORDER BY 1").store_id[:2]
    override_price(planned, "AW-001", [first], 11, SIGNED)
    override_price(planned, "AW-001", [second], 12, SIGNED)
    fixed = query(planned, "SELECT * FROM current_recommendations WHERE status = 'overridden'")
    assert dict(zip(fixed.store_id, fixed.price, strict=True)) == {first: 11, second: 12}


@pytest.mark.parametrize(
    ("stores", "price", "message"),
    [(["nowhere"], 5, "nowhere"), ([], 0, "above 0"), ([], float("nan"), "above 0")],
)
def test_an_impossible_override_publishes_nothing(planned, stores, price, message):
    with pytest.raises(SellthroughError, match=message):
        override_price(planned, "AW-001", stores, price, SIGNED)
    assert len(query(planned, "SELECT * FROM runs")) == 1


def test_a_comparison_adds_up_to_the_views(planned, cli):
    run(what_if=True, rules={"transfers": False, "max_markdowns": 0})
    with planned.connect() as connection:
        overall = total(differences(connection, 1, 2))
    assert overall.prices_changed == len(query(planned, "SELECT * FROM current_price_changes")) > 0
    moved = query(planned, "SELECT units FROM current_transfers").units.sum()
    assert (overall.first_units_moved, overall.second_units_moved) == (moved, 0)
    held = query(planned, "SELECT hold_revenue FROM current_products").hold_revenue.sum()
    assert float(overall.second_value) == pytest.approx(held, rel=0.01)
    assert f"{moved} → 0" in cli("compare", 1, 2).stdout


def test_the_price_file_gives_the_lowest_price_of_the_30_days_before(planned):
    store = a_stocked_store(planned, "AW-001").store_id
    pair = f"product_id = 'AW-001' AND store_id = '{store}'"
    offer = "covariates = jsonb_build_object('promotion', 1)"
    execute(
        planned,
        f"""UPDATE sales SET price = 3, {offer} WHERE {pair} AND date = DATE '{AS_OF}' - 42;
            UPDATE sales SET price = 4, {offer} WHERE {pair} AND date = DATE '{AS_OF}' - 35""",
    )
    run(rules={"transfers": False})
    override_price(planned, "AW-001", [store], 2, SIGNED)
    row = query(planned, f"SELECT * FROM current_price_changes WHERE {pair}").iloc[0]
    assert (row.new_price, row.lowest_price_30_days) == (2, 4)


def test_the_stores_files_hold_what_was_approved_and_never_what_was_rejected(
    planned, cli, tmp_path
):
    first, second, *rest = sorted(
        set(query(planned, "SELECT * FROM current_price_changes").product_id)
    )
    execute(planned, f"UPDATE products SET name = '=1+1' WHERE product_id = '{first}'")
    cli("approve", "--product", first, "--reason", "fine", "--by", "analyst")
    cli("reject", "--product", second, "--reason", "not yet")
    cli("handover", tmp_path / "all")
    cli("handover", tmp_path / "approved", "--approved-only")

    assert set(pd.read_csv(tmp_path / "all" / "price_changes.csv").product_id) == {first, *rest}
    assert second not in set(pd.read_csv(tmp_path / "all" / "pick_list.csv").product_id)
    assert set(pd.read_csv(tmp_path / "approved" / "price_changes.csv").name) == {"'=1+1"}
    sheet = openpyxl.load_workbook(tmp_path / "approved" / "price_changes.xlsx").active
    assert (sheet["B2"].value, sheet["C2"].value, sheet["C2"].data_type) == (first, "=1+1", "s")
    exact = csv.DictReader(io.StringIO(cli("export", "current_price_changes").stdout))
    assert "=1+1" in {row["name"] for row in exact}


def table_sizes(engine):
    tables = ("product_fits", "demand_fits", "product_plans", "store_plans")
    return [query(engine, f"SELECT count(*) FROM {table}").iloc[0, 0] for table in tables]


def test_an_override_stores_one_product_and_its_run_still_reads_whole(planned):
    before = table_sizes(planned)
    for product in ("AW-003", "AW-001", "AW-003"):
        override_price(planned, product, [], 9, SIGNED)
    assert (table_sizes(planned) - np.array(before)).tolist() == [0, 0, 3, 3 * 5]

    revisions = query(planned, "SELECT * FROM plan_revisions").pivot_table(
        "revision", "product_id", "run_id"
    )
    assert revisions.loc[["AW-001", "AW-002", "AW-003"]].to_numpy().tolist() == [
        [1, 1, 3, 3],
        [1, 1, 1, 1],
        [1, 2, 2, 4],
    ]
    for view in ("schedules", "recommendations", "demand", "product_results", "run_checks"):
        rows = query(planned, f"SELECT run_id FROM {view}").run_id.value_counts()
        assert (len(rows), rows.nunique()) == (4, 1), view


def test_an_override_that_fails_leaves_the_last_revision_in_force(planned):
    before = query(planned, "SELECT * FROM current_schedule ORDER BY 2, 3, 4")
    execute(planned, "ALTER TABLE review_log ADD CHECK (price <> 9)")
    with pytest.raises(IntegrityError):
        override_price(planned, "AW-001", [], 9, SIGNED)
    assert query(planned, "SELECT * FROM current_schedule ORDER BY 2, 3, 4").equals(before)
    assert override_price(planned, "AW-001", [], 8, SIGNED).run_id == 3
    assert len(schedule(planned, 3)) == len(before)


def test_the_money_at_stake_is_the_price_changes_on_the_stock_and_the_moves(planned):
    override_price(planned, "AW-002", [], 9, SIGNED)
    stores = query(planned, "SELECT * FROM current_recommendations")
    stores["stake"] = (stores.current_price - stores.price).abs() * stores.opening_stock
    moves = query(planned, "SELECT * FROM current_transfers").groupby("product_id").cost.sum()
    expected = stores.groupby("product_id").stake.sum().add(moves, fill_value=0)
    stored = query(planned, "SELECT * FROM current_products WHERE planned ORDER BY product_id")
    assert stored.money_at_stake.tolist() == pytest.approx(expected.tolist(), abs=0.01)
    assert FAR_BELOW in stored.set_index("product_id").loc["AW-002", "flags"]


def test_the_demand_view_has_the_fits_flags_and_those_that_the_plan_adds(planned):
    execute(
        planned,
        """UPDATE demand_fits SET flags = 'Idle. Shared.';
           UPDATE store_plans SET flags = CASE store_id WHEN 'S001' THEN 'Shared. Added.' END""",
    )
    found = query(planned, "SELECT flags FROM current_demand WHERE product_id = 'AW-001'")
    assert sorted(found["flags"]) == ["Idle. Shared."] * 4 + ["Idle. Shared. Added."]


def test_pruning_keeps_the_newest_runs_with_their_revisions_and_the_log(planned):
    record_verdict(planned, "approve", ["AW-001"], [], SIGNED)
    run()
    override_price(planned, "AW-001", [], 9, SIGNED)
    assert prune_runs(planned, keep=2) == 0
    assert prune_runs(planned, keep=1) == 1
    assert set(query(planned, "SELECT run_id FROM store_plans").run_id) == {2, 3}
    assert len(schedule(planned, 2)) == len(schedule(planned, 3)) > 0
    assert len(query(planned, "SELECT * FROM review_actions")) == 2


def test_a_cut_is_far_below_the_prices_seen_only_if_its_category_has_not_been_there(planned):
    def is_flagged(elsewhere, fewest_in_category):
        execute(
            planned,
            f"""UPDATE products SET category = CASE WHEN product_id <= 'AW-002' THEN 'Pair' END;
                UPDATE demand_fits d SET price_seen_min = list_price
                    * CASE WHEN d.product_id <= 'AW-002' THEN 1 ELSE {elsewhere} END
                FROM product_fits f WHERE f.product_id = d.product_id""",
        )
        with planned.begin() as connection:
            limits = FlagLimits(fewest_in_category=fewest_in_category)
            record_category_lowest_prices(connection, 1, limits)
        product = "WHERE product_id = 'AW-002'"
        price = query(planned, f"SELECT * FROM products {product}").list_price.item() / 2
        override_price(planned, "AW-002", [], price, SIGNED)
        flags = query(planned, f"SELECT flags FROM current_products {product}")["flags"].item()
        return FAR_BELOW in (flags or "")

    assert is_flagged(elsewhere=1, fewest_in_category=10)
    assert not is_flagged(elsewhere=0.5, fewest_in_category=10)
    assert is_flagged(elsewhere=0.5, fewest_in_category=2)

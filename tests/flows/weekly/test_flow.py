from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from core.errors import SellthroughError
from flows.config import Config
from flows.ingest.load import load_folder
from flows.weekly import planning
from tests.planned_chain import AS_OF, execute, query, run, schedule

STOCK = "SELECT product_id, store_id, on_hand, price FROM inventory WHERE date = :day"


def assert_plan_is_whole(engine, as_of):
    """Against the inventory itself: all stock is scheduled, no price rises, no unit is lost."""
    pair = ["product_id", "store_id"]
    held = query(engine, STOCK, day=as_of).set_index(pair).sort_index()
    rows = query(engine, "SELECT * FROM current_schedule ORDER BY 2, 3, 4")
    decided = rows[rows.review_date == as_of].set_index(pair)
    assert set(held.index[held.on_hand > 0]) <= set(decided.index)
    held = held.loc[decided.index]
    assert (decided.price <= held.price).all()
    assert (rows.groupby(pair).price.diff().dropna() <= 0).all()
    assert (rows.expected_units <= rows.opening_stock + 1e-3).all()

    stock = held.on_hand.copy()
    for move in query(engine, "SELECT * FROM current_transfers").itertuples():
        stock[move.product_id, move.from_store_id] -= move.units
        stock[move.product_id, move.to_store_id] += move.units
    assert stock.tolist() == decided.opening_stock.tolist()
    return rows


def test_the_plan_schedules_all_stock_to_the_season_s_end(planned):
    rows = assert_plan_is_whole(planned, AS_OF)
    assert sorted(set(rows.review_date)) == [AS_OF + timedelta(weeks=k) for k in range(8)]
    assert (rows.groupby(["product_id", "store_id"]).price.nunique() > 1).any()
    assert len(query(planned, "SELECT * FROM current_transfers")) > 0
    for _, product in rows.groupby("product_id"):
        weeks = product.groupby("review_date")[["opening_stock", "expected_units"]].sum()
        left = weeks.opening_stock - weeks.expected_units
        np.testing.assert_allclose(left[:-1], weeks.opening_stock[1:], atol=0.05)


def test_every_product_is_fitted_in_every_store(planned):
    demand = query(planned, "SELECT * FROM current_demand")
    assert len(demand) == 12 * 5
    assert (demand[["shape", "scale"]] > 0).all(axis=None)


def test_a_run_records_what_is_needed_to_repeat_it(planned):
    run(seed=7, rules={"max_markdowns": 2})
    first, second = query(planned, "SELECT * FROM runs ORDER BY run_id").itertuples()
    assert (first.is_current, second.is_current, second.status) == (False, True, "published")
    assert (second.as_of, second.data_cutoff) == (AS_OF, AS_OF - timedelta(days=1))
    assert (second.seed, second.policy, second.settings["rules"]) == (
        7,
        "heur1",
        {"max_markdowns": 2},
    )
    assert second.version
    assert len(schedule(planned, 1)) == len(schedule(planned, 2)) > 0


def test_sales_and_stock_dated_after_the_review_do_not_change_the_plan(planned):
    later = (
        f"SELECT product_id, store_id, DATE '{AS_OF}' + {{}} FROM inventory WHERE date = '{AS_OF}'"
    )
    execute(
        planned,
        f"""INSERT INTO sales (product_id, store_id, date, days, units, price, on_hand)
            SELECT *, 7, 500, 1, 3 FROM ({later.format(0)}) AS rows;
            INSERT INTO inventory (product_id, store_id, date, on_hand, price)
            SELECT *, 999, 1 FROM ({later.format(1)}) AS rows""",
    )
    run()
    pd.testing.assert_frame_equal(schedule(planned, 1), schedule(planned, 2), check_exact=True)
    fits = query(planned, "SELECT * FROM demand").drop(columns="run_id")
    assert len(fits.drop_duplicates()) == len(fits) / 2


def test_a_product_that_cannot_be_planned_is_listed_and_the_rest_go_on(planned):
    execute(
        planned,
        """UPDATE products SET season_end = NULL WHERE product_id = 'AW-001';
           UPDATE products SET season_end = '2099-01-01' WHERE product_id = 'AW-002';
           UPDATE sales SET price = NULL, revenue = NULL WHERE product_id = 'AW-003';
           UPDATE inventory SET price = NULL WHERE product_id = 'AW-003';
           INSERT INTO products (product_id, list_price, season_end)
           VALUES ('new', 9, '2025-12-01')""",
    )
    summary = run()
    assert "no season_end" in summary.unplanned["AW-001"]
    assert "limit of 156 weeks" in summary.unplanned["AW-002"]
    assert "price" in summary.unplanned["AW-003"]
    assert "stock figure" in summary.unplanned["new"]
    assert set(schedule(planned, 2).product_id) == {"AW-004", "AW-005", "AW-006"}
    assert len(query(planned, "SELECT * FROM current_demand WHERE product_id = 'AW-001'")) == 5


def test_a_run_that_fails_leaves_the_last_plan_current_and_nothing_of_its_own(planned, monkeypatch):
    meanwhile = set()

    def fail(*_):
        meanwhile.update(query(planned, "SELECT status FROM runs WHERE run_id = 2").status)
        meanwhile.update(query(planned, "SELECT run_id FROM demand").run_id)
        raise RuntimeError("out of luck")

    monkeypatch.setattr(planning, "plan_one", fail)
    with pytest.raises(SellthroughError, match="nothing was published"):
        run()
    assert meanwhile == {"running", 1}
    runs = query(planned, "SELECT status, is_current, error FROM runs ORDER BY run_id")
    assert (runs.status.tolist(), runs.is_current.tolist()) == (
        ["published", "failed"],
        [True, False],
    )
    assert "RuntimeError: out of luck" in runs.error[1]
    assert set(query(planned, "SELECT run_id FROM demand_fits").run_id) == {1}


def test_an_unforeseen_fault_in_one_product_spares_the_others(planned, monkeypatch):
    plan_one = planning.plan_one
    monkeypatch.setattr(
        planning, "plan_one", lambda id, *rest: [][0] if id == "AW-002" else plan_one(id, *rest)
    )
    summary = run()
    assert "IndexError" in summary.unplanned["AW-002"]
    assert summary.headlines.products == 5


def test_a_what_if_run_obeys_its_own_settings_and_leaves_the_current_plan_alone(planned):
    run(what_if=True, policy="periodic", rules={"product": {"AW-003": {"discounts": [0, 33]}}})
    assert set(query(planned, "SELECT run_id FROM current_schedule").run_id) == {1}
    assert query(planned, "SELECT * FROM transfers WHERE run_id = 2").empty
    changes = schedule(planned, 2).query("product_id == 'AW-003' and price != previous_price")
    assert set(changes.discount_pct.round()) == {33}


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"product": {"AW-01": {}}}, 'no product "AW-01". Did you mean'),
        ({"category": {"Nothing": {}}}, 'no category "Nothing"'),
        ({"no_send": ["nowhere"]}, 'rules.no_send: there is no store "nowhere"'),
        ({"price_zone": "regoin"}, 'Did you mean "region"'),
    ],
)
def test_a_rule_that_names_nothing_is_refused(planned, rules, message):
    with pytest.raises(SellthroughError, match=message):
        run(rules=rules)


def test_the_next_run_starts_from_what_the_stores_did_and_says_who_followed(planned):
    """The stores of the first move, alone, did as they were told. Nothing sold."""
    move = query(planned, "SELECT * FROM current_transfers ORDER BY 2, 4, 5").iloc[0]
    obeyed = f"store_id IN ('{move.from_store_id}', '{move.to_store_id}')"
    execute(
        planned,
        f"""INSERT INTO inventory (product_id, store_id, date, on_hand, price)
            SELECT product_id, store_id, review_date + 7,
                   CASE WHEN {obeyed} THEN opening_stock ELSE current_stock END,
                   CASE WHEN {obeyed} THEN price ELSE current_price END
            FROM current_recommendations""",
    )
    summary = run(AS_OF + timedelta(weeks=1), force=True)  # a week without sales is held back
    found = query(planned, f"SELECT *, {obeyed} AS obeyed FROM current_follow_up")
    for column in ("price_followed", "transfer_followed"):
        judged = found.dropna(subset=column)
        assert judged[column].tolist() == judged.obeyed.tolist()
    assert 0 < summary.follow_up.prices_followed < summary.follow_up.prices
    assert 0 < summary.follow_up.transfers_followed < summary.follow_up.transfers


def test_an_empty_database_is_told_to_load_files(engine, prefect_server):
    with pytest.raises(SellthroughError, match="sellthrough ingest"):
        run()


def test_the_grocery_plan_is_whole_and_keeps_the_rules(shared, engine, prefect_server):
    as_of = date(2012, 1, 5)
    load_folder(engine, shared / "data" / "grocery", Config().input)
    assert run(as_of).headlines.products == 27
    assert_plan_is_whole(engine, as_of)
    decided = query(engine, "SELECT * FROM current_recommendations")
    assert decided.groupby("product_id").opening_stock.sum().max() == 117_128

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from sqlalchemy.exc import DBAPIError

from core.errors import SellthroughError
from db.backup import back_up, restore
from db.demo import mark_as_simulated
from db.load_undo import undo_last_load
from flows.handover import write_handover
from flows.trials.design import TrialRequest
from flows.trials.starting import start_trial
from tests.flows.results.chain import KEY, NEXT, RULES, decisions, history, load, week_of
from tests.flows.review.chain import run, sellthrough
from tests.planned_chain import AS_OF, execute, query

START = f"trial start --as-of {AS_OF} --holdout-pct 50 --seed 1"
END = AS_OF + timedelta(27)


def arms(engine):
    return query(
        engine, "SELECT * FROM trial_assignments JOIN products USING (product_id) ORDER BY 1, 2"
    )


def holdout(engine):
    return set(arms(engine).query("arm == 'holdout'").product_id)


def result(engine):
    return query(engine, "SELECT * FROM trial_results ORDER BY trial_id").iloc[-1]


def test_it_says_what_it_could_detect_and_then_draws_whole_styles_by_category(loaded):
    rehearsed = sellthrough(f"{START} --dry-run")
    assert "holds out 8 of 16 styles" in rehearsed
    assert "could detect an uplift of about" in rehearsed
    assert arms(loaded).empty
    said = sellthrough(START)
    assert said.startswith(rehearsed.removesuffix("Nothing was drawn.\n"))
    assert "Do not stop early" in said
    assert "overstate the uplift" in said
    drawn = arms(loaded)
    assert (drawn.groupby("style_id").arm.nunique() == 1).all()
    assert drawn.groupby(["category", "arm"]).size().tolist() == [8] * 4
    waiting = result(loaded)
    assert (waiting.status, waiting.end_date, waiting.uplift_pct) == ("waiting", END, None)
    with pytest.raises(SellthroughError, match="16 styles already in trial 1"):
        sellthrough(f"trial start --as-of {END} --seed 2")


def test_groups_are_not_split(loaded, tmp_path):
    (groups := tmp_path / "groups.csv").write_text("Style,Group\nT00,a\nT09-S,a\nT03,\nT05,b\n")
    (config := tmp_path / "c.toml").write_text('[budget.same_discount]\nsuit = ["T09", "T14"]')
    assert "7 of 14 groups of 16" in sellthrough(f"{START} --groups {groups} --config {config}")
    units = arms(loaded).groupby("unit").style_id.agg(set)
    assert [styles for styles in units if len(styles) > 1] == [{"T00", "T09", "T14"}]
    groups.write_text("style_id,group\nT00,a\nT0O,a\n")
    with pytest.raises(SellthroughError, match=r'groups.csv, row 3: .* no product or style "T0O"'):
        sellthrough(f"{START} --groups {groups}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--holdout-pct 0.2", "from 1 to 99"),
        ("--holdout-pct nan", "from 1 to 99"),
        (f"--end {AS_OF}", "a week or more"),
        ("--category Coat", 'Did you mean "Coats"'),
        ("--as-of 2026-06-01", "two or more styles"),
    ],
)
def test_a_mistake_draws_nothing(loaded, options, message):
    with pytest.raises(SellthroughError, match=message):
        sellthrough(f"{START} {options}")
    assert arms(loaded).empty


def test_the_draw_cannot_be_changed_but_can_be_backed_up_and_replaced(loaded, tmp_path):
    sellthrough(START)
    drawn = arms(loaded)
    for change in (
        "UPDATE trials SET holdouts = '{0}'",
        "UPDATE trials SET end_date = end_date - 1",
        "WITH gone AS (DELETE FROM trial_outcomes) DELETE FROM trials",
        "UPDATE trial_assignments SET arm = 'plan'",
    ):
        with pytest.raises(DBAPIError, match=r"cannot be changed|cannot update view"):
            execute(loaded, change)
    back_up(loaded, tmp_path / "backup.zip")
    restore(loaded, tmp_path / "backup.zip", replace=True)
    assert arms(loaded).equals(drawn)
    with loaded.begin() as connection:
        mark_as_simulated(connection, query(loaded, "SELECT digest FROM loads").digest)
    own = history(styles=2) | {"stores": pd.DataFrame({"store_id": list("ABCDE")})}
    load(loaded, tmp_path, **own)
    assert arms(loaded).empty


def test_holdout_styles_are_fitted_but_get_no_advice_while_it_lasts(advised, tmp_path):
    said = sellthrough(START)
    assert f"sellthrough run --as-of {AS_OF}" in said
    with pytest.raises(SellthroughError, match="advice for 8 holdout styles"):
        write_handover(advised, tmp_path / "files")
    held = holdout(advised)
    checks = run({**RULES, "shipment_cost": 5}, budget={"markdown": 20_000})
    assert [name for name, c in checks.items() if c.warning or not c.passed] == [
        "settings_unchanged"
    ]
    for view in ("recommendations", "transfers", "schedule"):
        assert held.isdisjoint(query(advised, f"SELECT * FROM current_{view}").product_id)
    assert held < set(query(advised, "SELECT * FROM current_demand").product_id)
    listed = query(advised, "SELECT * FROM current_products WHERE NOT planned")
    assert set(listed.product_id) == held
    assert set(listed.reason) == {
        f"It is in the holdout of trial 1 until {END}. Price it as usual."
    }
    assert write_handover(advised, tmp_path / "files").rows["price_changes.csv"]

    assert "stopped early" in sellthrough(f"trial stop 1 --as-of {NEXT}")
    with pytest.raises(DBAPIError, match="cannot be changed"):
        execute(advised, "UPDATE trials SET stopped_on = NULL")
    run(RULES, NEXT)
    assert query(advised, "SELECT * FROM current_products").planned.all()


def test_the_result_follows_the_sales_and_counts_returns_and_salvage(loaded, tmp_path):
    start_trial(loaded, TrialRequest(AS_OF, 50, NEXT + timedelta(6)), 1, "Ann")
    files, held = history(), holdout(loaded)
    usual = files["sales"].groupby(KEY, as_index=False).units.mean()
    in_plan = ~usual.product_id.isin(held)
    week = usual.assign(units=(usual.units * np.where(in_plan, 1.5, 1)).round(), price=50)
    returns = week.query("product_id == 'T00-S' and store_id == 'A'").assign(units=-2)
    load(loaded, tmp_path, sales=pd.concat([week, returns]).assign(date=AS_OF))
    assert result(loaded).status == "running"
    assert "That is not yet a result" in sellthrough("trial show")
    arrived = pd.DataFrame({"date": [NEXT], "store_id": "B", "product_id": "T01-S", "units": 70})
    load(loaded, tmp_path, sales=week.assign(date=NEXT), deliveries=arrived)

    sold = 2 * week.groupby("product_id").units.sum()
    sold["T00-S"] -= 2
    stock = files["inventory"].groupby("product_id").on_hand.sum()
    stock["T01-S"] += 70
    value, found = 50 * sold + 5 * (stock - sold), result(loaded)
    assert found.holdout_value == value[list(held)].sum()
    assert found.plan_value == value.drop(list(held)).sum()
    units_without = 2 * usual[in_plan].units.sum()
    truth = 100 * (found.plan_value / (45 * units_without + 5 * stock.drop(list(held)).sum()) - 1)
    assert 0 < found.uplift_low_pct < truth < found.uplift_high_pct
    assert found.uplift_pct == pytest.approx(truth, abs=1)
    assert found.status == "complete"
    assert "The plan earned more, beyond chance" in sellthrough("trial show 1")
    with loaded.begin() as connection:
        undo_last_load(connection)
    assert result(loaded).sales_to == NEXT - timedelta(1)


def test_the_plan_arm_pays_for_the_transfers_that_it_made(loaded, tmp_path):
    sellthrough(START)
    run(RULES)
    lines = decisions(loaded)
    cost = query(loaded, "SELECT sum(cost) AS cost FROM current_transfers").cost.item()
    assert cost > 0
    for stock, paid in ((lines.opening_stock, cost), (lines.current_stock, 0)):
        sales = (week := week_of(lines, stock=stock))["sales"]
        load(loaded, tmp_path, **week)
        earned = (sales.units * (sales.price - 5)).sum() + 5 * lines.current_stock.sum()
        assert result(loaded).plan_value == pytest.approx(earned - paid)


def test_before_a_week_is_scored_all_its_transfers_are_paid_for(loaded, tmp_path):
    sellthrough(START)
    run({**RULES, "shipment_cost": 5})
    lines = decisions(loaded)
    days = [lines[KEY].assign(date=AS_OF + timedelta(n), units=1, price=5) for n in (0, 1)]
    load(loaded, tmp_path, sales=pd.concat(days))
    cost = query(loaded, "SELECT sum(cost) AS cost FROM current_shipments").cost.item()
    assert result(loaded).plan_value == pytest.approx(5 * lines.current_stock.sum() - cost)

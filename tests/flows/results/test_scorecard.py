from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from db.load_undo import undo_last_load
from db.retention import prune_runs
from flows.report import run_report_html
from flows.review import override_price
from flows.weekly.checks.past_forecasts import persistent_error
from tests.flows.results.chain import KEY, NEXT, RULES, decisions, history, load, week_of
from tests.flows.review.chain import ANN, reject, run
from tests.planned_chain import AS_OF, query, select_database


def scores(engine, view="scorecard", key="product_id"):
    return query(engine, f"SELECT * FROM {view} ORDER BY review_date, {key}").set_index(key)


def by_product(lines, figures):
    return pd.Series(np.asarray(figures), lines.product_id).groupby(level=0).sum()


def expected_sales(lines, price, stock):
    """From the views alone, by summing the Poisson's tail."""
    mean = lines.arrival_rate * np.exp(-((price / lines.scale) ** lines["shape"]))
    return by_product(
        lines, [poisson.sf(np.arange(n), m).sum() for m, n in zip(mean, stock, strict=True)]
    )


def test_a_plan_that_was_followed_is_scored_by_the_load_with_its_own_forecast(advised, tmp_path):
    lines = decisions(advised)
    assert scores(advised).empty
    week = week_of(lines)
    said = str(load(advised, tmp_path, **week))
    card, changes = scores(advised), (lines.price != lines.current_price).sum()
    assert card.forecast_units.to_numpy() == pytest.approx(
        by_product(lines, lines.expected_units), rel=1e-3
    )
    assert card.actual_units.equals(by_product(lines, week["sales"].units).astype(float))
    transfers = query(advised, "SELECT * FROM current_transfers")
    assert card.price_changes_made.sum() == card.price_changes.sum() == changes > 0
    assert card.transfers_made.sum() == card.transfers.sum() == len(transfers) > 0
    assert card.transfer_cost.sum() == pytest.approx(transfers.cost.sum())
    assert card.ignored_cost.sum() == card.fell_flat.sum() == 0
    assert f"Scorecard: The week of 27 October 2025 sold {card.actual_units.sum():,.0f}" in said
    assert f"{changes} of {changes}" in run_report_html(advised, 1)


def test_ignored_advice_is_forecast_at_the_old_price_and_stock_and_has_a_cost(advised, tmp_path):
    lines = decisions(advised)
    price, stock = lines.price.where(lines.store_id != "C", 50), lines.current_stock
    load(advised, tmp_path, **week_of(lines, price, stock))
    card, stores = scores(advised), scores(advised, "store_scorecard", "store_id")
    assert card.forecast_units.to_numpy() == pytest.approx(
        expected_sales(lines, price, stock), rel=1e-3
    )
    ignored = (price != lines.price).sum()
    assert stores.price_changes_ignored.to_dict() == {"A": 0, "B": 0, "C": ignored, "D": 0}
    assert card.transfers_ignored.sum() == card.transfers.sum()
    assert card.transfer_cost.sum() == 0
    gains = query(advised, "SELECT * FROM current_transfers").groupby("from_store_id").expected_gain
    beyond_transfers = stores.ignored_cost.sub(gains.sum(), fill_value=0).round(1)
    assert beyond_transfers.drop("C").tolist() == [0, 0, 0]

    # C has more than it can ever sell, so it loses just the week's takings over salvage.
    own = lines[lines.store_id == "C"]
    takings = [
        (own.arrival_rate * np.exp(-((p / own.scale) ** own["shape"])) * (p - 5)).sum()
        for p in (own.price, 50)
    ]
    assert beyond_transfers["C"] == pytest.approx(takings[0] - takings[1], rel=0.02)


def test_a_store_that_sold_none_is_taken_to_have_ignored_the_cut_like_its_others(advised, tmp_path):
    lines = decisions(advised)
    price = lines.price.where(lines.store_id != "C", 50)
    sales = week_of(lines, price)["sales"]
    load(advised, tmp_path, sales=sales[(lines.store_id != "C") | (lines.style_id != "T00")])
    card = scores(advised)
    assert card.forecast_units.to_numpy() == pytest.approx(
        expected_sales(lines, price, lines.opening_stock), rel=1e-3
    )
    judged = card.price_changes_made + card.price_changes_ignored
    assert (card.price_changes - judged)[lambda unseen: unseen > 0].index.tolist() == [
        "T00-M",
        "T00-S",
    ]
    assert card.transfers_made.sum() == card.transfers_ignored.sum() == 0


def test_a_cut_that_sold_no_more_fell_flat(advised, tmp_path):
    lines = decisions(advised)
    as_before = lines.arrival_rate * np.exp(-((50 / lines.scale) ** lines["shape"]))
    units = lines.expected_units.where(lines.style_id != "T15", as_before).round()
    said = str(load(advised, tmp_path, **week_of(lines, units=units)))
    assert set(scores(advised).query("fell_flat").style_id) == {"T15"}
    assert "1 markdown fell flat" in said
    assert "Markdowns that fell flat in that week" in run_report_html(advised, 1)


def test_it_follows_a_late_store_a_correction_and_loads_taken_back(advised, tmp_path):
    lines = decisions(advised)
    sales = week_of(lines)["sales"]
    said = str(load(advised, tmp_path, sales=sales[sales.store_id != "B"]))
    assert "have not reported: B." in said
    others = lines.expected_units[lines.store_id != "B"].sum()
    assert scores(advised).forecast_units.sum() == pytest.approx(others, rel=1e-3)
    load(advised, tmp_path, sales=sales)
    whole = scores(advised)
    assert whole.actual_units.sum() == sales.units.sum()
    load(advised, tmp_path, sales=sales.assign(units=sales.units // 2))
    assert scores(advised).actual_units.sum() == (sales.units // 2).sum()
    for expected in (whole.actual_units.sum(), sales.units[sales.store_id != "B"].sum(), 0):
        with advised.begin() as connection:
            undo_last_load(connection)
        assert scores(advised).actual_units.sum() == expected
    assert scores(advised).empty


def test_it_scores_the_plan_that_stood_and_outlives_its_run(advised, tmp_path):
    load(advised, tmp_path, **week_of(lines := decisions(advised)))
    override_price(advised, "T00", [], 47, ANN)
    reject(advised, "T01")
    card = scores(advised)
    assert set(card.run_id) == {2}
    assert card.price_changes_ignored["T00-S"] == len(lines.query("product_id == 'T00-S'"))
    assert card.price_changes["T01-S"] == card.transfers["T01-S"] == 0
    checks = run(RULES, NEXT)
    assert not checks["forecasts_held_up"].warning
    assert prune_runs(advised, 1) == 2
    assert scores(advised).equals(card)


def test_daily_sales_are_scored_when_the_week_is_whole(new_database, monkeypatch, tmp_path):
    """The chain is shut on Sundays, moves take three days, and C cuts its prices on Thursday."""
    select_database(monkeypatch, engine := new_database())
    files = history(styles=3, sizes=("M",), daily=True)
    files["sales"] = files["sales"][[day.weekday() < 6 for day in files["sales"].date]]
    load(engine, tmp_path, **files)
    run({**RULES, "transfer_days": 3})
    lines = decisions(engine)

    def days(first, last):
        return pd.concat(
            lines[KEY].assign(
                date=AS_OF + timedelta(day),
                units=1,
                price=lines.price.where((lines.store_id != "C") | (day >= 3), 50),
            )
            for day in range(first, last + 1)
        )

    load(engine, tmp_path, sales=pd.concat([days(0, 1), days(3, 4)]))
    assert scores(engine).empty
    load(engine, tmp_path, sales=days(5, 5))
    assert scores(engine).empty
    load(engine, tmp_path, sales=days(2, 2))
    stores = scores(engine, "store_scorecard", "store_id")
    assert stores.actual_units.tolist() == [3 * 6] * 4
    planned = lines.groupby("store_id").expected_units.sum()
    assert stores.forecast_units.drop("C").to_numpy() == pytest.approx(planned.drop("C"), rel=1e-3)
    own = lines[lines.store_id == "C"]
    at_full_price = expected_sales(own, 50, own.opening_stock).sum()
    assert stores.forecast_units["C"] == pytest.approx(
        (3 * at_full_price + 4 * planned["C"]) / 7, rel=1e-3
    )
    assert stores.price_changes_ignored.sum() == 0


def test_a_category_that_keeps_missing_its_forecast_warns_the_next_run(advised, tmp_path):
    for as_of, warns in ((NEXT, False), (NEXT + timedelta(7), True)):
        lines = decisions(advised)
        is_coat = lines.style_id.str[1:].astype(int) % 2 == 0
        units = (lines.expected_units * np.where(is_coat, 0.5, 1)).round()
        load(advised, tmp_path, **week_of(lines, units=units))
        check = run(RULES, as_of)["forecasts_held_up"]
        assert (check.passed, check.warning) == (True, warns)
    assert "Coats sold 50% less than forecast over the last 2 reviews." in check.detail
    assert "Knits" not in check.detail


@pytest.mark.parametrize("mean", [3, 30, 3000])
def test_luck_alone_seldom_looks_like_a_persistent_error(mean):
    rng = np.random.default_rng(0)
    sold = rng.negative_binomial(mean * rng.lognormal(0, 0.15, (2000, 6)), 0.5)
    assert sum(bool(persistent_error([mean] * 6, weeks)) for weeks in sold.tolist()) < 20


@pytest.mark.parametrize("parcels", ["shared"])
def test_units_that_arrive_as_the_week_ends_are_not_forecast_to_sell(chain, tmp_path):
    """Sizes are missing, so some ranges are broken."""
    lines = decisions(chain)
    sent = query(chain, "SELECT to_store_id AS store_id, product_id, units FROM current_transfers")
    week, arrived = week_of(lines), sent.groupby(KEY, as_index=False).sum()
    week["inventory"]["on_hand"] += lines.merge(arrived, "left").units.fillna(0).astype(int)
    load(chain, tmp_path, **week)
    card = scores(chain)
    assert card.transfers_made.sum() == len(sent) > 0
    assert card.forecast_units.to_numpy() == pytest.approx(
        by_product(lines, lines.expected_units), abs=0.01
    )


def test_weeks_that_straddle_the_review_count_in_proportion(loaded, tmp_path):
    run(RULES, AS_OF + timedelta(3))
    lines = decisions(loaded)
    sales = week_of(lines)["sales"]
    load(loaded, tmp_path, sales=sales.assign(date=AS_OF, units=7))
    assert scores(loaded).empty
    load(loaded, tmp_path, sales=sales.assign(date=NEXT, units=14))
    assert set(scores(loaded).actual_units) == {4 * (4 + 6)}

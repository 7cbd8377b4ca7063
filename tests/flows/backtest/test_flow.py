from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from distributed import Client

from core.backtest import strategies
from core.errors import SellthroughError
from core.policies.registry import solve
from flows.backtest import replaying
from flows.backtest.flow import backtest
from flows.backtest.replaying import replay_all
from flows.backtest.request import Request, RuleOverrides
from flows.backtest.results import store_results
from flows.config import Config, parse_config
from flows.config.schedule import CONFIG_VARIABLE
from tests.flows.test_batches import dask  # noqa: F401
from tests.planned_chain import AS_OF, execute, query, run, select_database

END = AS_OF - timedelta(weeks=8, days=1)  # of last season's second delivery, SU-001 to SU-003
START = END - timedelta(weeks=4, days=-1)
HERE = parse_config({"compute": {"workers": 1}}, "test")


def replayed(engine, config=HERE, **asked):
    request = Request(**{"start": START, "end": END, "seasons": 2, "policies": ("hold",), **asked})
    with engine.connect() as connection:
        return replay_all(connection, request, config)


def revenues(done, policy):
    return [[ledger.revenue for ledger in season] for season in done.ledgers[policy]]


@pytest.fixture(scope="module")
def stored(planned_template, new_database):
    """A database with one backtest of the default policies."""
    engine = new_database(planned_template)
    with pytest.MonkeyPatch.context() as patch:
        select_database(patch, engine)
        backtest(START, END, seasons=2)
    return engine


def test_every_policy_is_stored_in_total_and_by_product(stored):
    totals = query(stored, "SELECT * FROM backtest_results").set_index("policy")
    simple = ["actual", "hold", "calendar", "cover", "calendar+transfers", "cover+transfers"]
    assert list(totals.index) == [*simple, "periodic", "heur1"]
    assert totals.revenue.between(totals.revenue_low, totals.revenue_high).all()
    uplift = totals.revenue - totals.revenue["actual"]
    np.testing.assert_allclose(totals.simulated_uplift, uplift, atol=0.02)
    assert list(totals.index[totals.units_moved > 0]) == [*simple[-2:], "heur1"]

    products = query(stored, "SELECT * FROM backtest_product_results")
    added = ["revenue", "margin", "leftover_units", "units_moved", "simulated_uplift"]
    summed = products.groupby("policy")[added].sum().loc[totals.index]
    np.testing.assert_allclose(summed, totals[added], atol=0.03)


def test_each_uplift_is_split_and_each_planner_meets_a_rival_that_may_do_as_much(stored):
    revenue = query(stored, "SELECT * FROM backtest_results").set_index("policy").revenue
    found = query(stored, "SELECT * FROM backtest_comparisons").set_index("policy")
    assert set(found.world) == {"posterior"}
    for policy, twin in ("heur1", "periodic"), ("cover+transfers", "cover"), ("hold", "hold"):
        parts = revenue[twin] - revenue["actual"], revenue[policy] - revenue[twin]
        own = found.loc[policy]
        assert (own.uplift_from_prices, own.uplift_from_transfers) == pytest.approx(parts, abs=0.03)
    best = {"periodic": revenue.iloc[:4].idxmax(), "heur1": revenue.iloc[:6].idxmax()}
    assert found.rival.dropna().to_dict() == best
    for policy, rival in best.items():
        own = found.loc[policy]
        assert own.over_rival == pytest.approx(revenue[policy] - revenue[rival], abs=0.02)
        assert own.over_rival_low < own.over_rival < own.over_rival_high


def test_each_season_has_a_world_of_its_own_near_the_fit_unless_the_fit_is_asked_for(planned):
    def demand(world, prices):
        done = replayed(planned, products=("SU-001",), seasons=20, world=world)
        (line,) = done.lines
        worlds = line.world, *line.drawn_worlds
        return done, np.array([each.mean_demand(0, prices(line)).sum() for each in worlds])

    def charged(line):
        return line.recorded_prices[:, 0]

    def untried(line):
        return np.full(len(line.opening.stores), 0.2 * line.terms.list_price)

    drawn, (fit, *seasons) = demand("posterior", charged)
    assert np.mean(seasons) == pytest.approx(fit, rel=0.08)
    deep = demand("posterior", untried)[1]
    assert np.log(deep[1:]).std() > np.log(seasons).std() > 0.01

    fitted, only = demand("fitted", charged)
    assert only.tolist() == [fit]
    assert revenues(fitted, "hold") != revenues(drawn, "hold")
    assert (demand("constant-elasticity", untried)[1] > deep).all()


def test_a_backtest_says_that_it_ignores_fulfilled_from(planned):
    selling = "SELECT store_id FROM sales WHERE product_id = 'SU-001' AND date = :day AND units > 0"
    web, depot = query(planned, selling, day=START).store_id[:2]
    execute(planned, f"UPDATE stores SET fulfilled_from = '{depot}' WHERE store_id = '{web}'")
    request = Request(START, END, products=("SU-001",), policies=("hold",), seasons=2)
    with planned.begin() as connection:
        store_results(connection, request, HERE, replay_all(connection, request, HERE))
    (note,) = (n for n in query(planned, "TABLE backtests").notes[0] if "fulfilled_from" in n)
    assert note.endswith(f"It applies to {web}.")


def test_margin_sell_through_and_recorded_takings_agree_with_the_input(stored):
    opening = query(
        stored,
        """SELECT sum(on_hand) AS units, sum(on_hand * unit_cost) AS cost
           FROM sales JOIN products USING (product_id) WHERE date + 7 = :start
           AND season_end = :end""",
        start=START,
        end=END,
    ).iloc[0]
    sold = "SELECT sum(units * price) AS takings FROM sales WHERE date BETWEEN :start AND :end"
    totals = query(stored, "SELECT * FROM backtest_results")
    np.testing.assert_allclose(totals.margin, totals.revenue - opening.cost, atol=0.02)
    left = totals.leftover_units / opening.units
    np.testing.assert_allclose(totals.sell_through, 1 - left, atol=1e-3)
    takings = query(stored, sold, start=START, end=END).takings[0]
    assert totals.recorded_takings[0] == pytest.approx(takings)
    assert totals.simulated_actual_takings[0] == pytest.approx(takings, rel=0.15)
    assert 0.1 < totals.forecast_wape[0] < 0.8
    assert 0 < query(stored, "TABLE backtests").forecast_total_wape[0] < totals.forecast_wape[0]


def test_products_that_were_not_on_sale_are_listed_with_the_reason(stored):
    reasons = query(stored, "SELECT * FROM backtest_products").set_index("product_id").reason
    assert len(reasons) == 12
    assert reasons["AW-001"] == "It was not on sale between these dates."


def test_no_simulated_shopper_comes_to_a_store_once_it_has_closed(planned):
    closing = START + timedelta(weeks=2)
    first = "(SELECT min(store_id) FROM stores)"
    execute(planned, f"UPDATE stores SET closed_on = '{closing}' WHERE store_id = {first}")
    done = replayed(planned, products=("SU-001",))
    (line,) = done.lines
    closed = line.opening.stores == done.catalogue.store_ids.index(min(done.catalogue.store_ids))
    assert (line.world.shoppers[closed] > 0).tolist() == [[True, True, False, False]]
    assert line.world.shoppers[~closed, 2:].any()


def test_later_data_reaches_a_policy_only_through_the_world(planned, monkeypatch):
    """With the world held as it was, tripling later sales changes no planner's result."""
    before = replayed(planned, policies=("heur1",))
    execute(
        planned,
        f"""UPDATE sales SET units = 3 * units, price = price / 2, on_hand = on_hand + 9
            WHERE date >= '{START}'""",
    )
    after = replayed(planned)
    assert revenues(after, "actual") != revenues(before, "actual")

    worlds = iter([world for line in before.lines for world in (line.world, *line.drawn_worlds)])
    monkeypatch.setattr("core.backtest.preparation.fitted_world", lambda *_: next(worlds))
    assert revenues(replayed(planned, policies=("heur1",)), "heur1") == revenues(before, "heur1")


@pytest.mark.parametrize("policy", ["heur1", "lookahead"])
def test_the_first_review_faces_the_problem_of_a_run_on_that_day(planned, monkeypatch, policy):
    problems = []

    def watch(problem, *_):
        problems.append(problem)
        return solve(problem, "periodic")

    monkeypatch.setattr(strategies, "solve_dispatched", watch)
    replayed(planned, policies=(policy,), products=("SU-001",))
    run(START, policy=policy)
    stated = "SELECT problem FROM product_fits WHERE run_id = 2 AND product_id = 'SU-001'"
    ours = problems[0]
    assert 0.02 < ours.level_error < 0.5 if policy == "lookahead" else ours.level_error == 0
    assert ours == type(ours).model_validate(query(planned, stated).problem[0])


def test_the_seed_fixes_the_shoppers_and_stress_changes_them(planned):
    usual = revenues(replayed(planned), "hold")
    assert (
        revenues(replayed(planned), "hold") == usual != revenues(replayed(planned, seed=1), "hold")
    )
    assert np.sum(revenues(replayed(planned, traffic_error_pct=-50), "hold")) < 0.9 * np.sum(usual)


def test_groups_of_any_size_give_the_baselines_the_same_result(planned, monkeypatch):
    whole = revenues(replayed(planned), "hold")
    monkeypatch.setattr(replaying, "_ROWS_A_GROUP", 1)
    assert revenues(replayed(planned), "hold") == whole


def test_without_stock_figures_later_sales_stand_in_and_the_backtest_says_so(planned):
    execute(planned, "UPDATE sales SET on_hand = NULL; DELETE FROM inventory")
    summary = backtest(START, END, policies=["hold"], seasons=2)
    assert "no stock figure at the start" in summary.headlines.backtest.notes[0]
    sold = f"SELECT sum(units) AS n FROM sales WHERE date BETWEEN '{START}' AND '{END}'"
    opening = "SELECT sum(opening_stock) AS n FROM backtest_products"
    assert query(planned, opening).n[0] == query(planned, sold).n[0]


def test_rule_overrides_outrank_every_table_of_the_configuration():
    rules = {"max_markdowns": 3, "product": {"A": {"price_points": [5], "transfers": True}}}
    overrides = RuleOverrides(discounts=[0, 50], transfers=False, transfer_cost=0)
    own = overrides.applied_to(parse_config({"rules": rules}, "test").rules).for_product("A", None)
    assert (own.ladder(10), own.transfers, own.transfer_cost) == ([10, 5], False, 0)
    assert own.max_markdowns == 3
    assert RuleOverrides().applied_to(Config().rules).for_product("A", None).transfers


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"end": START - timedelta(days=1)}, "is before the start"),
        ({"policies": ("heur",)}, 'Did you mean "heur1"'),
        ({"world": "flat"}, 'no world "flat". Choose from posterior'),
        ({"products": ("SU-01",)}, 'no product "SU-01". Did you mean'),
        ({"category": "Boats"}, 'no category "Boats"'),
        ({"products": ("AW-001",)}, "not on sale between these dates"),
        ({"start": AS_OF, "end": AS_OF}, "nothing to replay"),
        ({"start": START - timedelta(weeks=60)}, "nothing to learn from"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(planned, asked, message):
    with pytest.raises(SellthroughError, match=message):
        replayed(planned, **asked)


def test_dask_gives_the_identical_backtest(stored, dask, monkeypatch, tmp_path):  # noqa: F811
    address = dask[0]["dask_scheduler"]
    config = tmp_path / "dask.toml"
    config.write_text(f'[compute]\ndask_scheduler = "{address}"')
    monkeypatch.setenv(CONFIG_VARIABLE, str(config))
    select_database(monkeypatch, stored)
    backtest(START, END, seasons=2)
    with Client(address, timeout=60, set_as_default=False) as client:
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 5
    rows = query(stored, "SELECT * FROM backtest_product_results").set_index("backtest_id")
    execute(stored, "DELETE FROM backtests WHERE backtest_id = 2")
    pd.testing.assert_frame_equal(
        *(rows.loc[n].reset_index(drop=True) for n in (1, 2)), check_exact=True
    )


def test_the_command_prints_the_table_and_calls_the_uplift_simulated(planned, cli):
    asked = "--policy", "calendar+transfers", "--world", "logistic"
    printed = cli("backtest", "--start", START, "--end", END, *asked).stdout
    assert "Simulated uplift" in printed
    assert "logistic world" in printed
    for row in query(planned, "SELECT * FROM backtest_results").itertuples():
        assert any(row.policy in n and f"{row.revenue:,.0f}" in n for n in printed.splitlines())

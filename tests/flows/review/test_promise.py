"""What a run promises, through its review and in what it shows."""

import pytest

from db.summary import headlines
from flows.report import run_report_html
from flows.report.promise import explanation, lines
from flows.review import override_price, undo
from tests.flows.review.chain import ANN, RULES, approve, run
from tests.planned_chain import execute, query


def promise(engine, run_id=None):
    rows = "current_promise" if run_id is None else f"promises WHERE run_id = {run_id}"
    found = query(engine, f"SELECT * FROM {rows} ORDER BY figure")
    return found.drop(columns="run_id").set_index("figure")


def assert_it_adds_up(engine):
    figures = promise(engine)
    low, high = query(engine, "SELECT revenue_low, revenue_high FROM runs WHERE is_current").iloc[0]
    value = query(engine, "SELECT sum(expected_net_revenue) FROM current_products").iat[0, 0]
    assert 0.5 * value < low <= value <= high < 1.5 * value
    assert (low, high) == (figures.low["net_revenue"], figures.high["net_revenue"])
    assert ((figures.low < figures.expected) & (figures.expected < figures.high)).all()
    parts = figures.expected[["gain_from_prices", "gain_from_transfers"]].sum()
    assert parts == pytest.approx(figures.expected["gain_over_holding"], abs=0.02)
    return figures


@pytest.mark.parametrize("parcels", RULES)
def test_an_override_changes_the_promise_by_about_its_cost_and_undo_brings_it_back(chain):
    first = assert_it_adds_up(chain)
    approve(chain, "BAG")
    assert promise(chain).equals(first)
    done = override_price(chain, "COAT-M", [], 3, ANN)
    change = assert_it_adds_up(chain).expected - first.expected
    cost = float(done.value - done.recommended_value)
    assert change["net_revenue"] == pytest.approx(cost, rel=0.2)
    assert change["gain_over_holding"] == pytest.approx(cost, rel=0.25)
    assert promise(chain, 1).equals(first)
    undo(chain, ANN)
    assert promise(chain).equals(first)


def test_a_what_if_under_a_budget_has_its_own_promise(chain):
    spend = query(chain, "SELECT sum(season_markdown_spend) FROM current_summary").iat[0, 0]
    run(RULES["free"], what_if=True, budget={"season_markdown": round(spend / 10)})
    free, limited = (promise(chain, run_id).expected for run_id in (1, 2))
    assert limited["gain_from_prices"] < free["gain_from_prices"]
    assert limited["leftover_units"] > free["leftover_units"]
    assert promise(chain).expected.equals(free)


def test_a_plan_with_no_stored_errors_promises_nothing_and_can_still_be_overridden(chain):
    execute(chain, "UPDATE product_fits SET uncertainty = NULL")
    done = override_price(chain, "BAG", [], 20, ANN)
    assert promise(chain).empty
    assert query(chain, "SELECT revenue_low FROM runs WHERE is_current").iat[0, 0] is None
    assert 'id="promise"' not in run_report_html(chain, done.run_id)


def test_the_report_names_the_calendar_as_last_season_s_or_as_assumed(planned, chain):
    for engine, calendar in (planned, "last season's calendar"), (chain, "an assumed calendar"):
        figures, page = promise(engine), run_report_html(engine, 1)
        assert figures.baseline["gain_over_usual"] == calendar
        with engine.connect() as connection:
            promised = headlines(connection, 1).promise
        revenue, usual, *_ = lines(promised)
        assert usual.label == f"Gain over {calendar}".replace("'", "’")
        low, high = figures.low["net_revenue"], figures.high["net_revenue"]
        assert revenue.interval == f"{low:,.0f} to {high:,.0f}"
        assert all(words in page for words in (*usual[:3], explanation(promised)))
        assert "standard error" not in page

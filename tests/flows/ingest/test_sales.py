import pytest

from flows.ingest.limits import InputError
from tests.flows.ingest.exports import HEADER, net, sales, select, stored

MONEY = "units, price::float, revenue::float"
DAY = "2025-03-03,A,P"


@pytest.mark.parametrize(
    ("lines", "record", "note"),
    [
        (["1,10", "3,6"], (4, 7, 28), "Lines added to another of the same period: 1."),
        (["1,10", "1,10"], (2, 10, 20), "Lines added"),
        (["2,10", "5,0"], (2, 10, 20), "A zero-price line"),
        (["0,0"], (0, None, 0), "Rows with no price"),
        ([" - , $ - "], (0, None, 0), "Rows with no price"),
        (["1,1999"], (1, 1999, 1999), "Prices over twice the list price, kept: 1."),
        (["1,0.2"], (1, 0.2, 0.2), "Prices under a twentieth of the list price, kept: 1."),
        (["1.7,10"], (2, 10, 17), "Fractional quantities rounded: 1."),
        (["0.4,10", "0.4,10"], (1, 10, 8), "Fractional quantities rounded: 1."),
        (["2,"], (2, None, None), "Rows with no price, kept without one: 1."),
        (["2,", "1,10"], (3, 10, 30), "Rows with no price"),
    ],
)
def test_each_odd_line_has_one_treatment_and_a_count(load, database, lines, record, note):
    summary = load(sales(*(f"{DAY},{line}" for line in lines)), period="day")
    assert stored(database, MONEY) == [record]
    assert note in str(summary)


@pytest.mark.parametrize(
    ("lines", "record", "week"),
    [
        (["3,10", "-1,16"], (3, 10, 30, 1, 16), (2, 14)),
        (["3,10", "(1),(10)"], (3, 10, 30, 1, 10), (2, 20)),
        (["3,10", "-1,"], (3, 10, 30, 1, 10), (2, 20)),
        (["-2,10"], (0, None, 0, 2, 20), (-2, -20)),
    ],
)
def test_returns_are_kept_apart_and_netted_by_the_week(load, database, lines, record, week):
    summary = load(sales(*(f"{DAY},{line}" for line in lines)), period="day")
    assert stored(database, f"{MONEY}, returned, refunds::float") == [record]
    assert net(database) == week
    assert "Returns, kept apart from sales: 1." in str(summary)


@pytest.mark.parametrize(
    ("titles", "weeks"),
    [
        ("Units,Sales,Returned Units", ["5,100,0", "6,120,2"]),
        ("Units,Net Sales,Returned Units", ["5,100,0", "6,80,2"]),
        ("Net Units,Net Sales,Returns", ["5,100,0", "4,80,2"]),
        ("Units,Price,Returns", ["5,20,0", "6,20,2"]),
        ("Net Quantity,Gross Sales,Returns,Net Sales", ["5,100,0,100", "4,120,-40,80"]),
    ],
)
def test_totals_with_a_column_of_returns_are_stored_gross(load, database, titles, weeks):
    lines = [f"{DAY},{weeks[0]}", f"2025-03-10,A,P,{weeks[1]}"]
    load(sales(*lines, header=f"Week,Store,SKU,{titles}"))
    found = stored(database, f"{MONEY}, returned, refunds::float")
    assert found == [(5, 20, 100, 0, None), (6, 20, 120, 2, 40)]


def test_price_and_revenue_fill_in_for_each_other(load, database):
    lines = ["2025-03-03,A,P,3,,10", "2025-03-04,A,P,2,5,", "2025-03-05,A,P,1,6.25,5.3"]
    summary = load(sales(*lines, header=f"{HEADER},revenue"))
    assert stored(database, MONEY) == [(3, 3.3333, 10), (2, 5, 10), (1, 6.25, 5.3)]
    assert "revenue is not price × units, both kept: 1." in str(summary)


def test_sales_with_a_ledgers_signs_are_refused(load):
    with pytest.raises(InputError, match="negative units in 15 of 15 rows"):
        load(sales(*[f"2025-03-{day},A,P,-2,10" for day in range(10, 25)]))


def test_a_file_of_nothing_but_zero_prices_is_refused(load):
    with pytest.raises(InputError, match="zero-price"):
        load(sales(f"{DAY},2,0", "2025-03-04,A,P,1,0"))


def test_till_lines_close_with_the_latest_stock_and_average_their_covariates(load, database):
    lines = ["3/13/2025 1:05 PM,A,P,3,10,9,yes,17", "3/13/2025 9:30 AM,A,P,1,10,2,no,18"]
    load(sales(*lines, header=f"{HEADER},on_hand,Promo,Receipt No"))
    assert stored(database, "days, on_hand, covariates") == [(1, 9, {"promotion": 0.75})]


def test_a_blank_covariate_is_left_out_of_its_row(load, database):
    lines = ["2025-03-03,A,P,1,10,1,", "2025-03-04,A,P,1,10,,15%", "2025-03-05,A,P,1,10,,"]
    load(sales(*lines, header=f"{HEADER},days,off"))
    assert stored(database, "covariates") == [({"days": 1},), ({"off": 0.15},), (None,)]


def test_a_weekly_row_given_twice_is_counted_once_unless_told_otherwise(load, database):
    weeks = sales(f"{DAY},2,10", f"{DAY},2,10", "2025-03-10,A,P,1,10")
    assert load(weeks).rows_rejected == 1
    assert stored(database, "units") == [(2,), (1,)]
    load(weeks, repeated_rows="sum")
    assert stored(database, "units") == [(4,), (1,)]


def test_a_daily_export_pasted_twice_is_counted_once(load, database):
    load(sales(*[f"2025-03-{day},A,P,2,10" for day in range(10, 25)] * 2))
    assert stored(database, "units") == [(2,)] * 15


def test_days_are_grouped_into_the_chains_own_weeks(load, database):
    query = "SELECT week_start::text, units, revenue FROM weekly_sales ORDER BY 1"
    load(sales("2025-03-16,A,P,1,10", "2025-03-17,A,P,2,10", "2025-03-19,A,P,4,10"))
    assert select(database, query) == [("2025-03-10", 1, 10), ("2025-03-17", 6, 60)]
    load(sales("2025-02-27,A,P,8,10", "2025-03-06,A,P,9,10"))
    assert select(database, query)[1:] == [("2025-03-06", 9, 90), ("2025-03-13", 7, 70)]

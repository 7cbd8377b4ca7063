import datetime as dt

import pytest

from flows.ingest.limits import InputError
from tests.flows.ingest.exports import HEADER, sales, stored

MONDAY = dt.date(2025, 3, 3)


def on(days, store="A", units=2):
    return [f"{MONDAY + dt.timedelta(day)},{store},P,{units},10" for day in days]


def lengths(database):
    return {days for (days,) in stored(database, "days")}


@pytest.mark.parametrize(
    ("lines", "days"),
    [
        (on([0, 7, 14]), 7),
        (on([3, 31, 87]), 7),
        (on([0, 1, 2]), 1),
        (on([0, 9, 30, 44]), 1),
        (on([0, 7, 14, 21, 23]), 1),
        (on([0]) + on([3], "B") + on([12], "C"), 1),
        (on([0, 7, 14]) + on([2, 9, 16], "B"), 7),
        (on([0]) + on([0], units=1), 1),
    ],
)
def test_the_dates_show_whether_rows_are_days_or_weeks(load, database, lines, days):
    assert load(sales(*lines)).rows_rejected == 0
    assert lengths(database) == {days}


def test_one_mistyped_date_does_not_turn_weeks_into_days(load, database):
    summary = load(sales(*on(range(0, 210, 7)), *on([10])))
    assert lengths(database) == {7}
    assert "row 32: date is" in str(summary)


def test_a_first_file_of_one_date_is_assumed_weekly_aloud_and_a_next_day_is_refused(load, database):
    assert "assumed to be a week" in str(load(sales(*on([0]))))
    with pytest.raises(InputError, match='period = "day"'):
        load(sales(*on([1])))
    load(sales(*on([0])), period="day")
    load(sales(*on([1])))
    assert stored(database, "days, units") == [(1, 2), (1, 2)]


@pytest.mark.parametrize("step", [1, 7])
def test_a_file_of_one_date_carries_on_from_what_is_stored(load, database, step):
    load(sales(*on([0, step])))
    load(sales(*on([14])))
    assert lengths(database) == {step}


@pytest.mark.parametrize("step", [1, 7])
def test_a_folder_of_one_file_a_period_is_judged_as_a_whole(load, database, step):
    load({f"sales_{n}.csv": sales(*on([n * step]))["sales.csv"] for n in range(3)})
    assert stored(database, "days") == [(step,)] * 3


def test_two_mondays_of_a_daily_feed_do_not_replace_two_weeks(load):
    load(sales(*on(range(14))))
    with pytest.raises(InputError, match="days or weeks"):
        load(sales(*on([0, 7])))


def test_one_date_that_sells_like_a_week_among_days_is_questioned(load):
    load(sales(*on(range(7))))
    assert "its units are like a week's" in str(load(sales(*on([7], units=14))))


@pytest.mark.parametrize(
    ("title", "settings"), [("Week Ending", {}), ("W/E", {}), ("date", {"week_label": "last-day"})]
)
def test_weeks_labelled_by_their_last_day_are_stored_by_their_first(
    load, database, title, settings
):
    load(sales(*on([6]), header=HEADER.replace("date", title)), **settings)
    assert stored(database, "date, days") == [(MONDAY, 7)]


def test_months_are_refused(load):
    with pytest.raises(InputError, match="monthly"):
        load(sales(*(f"2025-{month:02}-01,A,P,9,10" for month in (2, 3, 4))))


@pytest.mark.parametrize("weeks", [4, 200])
def test_weeks_followed_by_days_in_one_file_are_refused(load, weeks):
    with pytest.raises(InputError, match="mix weekly rows"):
        load(sales(*on(range(-7 * weeks, 0, 7), units=14), *on(range(5))))

import datetime as dt

import pytest
from pydantic import ValidationError

from flows.config.fiscal import FiscalCalendar
from flows.ingest.limits import InputError
from tests.flows.ingest.exports import sales, stored

RETAIL = {"pattern": "4-5-4"}


def weeks(title, *labels):
    return sales(*(f"{label},A,P,3,20" for label in labels), header=f"{title},Store,SKU,Qty,Price")


def test_the_default_calendar_has_the_retail_federations_years():
    starts = [str(FiscalCalendar().first_day(year)) for year in (2017, 2018, 2023, 2024, 2026)]
    assert starts == ["2017-01-29", "2018-02-04", "2023-01-29", "2024-02-04", "2026-02-01"]


def test_a_year_that_ends_nearest_december_on_a_sunday_is_isos():
    calendar = FiscalCalendar(pattern="4-4-5", starts=dt.date(2024, 12, 30))
    for year in range(1990, 2060):
        last = dt.date(year, 12, 28).isocalendar().week
        assert calendar.week_start(year, last) == dt.date.fromisocalendar(year, last, 1)
        assert calendar.week_start(year, last + 1) is None


def test_a_year_may_end_on_the_months_last_weekday_and_be_named_for_its_end():
    calendar = FiscalCalendar(pattern="5-4-4", starts=dt.date(2022, 9, 25), year=2023, ends="last")
    assert [str(calendar.first_day(year)) for year in (2024, 2025)] == ["2023-10-01", "2024-09-29"]


@pytest.mark.parametrize(
    ("pattern", "first_weeks"), [("4-5-4", [1, 5, 10]), ("4-4-5", [1, 5, 9]), ("5-4-4", [1, 6, 10])]
)
def test_periods_follow_the_pattern_and_the_last_has_week_53(pattern, first_weeks):
    calendar = FiscalCalendar(pattern=pattern, starts=dt.date(2025, 2, 2))
    by_period = [calendar.week_start(2023, 1, period) for period in (1, 2, 3)]
    assert by_period == [calendar.week_start(2023, week) for week in first_weeks]
    assert calendar.week_start(2023, int(pattern[-1]) + 1, 12) == dt.date(2024, 1, 28)
    assert calendar.week_start(2024, int(pattern[-1]) + 1, 12) is None


@pytest.mark.parametrize("values", [{"pattern": "4-4-5"}, {"starts": "2025-02-16"}])
def test_a_calendar_that_fixes_no_year_is_refused(values):
    with pytest.raises(ValidationError, match="starts"):
        FiscalCalendar(**values)


@pytest.mark.parametrize(
    ("title", "label"),
    [
        ("Fiscal Week", "2025-W31"),
        ("Week", "FY25 Wk 31"),
        ("Week Ending", "2025W31"),
        ("Fiscal Week", "202531"),
        ("Date", "FY2025 P08 W1"),
        ("Fiscal Year,Fiscal Week", "2025,31"),
        ("Year,Fiscal Period,Fiscal Week", "FY25,8,1"),
    ],
)
def test_week_labels_are_read_by_the_fiscal_calendar(load, database, title, label):
    load(weeks(title, label), fiscal_calendar=RETAIL)
    assert stored(database, "date::text, days") == [("2025-08-31", 7)]


def test_week_53_is_read_only_in_a_year_that_has_one(load, database):
    export = weeks("Week", "2023-W53", "2024-W01", "2026-W53")
    summary = load(export, fiscal_calendar=RETAIL, max_rejected_share=0.5)
    assert stored(database, "date::text") == [("2024-01-28",), ("2024-02-04",)]
    assert '"2026-W53". Expected a week that the calendar has.' in str(summary)


@pytest.mark.parametrize(("title", "label"), [("Fiscal Week", "2025-W31"), ("Week", "FY25 W31")])
def test_fiscal_labels_are_never_read_as_iso(load, title, label):
    with pytest.raises(InputError, match=r"row 2: .* a fiscal week.*input\.fiscal_calendar"):
        load(weeks(title, label))


def test_other_labels_are_iso_weeks_and_the_summary_says_so(load, database):
    assert "assumed to be ISO weeks" in str(load(weeks("Week", "2025-W31")))
    load(weeks("ISO Week", "2025-W32"), fiscal_calendar=RETAIL)
    assert stored(database, "date::text") == [("2025-07-28",), ("2025-08-04",)]

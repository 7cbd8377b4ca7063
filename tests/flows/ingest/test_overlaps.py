import datetime as dt
import random

import pytest

from flows.ingest.limits import InputError
from tests.flows.ingest.exports import sales, select, stored

MONDAY = dt.date(2025, 3, 3)


def grid(days, stores="A", products="P", units=1):
    return [
        f"{MONDAY + dt.timedelta(day)},{store},{product},{units},10"
        for day in days
        for store in stores
        for product in products
    ]


def as_stored(lines):
    return sorted((*line.split(",")[:3], int(line.split(",")[3])) for line in lines)


def test_a_correction_replaces_its_period_and_leaves_other_stores_alone(load, database):
    load(sales(*grid(range(0, 35, 7), "AB", "PQ")))
    summary = load(sales(*grid([7], units=5), *grid([21])))
    kept = grid(range(0, 35, 7), "B", "PQ") + grid([0, 14, 28], "A", "PQ")
    assert stored(database) == as_stored(kept + grid([7], units=5) + grid([21]))
    assert "1 changed, 2 removed, 1 unchanged" in str(summary)
    assert "2 were of products that these files do not list" in str(summary)


def test_a_stores_last_row_can_vanish(load, database):
    load(sales(*grid([0, 7], "AB", "PQ")))
    load(sales(*(corrected := grid([0, 7], "AB", "PQ")[:-1])))
    assert stored(database) == as_stored(corrected)


def test_a_small_stores_day_can_vanish_between_its_others(load, database):
    load(sales(*grid(range(3), "ABC")))
    load(sales(*(corrected := grid([0, 2], "ABC") + grid([1], "AB"))))
    assert stored(database) == as_stored(corrected)


def test_a_store_that_stops_early_in_a_file_keeps_its_later_rows(load, database):
    load(sales(*(whole := grid([0, 7], "AB"))))
    load(sales(*whole[:-1]))
    assert stored(database) == as_stored(whole)


def test_one_stores_late_week_does_not_wipe_the_others(load, database):
    load(sales(*grid([0, 7], "BC")))
    load(sales(*grid([7], "A"), *grid([14], "ABC")))
    assert len(stored(database)) == 8


def test_a_mistyped_year_does_not_wipe_the_history(load, database):
    load(sales(*grid(range(20))))
    load(sales(*grid([20, 21, 21 - 365])))
    assert len(stored(database)) == 23


def test_files_split_by_product_can_leave_each_other_alone(load, database):
    load(sales(*grid([0, 7], products="P")))
    load(sales(*grid([0, 7], products="Q")), replace="listed-products")
    assert len(stored(database)) == 4


def test_days_and_weeks_replace_each_other(load, database):
    load(sales(*grid(range(21))))
    load(sales(*grid([0, 7], units=8)))
    assert select(database, "SELECT units FROM weekly_sales ORDER BY week_start") == [
        (8,),
        (8,),
        (7,),
    ]
    with pytest.raises(InputError, match="--allow-removal"):
        load(sales(*grid([9, 10])))
    summary = load(sales(*grid([9, 10])), allow_removal=True)
    assert select(database, "SELECT units FROM weekly_sales ORDER BY week_start") == [
        (8,),
        (2,),
        (7,),
    ]
    assert "1 were weeks that these files cover only in part" in str(summary)


def test_any_sequence_of_loads_matches_a_calendar_kept_by_hand(load, database):
    rng, calendar = random.Random(8), {}
    for turn in range(1, 21):
        step, first, stores = rng.choice([1, 7]), rng.randrange(30), rng.sample("ABC", 2)
        days = range(first, first + step * rng.randint(1, 4), step)
        load(sales(*grid(days, stores, units=turn)), period="day" if step == 1 else "week")
        calendar = {
            (store, day): (length, units)
            for (store, day), (length, units) in calendar.items()
            if store not in stores or day + length <= first or day >= days[-1] + step
        } | {(store, day): (step, turn) for store in stores for day in days}
        found = stored(database, f"store_id, date - '{MONDAY}', days, units")
        assert {row[:2]: row[2:] for row in found} == calendar


def test_a_stock_count_replaces_its_own_day_only(load, database):
    def counts(*lines):
        return sales(*lines, header="date,store_id,product_id,on_hand,price", name="inventory.csv")

    load(counts(*grid([0, 1, 2], "AB", "PQ")))
    load(counts(*grid([0, 2], units=9)))
    found = select(database, "SELECT date::text, store_id, product_id, on_hand FROM inventory")
    kept = grid([0, 1, 2], "B", "PQ") + grid([1], "A", "PQ")
    assert sorted(found) == as_stored(kept + grid([0, 2], units=9))


@pytest.mark.parametrize(
    ("first", "second", "units"),
    [
        (grid([0, 7]), grid([0, 7], products="Q"), 4),
        (grid([0, 7]), grid([7, 14]), 3),
        (grid(range(14)), grid([0, 7], units=7), 14),
        (grid([0, 7], units=7), grid(range(7, 21)), 21),
    ],
)
def test_what_two_files_agree_on_is_counted_once(load, database, first, second, units):
    load(sales(*first, name="sales_1.csv") | sales(*second, name="sales_2.csv"))
    assert select(database, "SELECT sum(units) FROM sales") == [(units,)]


def test_files_that_disagree_are_refused_until_a_setting_settles_it(load, database):
    files = sales(*grid([0, 7, 14], products="PQ")) | sales(
        *grid([7], units=5), name="sales-fix.csv"
    )
    with pytest.raises(InputError, match=r"sales.csv and sales-fix.csv overlap and disagree"):
        load(files)
    load(files, overlapping_files="last")
    assert stored(database) == as_stored(
        grid([0, 14], products="PQ") + grid([7], units=5) + grid([7], products="Q")
    )
    load(files, overlapping_files="sum")
    assert stored(database, "units") == [(1,), (1,), (6,), (1,), (1,), (1,)]

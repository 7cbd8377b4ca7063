import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.demand.data import Sales, StockCounts
from core.planning.position import position_on

NAN = float("nan")


def week(day, units=0, price=50, on_hand=NAN, promoted=False, store=0, days=7):
    return store, day, days, units, price, on_hand, promoted


def count(day, on_hand, price=NAN, store=0):
    return store, day, on_hand, price


def position(weeks=(), counts=(), as_of=70, season_start=0):
    store, day, days, units, price, on_hand, promoted = np.array(weeks, float).reshape(-1, 7).T
    store, day, days = store.astype(int), day.astype(int), days.astype(int)
    sales = Sales(0 * store, store, day, days, units, price, on_hand, np.empty((len(day), 0)))
    store, day, on_hand, price = np.array(counts, float).reshape(-1, 4).T
    counted = StockCounts(0 * store.astype(int), store.astype(int), day.astype(int), on_hand, price)
    return position_on(as_of, sales, counted, promoted > 0, 50.0, season_start)


@pytest.mark.parametrize(
    ("weeks", "counts", "stock"),
    [
        ([week(49, 9), week(56, 3), week(63, 4)], [count(56, 20)], 13),
        ([week(56, 3, on_hand=10), week(63, 4)], [count(49, 99)], 6),
        ([week(63, 4, on_hand=10)], [count(70, 12)], 12),
        ([week(63, 14)], [count(68, 20)], 16),
        ([week(63, 30)], [count(63, 20)], 0),
        ([week(68, 2, days=1), week(69, 3, days=1)], [count(69, 20)], 17),
    ],
    ids=["less later sales", "a later close", "a count wins a tie", "pro rata", "oversold", "days"],
)
def test_stock_is_the_latest_figure_less_later_sales(weeks, counts, stock):
    assert position(weeks, counts).stock.tolist() == [stock]


def test_only_stores_with_a_stock_figure_have_a_position():
    found = position([week(63, 1, store=1)], [count(70, 0, store=2), count(70, 5, store=0)])
    assert (found.stores.tolist(), found.stock.tolist()) == ([0, 2], [5, 0])
    assert len(position().stores) == 0


@pytest.mark.parametrize(
    ("weeks", "counts", "price"),
    [
        ([week(63, price=30)], [count(70, 5, 45)], 45),
        ([week(56, price=40), week(63, price=25, promoted=True)], [count(70, 5)], 40),
        ([week(56, price=40), week(63, price=NAN)], [count(70, 5)], 40),
        ([], [count(70, 5)], 50),
        ([week(63, price=44.6)], [count(56, 5, 45)], 45),
        ([week(63, price=35)], [count(56, 5, 45)], 35),
    ],
    ids=["ticket", "not a promotion", "not a gap", "list", "an average's wobble", "since cut"],
)
def test_the_current_price_is_the_one_that_the_store_has(weeks, counts, price):
    assert position(weeks, counts).prices.tolist() == [price]


@given(
    st.lists(
        st.lists(st.sampled_from([50, 40, 30, 20]), min_size=10, max_size=10),
        min_size=1,
        max_size=4,
    ),
    st.integers(0, 9),
)
def test_markdowns_are_the_lasting_falls_that_a_plain_loop_counts(paths, first_week):
    weeks = [
        week(7 * k, price=p, store=i) for i, path in enumerate(paths) for k, p in enumerate(path)
    ]
    found = position(
        weeks, [count(70, 5, store=i) for i in range(len(paths))], season_start=7 * first_week
    )
    for i, path in enumerate(paths):
        falls = [
            k for k in range(first_week, 10) if max(path[k:]) < (max(path[k - 1 :]) if k else 50)
        ]
        assert found.markdowns_taken[i] == len(falls)
        assert found.reviews_since_markdown[i] == (10 - falls[-1] if any(falls) else 0)


def test_without_a_season_start_no_markdown_counts_but_the_last_is_still_dated():
    found = position([week(56), week(63, 2, price=40)], [count(70, 5)], season_start=NAN)
    assert (found.markdowns_taken[0], found.reviews_since_markdown[0], found.units_sold) == (
        0,
        1,
        0,
    )

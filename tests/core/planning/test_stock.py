import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.demand.data import Catalogue, History
from core.planning.stock import screen_stock
from tests.core.planning.records import (
    AS_OF,
    NAN,
    as_counts,
    as_movements,
    as_sales,
    count,
    position,
    sale,
    weeks,
)

STOCK = {
    "returns come back": ([sale(63, 5), sale(68, 0, days=1, returned=3)], [count(63, 10)], [8]),
    "a count at midday": ([sale(68, 4, days=1)], [count(68, 10, offset=0.5)], [8]),
    "negative and selling": ([sale(56, 6, on_hand=3), sale(63, 6, invalid_stock=-3)], [], []),
    "negative and long unsold": ([sale(7, 6, invalid_stock=-1)], [], [0]),
    "a placeholder beside a count": ([sale(63, 6, invalid_stock=9999)], [count(63, 10)], [4]),
    "a placeholder alone": ([sale(63, 6)], [count(70, NAN, invalid_stock=9999)], []),
    "selling on from nothing": ([sale(56, 6), sale(63, 6)], [count(56, 0)], []),
    "one unit found": ([sale(63, 1)], [count(56, 0)], [0]),
}


@pytest.mark.parametrize(("sales", "counts", "stock"), STOCK.values(), ids=STOCK)
def test_stock_is_what_the_evidence_allows(sales, counts, stock):
    assert position(sales, counts).stock.tolist() == stock


def test_a_web_shop_s_sales_come_off_the_stock_that_it_sells():
    sales, counts = [sale(63, 20, store=1)], [count(63, 70), count(70, 70, store=1)]
    found = position(sales, counts, stock_from=np.array([0, 0, 0]))
    assert (found.stores.tolist(), found.stock.tolist()) == ([0, 1], [50, 0])


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=10, max_size=10), st.integers(0, 9))
def test_stock_agrees_with_a_ledger_kept_day_by_day(trade, counted_on):
    stock, sales, moves, counts = 50, [], [], []
    for day, (sold, returned, received) in enumerate(trade, start=AS_OF - 10):
        counts += [count(day, stock)] * (day - (AS_OF - 10) == counted_on)
        sales.append(sale(day, sold, days=1, returned=returned))
        moves.append(sale(day, received - 1, days=1))
        stock += returned + received - 1 - sold
    if stock >= 0:
        assert position(sales, counts, movements=as_movements(moves)).stock.tolist() == [stock]


def screened(figures):
    catalogue = Catalogue(("P",), ("S",), (None,), *np.full((3, 1), 40.0))
    rows = [
        row | {"on_hand": f} for row, f in zip(weeks(*[(5,)] * len(figures)), figures, strict=True)
    ]
    return screen_stock(
        catalogue, History((0,), as_sales(rows), as_counts([])), AS_OF
    ).sales.on_hand


@pytest.mark.parametrize("figures", [[0, 0, 0], [1000] * 4, [9, 4, *[0] * 6]])
def test_stock_that_sales_never_move_is_not_known(figures):
    assert np.isnan(screened(figures)).tolist() == [f in (0, 1000) for f in figures]


@pytest.mark.parametrize("figures", [[10, 5, 0], [5, 0, 0, 0], [20] * 6, [1005, 1000, 995]])
def test_a_sell_out_a_refilled_shelf_and_a_large_stock_are_believed(figures):
    assert screened(figures).tolist() == figures

import numpy as np

from core.backtest.record import opening_position, record_of
from core.demand import StockCounts
from tests.core.demand.known_chain import rows_of

_ = np.nan


def opening(sales, *counts):
    """The position on day 7, for a replay to day 27. A count is a store, a day and the stock."""
    store, day, on_hand = np.array(counts, dtype=np.int64).reshape(-1, 3).T
    counted = StockCounts(0 * store, store, day, 1.0 * on_hand, day * _)
    return opening_position(7, 27, sales, counted, np.zeros(len(sales), bool), 10.0, _)


def test_missing_opening_stock_is_later_sales_plus_the_next_figure():
    on_hand = np.full((4, 5), _)
    on_hand[2, 2] = 20
    sales = rows_of([[1, 2, 3, 4, 5]] * 4, on_hand)
    position, inferred = opening(sales, (0, 0, 50), (1, 35, 100), (1, 42, 7))
    assert position.stock.tolist() == [50 - 1, 2 + 3 + 4 + 5 + 100, 2 + 3 + 20, 2 + 3 + 4]
    assert inferred == 3


def test_the_opening_price_is_not_taken_from_later_rows():
    position, _inferred = opening(rows_of([[1, 1, 1]], price=[9, 5, 5]))
    assert position.prices.tolist() == [9]


def test_weeks_that_straddle_a_review_are_shared_out_and_an_empty_week_keeps_its_price():
    sales = rows_of([[7, 14, 7]], price=[10, 10, 4])
    record = record_of(sales, opening(sales)[0], np.array([10, 17, 24]), np.array([7, 7, 3]))
    assert record.units.tolist() == [[8 + 3, 4, 0]]
    np.testing.assert_allclose(record.takings, [[80 + 12, 16, 0]])
    np.testing.assert_allclose(record.prices, [[92 / 11, 4, 4]], atol=1e-4)

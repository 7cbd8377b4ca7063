from dataclasses import replace

import numpy as np

from core.backtest.record import opening_position, record_of
from core.demand import Catalogue, DemandSettings, History, StockCounts
from core.demand.data import Deliveries, Movements
from tests.core.demand.known_chain import rows_of

_ = np.nan
NONE = Deliveries.none()


def opening(sales, *counts, moved=(), deliveries=None):
    """The position on day 7, for a replay to day 27. A count is a store, a day and the stock, and
    a movement is a store, a day and the units received.
    """

    def rows(figures):
        store, day, units = np.array(figures, dtype=float).reshape(-1, 3).T
        return np.zeros(len(day), int), store.astype(int), day.astype(int), units

    counted = StockCounts(*rows(counts), np.full(len(counts), _))
    *keys, units = rows(moved)
    movements = Movements(*keys, np.ones(len(units), int), units)
    stores, unknown = tuple("ABCD"), np.array([_])
    catalogue = Catalogue(("P",), stores, (None,), np.array([10.0]), unknown, unknown)
    history = History((0,), sales, counted, movements=movements, deliveries=deliveries or NONE)
    position, (inferred,) = opening_position(7, 27, catalogue, history, DemandSettings(), [])
    return position, inferred


def test_opening_stock_counts_earlier_receipts_and_not_later_ones():
    sales = rows_of([[1, 2, 3]])
    position, inferred = opening(sales, (0, 0, 50), moved=[(0, 3, 20), (0, 9, 400)])
    assert (position.stock.tolist(), inferred) == ([50 - 1 + 20], 0)


def test_inferred_stock_is_net_of_returns_and_passes_over_an_unreadable_count():
    sales = rows_of([[1, 5, 6]])
    position, inferred = opening(
        replace(sales, returned=np.array([0, 2.0, 0])), (0, 14, _), (0, 21, 10)
    )
    assert (position.stock.tolist(), inferred) == ([5 - 2 + 6 + 10], 1)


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


def test_coupons_come_off_the_recorded_takings_and_not_off_the_price_that_is_replayed():
    sales = replace(rows_of([[1, 4]], price=[10, 10]), paid=np.array([_, 9.5]))
    record = record_of(sales, opening(sales)[0], np.array([7]), np.array([7]))
    assert (record.takings.tolist(), record.prices.tolist()) == ([[38]], [[10]])


def test_inferred_stock_leaves_out_what_was_delivered_and_counts_what_was_sent():
    store, day, units, sender = np.array([[0, 9, 4, -1], [0, 16, 2, 1], [1, 40, 50, -1]]).T
    deliveries = Deliveries(0 * day, store, day, 1.0 * units, sender, day)
    position, _ = opening(rows_of([[1, 5, 6]] * 2), deliveries=deliveries)
    assert position.stock.tolist() == [5 + 6 - 4 - 2, 5 + 6 + 2]
    assert position.due.units.tolist() == [4]

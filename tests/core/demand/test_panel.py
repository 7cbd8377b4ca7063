"""Which periods the fit counts, and at what price."""

from dataclasses import replace

import numpy as np
import pytest

from core.demand import Catalogue, Sales, StockCounts
from core.demand.panel import build_panel
from core.demand.trading import Trading
from tests.core.demand.known_chain import rows_of

_ = np.nan


def panel_of(sales, counts=None, until=None, **reporting):
    stores, products = sales.store.max() + 1, sales.product.max() + 1
    dates = np.full((2, products), np.nan)
    names = ("",) * products, ("",) * stores, (None,) * products
    catalogue = Catalogue(*names, np.full(products, 10.0), *dates, **reporting)
    trading, own = Trading.learn(sales, catalogue), sales[sales.product == 0]
    return build_panel(own, counts or StockCounts.none(), 0, until or trading.until, trading, 10.0)


def count(day, on_hand):
    return StockCounts(*np.array([[0], [0], [day]]), np.array([1.0 * on_hand]), np.array([_]))


def test_a_sell_out_is_censored_and_the_empty_weeks_after_it_are_left_out():
    panel = panel_of(rows_of([[5, 3, 0, 0, 2], [1] * 5], on_hand=[[3, 0, 0, 0, 7], [9] * 5]))
    assert panel.on_sale[0].tolist() == [True, True, False, False, True]
    assert panel.sold_out.tolist() == [[False, True, False, False, False], [False] * 5]


def test_a_sell_out_is_worked_out_from_an_opening_count():
    panel = panel_of(rows_of([[5, 3, _, _], [1] * 4]), count(day=0, on_hand=8))
    assert panel.on_sale[0].tolist() == [True, True, False, False]
    assert panel.sold_out[0].tolist() == [False, True, False, False]


def test_a_gap_in_a_store_s_reports_is_not_zero_sales_though_it_had_stock():
    sales, counted = rows_of([[2, 1, _, _, 1, _, 2], [1, 1, _, 1, 1, 1, 1]]), count(0, 40)
    assert panel_of(sales, counted).on_sale.all()
    on_sale = panel_of(sales, counted, reporting_gaps=((0, 14, 27),)).on_sale
    assert np.argwhere(~on_sale).tolist() == [[0, 2], [0, 3]]


def test_a_slow_seller_s_absent_weeks_are_zeros():
    panel = panel_of(rows_of([[_, 1, _, _, 1, _], [1, _, 2, 1, _, 1]]))
    assert panel.on_sale.all()
    assert panel.units[0].tolist() == [0, 1, 0, 0, 1, 0]


def test_a_brisk_seller_s_long_silence_is_absence_unless_stock_was_on_hand():
    units = [[40, 40, _, _, _, 40], [40] * 6]
    assert panel_of(rows_of(units)).on_sale[0].tolist() == [True, True, False, False, False, True]
    assert panel_of(rows_of(units), count(day=0, on_hand=500)).on_sale.all()


def test_a_week_missing_from_the_feed_is_not_a_week_without_sales():
    panel = panel_of(rows_of([[30, 30, _, 30]] * 5, on_hand=99))
    assert panel.day.tolist() == [0, 7, 21]


def test_no_zero_is_restored_after_the_season():
    assert panel_of(rows_of([[1, _, 1], [1, 1, _]]), until=21).day.tolist() == [0, 7, 14]


def test_a_restored_zero_takes_the_chain_s_markdown():
    units = [[1, 1, _, _], *[[1, 1, 2, 2]] * 4]
    panel = panel_of(rows_of(units, price=[10, 10, 7, 7]))
    assert panel.price[0].tolist() == [10, 10, 7, 7]


def test_a_store_that_prices_apart_keeps_its_own_price():
    units, price = [[1, _, 1], [1, 1, 1], [1, 1, 1]], [[12, 12, 12], [10, 7, 7], [9, 9, 9]]
    assert panel_of(rows_of(units, price=price)).price[0].tolist() == [12, 12, 12]


def test_one_shopper_s_coupon_is_not_the_price_of_the_weeks_after_it():
    units = [[1, 1, _, _, _, 1], [1, _, 1, _, _, 1], [1, _, _, 1, _, 1]]
    price = np.full((3, 6), 10.0)
    price[0, 1] = 8.5
    assert set(panel_of(rows_of(units, price=price)).price.ravel()) == {10}


def test_a_silence_after_a_chain_wide_sale_says_nothing_of_the_cut():
    def sold(product, units, price):
        rows = rows_of([units], price=price)
        return replace(rows, product=rows.product + product)

    on_sale = [sold(product, [1, 1, 1, _, _], 6.0) for product in range(12)]
    staple = sold(12, [9] * 5, 10.0)
    assert panel_of(Sales.join([*on_sale, staple])).day.tolist() == [0, 7, 14]
    assert panel_of(Sales.join([on_sale[0], staple])).day.tolist() == [0, 7, 14, 21, 28]


def test_a_store_that_has_not_reported_has_no_zeros():
    rows = rows_of([[1, _, 1, _], [1, 1, _, 1]])
    panel = panel_of(rows, reported_until=np.array([21, np.inf]))
    assert panel.on_sale.tolist() == [[True, True, True, False], [True] * 4]


@pytest.mark.parametrize("first", [14, 17])
def test_weekly_rows_followed_by_daily_rows_count_no_day_twice(first):
    weekly, daily = rows_of([[2, 3]]), rows_of([[1, _, _, 1]], days=1, first=first)
    panel = panel_of(Sales.join([weekly, daily]))
    assert panel.day.tolist() == [0, 7, *range(first, first + 4)]
    assert panel.units.tolist() == [[2, 3, 1, 0, 0, 1]]

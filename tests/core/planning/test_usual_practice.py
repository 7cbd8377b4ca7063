import numpy as np
import pytest

from core.demand import Sales
from core.model.problem import Problem, Rules, Store
from core.planning.usual_practice import past_calendar, usual_calendar, usual_prices


def problem(periods, floor=None):
    stores = [
        Store(id=str(price), stock=5, price=price, arrival_rate=1, shape=2, scale=50)
        for price in (100, 65)
    ]
    return Problem(
        periods=periods, stores=stores, ladder=[100, 80, 70, 50], rules=Rules(floor=floor)
    )


def test_a_style_s_calendar_counts_back_from_its_end_and_weighs_prices_by_units():
    day, units = np.array([0, 14, 14, 21, 28]), np.array([4.0, 3, 1, 2, 9])
    prices, none = np.array([50, 40, 20, np.nan, 5]), np.full(5, np.nan)
    sales = Sales(0 * day, 0 * day, day, 7 + 0 * day, units, prices, none, none[:, None])
    assert past_calendar(sales, 50, season_end=27) == pytest.approx([0, 0.7, 0, 1])


def test_the_usual_calendar_is_the_median_without_promotions_or_thinly_seen_weeks():
    past = [[0.2, 0.5, 0.7, 0.6, 1], [0, 0.5, 0.8, 0.6, 1], [0, 0.6, 0.9, 0.6, 1, 1]]
    assert usual_calendar(past) == [0.5, 0.5, 0.8, 0.8, 1, 1]
    assert usual_calendar(past[:2]) is usual_calendar([]) is None


def test_usual_prices_keep_to_the_ladder_and_floor_and_never_rise():
    prices = usual_prices(problem([1, 1, 1, 1 / 7], floor=60), 100, [0.5, 0.78])
    assert prices.T.tolist() == [[100, 80, 70, 70], [65] * 4]


def test_with_no_earlier_season_the_weeks_left_are_cut_in_thirds():
    prices = usual_prices(problem([1] * 6), 100, None)
    assert prices.T.tolist() == [[100, 100, 70, 70, 50, 50], [65, 65, 65, 65, 50, 50]]

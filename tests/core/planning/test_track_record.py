import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.demand.data import Sales
from core.model.problem import Problem
from core.planning.track_record import RECENT_WEEKS, track_record

LAST_DAY = 100
CURVE = {"price": 50, "arrival_rate": 10, "shape": 1, "scale": 50}
# The catalogue's stores 1 to 4. Store 0 has no stock figure.
PROBLEM = Problem(
    periods=[0.5],
    stores=[
        {"id": "open", "stock": 5, **CURVE},
        {"id": "sold out", "stock": 0, **CURVE},
        {"id": "late", "stock": 5, "hold_reason": "it has not reported", **CURVE},
        {"id": "also open", "stock": 5, **CURVE},
    ],
)


def record(rows):
    """Each row is a store, the period's last day, its days, the units and the price."""
    store, end, days, units, price = np.array(rows, dtype=float).reshape(-1, 5).T
    keys = (column.astype(int) for column in (0 * store, store, end - days + 1, days))
    sales = Sales(*keys, units, price, np.nan * units, np.empty((len(units), 0)))
    return track_record(PROBLEM, np.arange(1, 5), sales, LAST_DAY)


@given(
    st.lists(
        st.tuples(
            st.integers(0, 5),
            st.integers(40, LAST_DAY),
            st.sampled_from([1, 7]),
            st.integers(0, 9),
            st.sampled_from([20, 50, math.nan]),
        )
    )
)
def test_the_weeks_agree_with_a_plain_count(rows):
    def units(week, stores):
        days = range(LAST_DAY - 7 * week - 6, LAST_DAY - 7 * week + 1)
        return sum(sold for store, end, _, sold, _ in rows if store in stores and end in days)

    found = record(rows)
    assert found.best_week_units == (max(units(week, range(6)) for week in range(9)) or None)
    assert found.recent_units == [units(week, (1, 4)) for week in range(RECENT_WEEKS)]


def test_the_forecast_is_for_the_stores_that_sold_and_ignores_a_cut_just_made():
    found = record([(1, 100, 7, 1, 70), (1, 99, 1, 3, 110), (1, 93, 7, 2, math.nan)])
    assert found.recent_prices == [100, 0, 0, 0, 0]
    assert found.forecast_units == pytest.approx(10 * math.exp(-100 / 50))
    assert record([(1, 100, 7, 1, 20)]).forecast_units == pytest.approx(10 * math.exp(-1))

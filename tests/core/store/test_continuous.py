import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.special import gammaln, logsumexp

from core.errors import SellthroughError
from core.model.reservation import Exponential, Uniform, Weibull
from core.store.continuous import solve_continuous


def equation_one(reservation, stock, shoppers, salvage, prices, steps):
    """The paper's recursion as printed, searching a grid of prices."""
    sale = shoppers / steps * reservation.survival(prices)[:, None]
    value = salvage * np.arange(stock + 1.0)
    for _ in range(steps):
        value[1:] = (sale * (prices[:, None] + value[:-1]) + (1 - sale) * value[1:]).max(axis=0)
    return value


@pytest.mark.parametrize(
    ("reservation", "prices", "salvage"),
    [
        (Weibull(1.5, 100), np.linspace(0, 400, 800), 0),
        (Weibull(0.5, 100), np.geomspace(50, 1e4, 800), 20),
        (Weibull(20, 100), np.linspace(70, 120, 800), -15),
        (Uniform(0, 80), np.linspace(0, 80, 800), 10),
        (Uniform(60, 80), np.linspace(60, 80, 800), 0),
    ],
)
def test_values_are_the_limit_of_the_papers_recursion(reservation, prices, salvage):
    coarse, fine = (equation_one(reservation, 5, 12, salvage, prices, n) for n in (500, 1000))
    solution = solve_continuous(reservation, stock=5, arrival_rate=4, periods=[3], salvage=salvage)
    assert solution.values[0] == pytest.approx(2 * fine - coarse, rel=2e-5)


@pytest.mark.parametrize(("stock", "shoppers"), [(1, 10_000), (50, 100), (2000, 10_000), (900, 3)])
def test_exponential_values_and_prices_match_the_closed_form(stock, shoppers):
    def value(units):
        sold = np.arange(units + 1)
        return 7 * logsumexp(sold * np.log(shoppers / np.e) - gammaln(sold + 1))

    solution = solve_continuous(Exponential(7), stock=stock, arrival_rate=shoppers, periods=[1])
    assert solution.value == pytest.approx(value(stock), rel=2e-6)
    assert solution.prices[0, -1] == pytest.approx(7 + value(stock) - value(stock - 1), rel=1e-4)


@settings(max_examples=25)
@given(
    reservation=st.one_of(
        st.builds(Weibull, st.floats(0.5, 20), st.floats(1, 500)),
        st.builds(Exponential, st.floats(1, 500)),
        st.builds(Uniform, st.floats(0, 50), st.floats(51, 500)),
    ),
    stock=st.integers(2, 40),
    rate=st.floats(0.1, 300),
    salvage=st.floats(0, 30),
)
def test_prices_fall_with_stock_and_time_and_value_is_concave(reservation, stock, rate, salvage):
    """Propositions 1 and 2, and lemmas 1 and 2."""
    solution = solve_continuous(
        reservation, stock=stock, arrival_rate=rate, periods=[1], salvage=salvage, steps=20
    )
    prices, values = solution.prices[:, 1:], solution.values
    noise = 1e-7 * prices.max()
    assert np.diff(prices, axis=1).max() <= noise
    assert np.diff(prices, axis=0).max() <= noise
    assert np.diff(values, axis=0).max() <= noise
    assert np.diff(values, 2, axis=1).max() <= noise


def test_time_counts_only_through_the_shoppers_still_to_come():
    weibull = Weibull(2, 50)
    varying = solve_continuous(weibull, stock=6, arrival_rate=[9, 0, 3], periods=[2, 1, 1], steps=4)
    for row, shoppers in enumerate([21, 12, 3, 3, 0]):
        steady = solve_continuous(weibull, stock=6, arrival_rate=shoppers, periods=[1])
        assert varying.values[row] == pytest.approx(steady.values[0])


def test_with_no_stock_or_no_shoppers_there_is_only_salvage():
    weibull = Weibull(2, 50)
    assert solve_continuous(weibull, stock=0, arrival_rate=9, periods=[1], salvage=4).value == 0
    assert solve_continuous(weibull, stock=3, arrival_rate=0, periods=[1], salvage=4).value == 12


@pytest.mark.parametrize(
    "mistake",
    [{"stock": -1}, {"arrival_rate": np.nan}, {"arrival_rate": [1, 2]}, {"periods": []}],
)
def test_a_mistake_names_its_argument(mistake):
    with pytest.raises((ValidationError, SellthroughError), match=next(iter(mistake))):
        solve_continuous(
            Exponential(1), **{"stock": 1, "arrival_rate": 1, "periods": [1]} | mistake
        )

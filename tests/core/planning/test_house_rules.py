from datetime import date
from decimal import ROUND_HALF_UP, Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.planning.house_rules import HouseRules

cents = st.integers(1, 99_999)


@given(cents, st.integers(0, 90))
def test_a_discount_is_rounded_to_the_cent_as_decimal_arithmetic_would(list_cents, discount):
    exact = (Decimal(list_cents) * (100 - discount) / 10_000).quantize(
        Decimal("0.01"), ROUND_HALF_UP
    )
    ladder = HouseRules(discounts=[discount]).ladder(list_cents / 100)
    assert ladder == ([float(exact)] if exact else [])


@given(cents, st.lists(st.integers(0, 99), min_size=1, max_size=3))
def test_an_ending_is_the_nearest_that_a_search_of_every_cent_finds(list_cents, endings):
    [plain] = HouseRules(discounts=[30]).ladder(list_cents / 100)
    near = range(max(1, round(100 * plain) - 100), min(list_cents, round(100 * plain) + 100) + 1)
    allowed = [price for price in near if price % 100 in endings]
    best = sorted(allowed, key=lambda price: (abs(price - round(100 * plain)), price))[:1]
    rules = HouseRules(
        discounts=[30], price_endings=[e / 100 for e in endings], markdown_only=False
    )
    assert rules.ladder(list_cents / 100) == [price / 100 for price in best]


@pytest.mark.parametrize(
    ("rules", "list_price", "ladder"),
    [
        ({"discounts": [0, 10], "price_endings": [0.99]}, 60, [53.99]),
        ({"discounts": [0, 10], "price_endings": [0.99]}, 59.99, [59.99, 53.99]),
        (
            {"discounts": [0, 10], "price_endings": [0.99], "markdown_only": False},
            60,
            [59.99, 53.99],
        ),
        ({"discounts": [20, 50], "price_endings": [9]}, 129, [99, 69]),
        ({"discounts": [25], "price_endings": [90]}, 4990, [3790]),
        ({"price_points": [10, 80, 40]}, 50, [40, 10]),
        ({"price_endings": [0.99]}, 0.5, []),
    ],
)
def test_the_ladder_follows_points_and_endings(rules, list_price, ladder):
    assert HouseRules(**rules).ladder(list_price) == ladder


def test_the_higher_floor_applies():
    rules = HouseRules(floor_price=10, floor_cost_share=1.1)
    assert [rules.floor(cost) for cost in (None, 5, 20)] == [10, 10, 22]
    assert HouseRules().floor(5) is None


def test_no_touch_dates_are_days_or_spans_with_both_ends():
    rules = HouseRules(no_touch_dates=[date(2025, 1, 2), (date(2025, 1, 5), date(2025, 1, 7))])
    assert [day for day in range(1, 10) if rules.is_no_touch(date(2025, 1, day))] == [2, 5, 6, 7]

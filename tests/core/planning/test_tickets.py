import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.planning.tickets import PriceHints
from tests.core.planning.records import AS_OF, as_advice, count, days, position, sale, weeks

FULL, CUT = (6, 40), (6, 24)


def priced(sales, counts=(), stores=None, **hints):
    """The position, with a count today that gives every store stock and no price."""
    stores = stores or 1 + max(row["store"] for row in sales)
    today = [count(AS_OF, 9, store=store) for store in range(stores)]
    return position(sales, [*counts, *today], hints=PriceHints(**hints))


UNCHANGED = {
    "a coupon on the last sale": (days(*[(1, 40)] * 9, (1, 28)), 40),
    "a coupon on a basket of two": (days(*[(1, 40)] * 9, (2, 28)), 40),
    "two different coupons": (days(*[(1, 40)] * 9, (1, 32), (1, 28)), 40),
    "a coupon in a slow week": (weeks(FULL, FULL, (1, 32)), 40),
    "a coupon in a week's average": (weeks(FULL, FULL, (6, 38)), 40),
    "a coupon that averages to a rung": (weeks(FULL, FULL, (3, 36)), 40),
    "a staff sale that averages to a rung": (weeks(FULL, FULL, (5, 36)), 40),
    "coupons every week": (weeks((30, 38.6), (25, 37.9), (28, 38.1), (31, 37.7)), 40),
    "a coupon after a markdown": (weeks(FULL, CUT, CUT, (1, 19.2)), 24),
    "a netted return": (weeks(FULL, CUT, CUT, (5, 20.8)), 24),
    "a netted return that gives a rung": (weeks(FULL, CUT, CUT, (4, 20)), 24),
    "a netted return in a slow week": (weeks(FULL, CUT, CUT, (1, 8)), 24),
    "netted returns two weeks running": (weeks(FULL, CUT, (5, 20.8), (6, 21.33)), 24),
    "a netted refund of a cheaper sale": (weeks(FULL, FULL, (3, 44)), 40),
    "a refund stored as a row of no units": (days((1, 40), *[(1, 24)] * 4, (0, 40)), 24),
    "one sale at the old price": (weeks(FULL, CUT, CUT, (1, 40)), 24),
    "a promotion": (weeks(FULL, FULL, None) + weeks((20, 28), promoted=True), 40),
    "a week of discounts off a stated ticket": (weeks(FULL, FULL, (9, 28), ticket=40), 40),
    "an offer that has ended": (weeks(FULL, (20, 28), (1, 40)), 40),
}
CHANGED = {
    "last week's markdown": (weeks(FULL, FULL, (6, 28)), 28),
    "last week's 10%": (weeks(FULL, FULL, (6, 36)), 36),
    "a second markdown": (weeks(FULL, (6, 32), (6, 32), (7, 24)), 24),
    "three single sales": (days((1, 40), (1, 40), (1, 28), (1, 28), (1, 28)), 28),
    "one sale in each of two weeks": (weeks(FULL, (1, 28), None, (1, 28)), 28),
    "a coupon among the first sales": (days((1, 40), (1, 28), (1, 22.4), (2, 28)), 28),
    "a price ending": (weeks(FULL, FULL, (6, 29.99)), 29.99),
    "a markdown under coupons": (weeks(FULL, FULL, (30, 27.1)), 28),
    "a small one that lasts": (weeks(FULL, (6, 38), (5, 38), (7, 38)), 38),
    "a stated ticket on one sale": (days((1, 40)) + days((1, 21), until=70, ticket=28), 28),
    "one booked as a discount": (weeks(FULL, (6, 28), (6, 28), (6, 28), ticket=40), 28),
    "the only sale there is": (weeks((1, 28)), 28),
    "the end of a sale": (weeks(CUT, CUT, CUT, FULL), 40),
}


@pytest.mark.parametrize(("sales", "ticket"), UNCHANGED.values(), ids=UNCHANGED)
def test_what_one_shopper_paid_or_got_back_does_not_change_the_ticket(sales, ticket):
    found = priced(sales)
    assert found.prices.tolist() == [ticket]
    assert found.markdowns_taken.tolist() == [int(ticket < 40)]


@pytest.mark.parametrize(("sales", "ticket"), CHANGED.values(), ids=CHANGED)
def test_a_real_change_is_seen(sales, ticket):
    assert priced(sales).prices.tolist() == [ticket]


def test_a_markdown_in_mid_week_is_one_markdown():
    found = priced(weeks(FULL, (7, 33.14), (6, 28)))
    assert (found.prices[0], found.markdowns_taken[0]) == (28, 1)


def chain(*stores):
    return [row for store, sold in enumerate(stores) for row in weeks(*sold, store=store)]


def test_other_stores_confirm_a_single_sale_and_an_odd_average():
    cut = (FULL, (6, 28))
    sales = chain(cut, cut, cut, (FULL, (1, 28)), (FULL, (5, 25.6)), (FULL, (7, 33.14)))
    assert priced(sales).prices.tolist() == [28] * 6


def test_a_silent_store_has_taken_the_chain_s_markdowns():
    fast = (FULL, (6, 32), (6, 32), (6, 24))
    found = priced(chain(fast, fast, ((1, 40), None, None, None)), stores=4)
    assert found.prices.tolist() == [24] * 4
    assert found.markdowns_taken.tolist() == [2] * 4
    assert found.reviews_since_markdown.tolist() == [1] * 4


def test_a_silent_store_keeps_its_price_where_stores_price_apart():
    sales = chain((FULL, CUT), (FULL, FULL), (FULL, (6, 32)), ((1, 40), None))
    assert priced(sales).prices.tolist() == [24, 40, 32, 40]


def test_a_store_that_sold_at_the_old_price_since_has_not_followed():
    cut = (FULL, CUT, CUT)
    assert priced(chain(cut, cut, (FULL, (1, 40), None))).prices.tolist() == [24, 24, 40]


def test_one_other_store_does_not_overrule_a_stated_ticket():
    sales = chain((FULL, CUT), ((1, 40), None))
    assert priced(sales).prices.tolist() == [24, 24]
    assert priced(sales, [count(63, 5, 40, store=1)]).prices.tolist() == [24, 40]


def test_advice_that_was_followed_shows_the_tickets_of_slow_stores():
    """Stores 0 to 2 were told to cut, and store 3 was not."""
    sales = chain((FULL, (1, 28)), (FULL, (1, 32)), (FULL, None), (FULL, None))
    advice = as_advice([sale(63, 0, price, store) for store, price in enumerate([28, 32, 20])])
    assert priced(sales, advice=advice).prices.tolist() == [28, 32, 20, 40]
    ignored = chain((FULL, FULL), (FULL, FULL), (FULL, None), (FULL, None))
    assert priced(ignored, advice=advice).prices.tolist() == [40] * 4


def test_the_catalogue_s_price_counts_until_a_store_has_left_it():
    assert priced(weeks(FULL, FULL), catalogue_price=28).prices.tolist() == [28]
    assert priced(weeks(FULL, CUT), catalogue_price=28).prices.tolist() == [24]
    assert priced(weeks((6, 28), FULL, FULL), catalogue_price=28).prices.tolist() == [40]


def test_a_cheap_last_sale_is_pointed_out_unless_its_ticket_was_stated():
    sales = weeks(FULL, (1, 28))
    assert priced(sales).unconfirmed.tolist() == [True]
    assert priced(weeks(FULL, (1, 28), ticket=40)).unconfirmed.tolist() == [False]


def test_the_lowest_price_of_30_days_counts_tickets_and_promotions_but_no_coupon():
    old_sale = weeks(CUT, CUT, until=21)
    sales = old_sale + weeks(*[FULL] * 5, (1, 20), FULL)
    assert priced(sales).lowest_prices.tolist() == [40]
    assert priced([*sales, sale(69, 3, 30, days=1, promoted=True)]).lowest_prices.tolist() == [30]
    assert priced(weeks(FULL, CUT, CUT, FULL, FULL)).lowest_prices.tolist() == [24]


@given(st.data())
def test_the_order_of_the_rows_and_of_the_stores_does_not_matter(data):
    period = st.none() | st.tuples(st.integers(0, 7), st.sampled_from([40, 38.5, 32, 28, 20.8]))
    stores = data.draw(st.lists(st.lists(period, min_size=6, max_size=6), min_size=3, max_size=3))
    expected = priced(chain(*stores), stores=3).prices
    shuffled = data.draw(st.permutations(chain(*stores[::-1])))
    assert priced(shuffled, stores=3).prices.tolist() == expected[::-1].tolist()
    assert np.all((expected >= 20) & (expected <= 40))

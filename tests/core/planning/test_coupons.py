from dataclasses import replace

import numpy as np
import pytest

from core.demand import Catalogue, DemandSettings, History
from core.planning.coupons import without_coupons
from tests.core.planning.records import as_sales, days, weeks

ONE = (1, 40)
CASES = {
    "a dip between two equal days": (days(ONE, (1, 32), (2, 36), ONE), [40] * 4),
    "a discount off a stated ticket": (weeks((6, 38), (1, 30), ticket=40), [40, 40]),
    "a coupon on the last day": (days(ONE, ONE, (1, 32)), [40] * 3),
    "one on a markdown's first sale": (days(ONE, (1, 22.4), (2, 28), (1, 28)), [40, 28, 28, 28]),
    "prices that change from day to day": (days(*[ONE, (2, 32), ONE] * 3), [40, 32, 40] * 3),
    "shelf prices": (days(ONE, (0, 40), (1, 32), ONE), [40, 40, 32, 40]),
    "a markdown": (days(ONE, ONE, (1, 28), (1, 28), (1, 28)), [40, 40, 28, 28, 28]),
    "a day's offer that many took": (days(ONE, (9, 28), ONE), [40, 28, 40]),
    "a week's dip": (weeks(ONE, (1, 28), ONE), [40, 28, 40]),
    "a promotion": (days((1, 28), ticket=40, promoted=True), [28]),
    "an offer in every store": (
        [row for store in range(3) for row in days(ONE, (1, 28), ONE, store=store)],
        [40, 28, 40] * 3,
    ),
    "a markdown rung as a discount": (weeks(*[(2, 28)] * 3, ticket=40), [28] * 3),
    "another product's prices": (
        days(ONE) + days((1, 28), product=1) + days(ONE, product=2),
        [40, 28, 40],
    ),
}


@pytest.mark.parametrize(("rows", "offered"), CASES.values(), ids=CASES)
def test_demand_is_fitted_to_the_price_that_any_shopper_was_offered(rows, offered):
    promoted = np.array([row.get("promoted", False) for row in rows])
    catalogue = Catalogue(tuple("ABC"), tuple("NSW"), (None,) * 3, *np.full((3, 3), 40.0))
    history = History((0, 1, 2), replace(as_sales(rows), covariates=1.0 * promoted[:, None]))
    sales = without_coupons(catalogue, history, DemandSettings()).sales
    assert sales.price.tolist() == offered
    assert sales.price_paid.tolist() == [row["price"] for row in rows]

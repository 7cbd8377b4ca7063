import numpy as np
import pytest
from scipy.special import gammaln, logsumexp

from core.bounds.pooled import pooled_bound
from core.model.problem import Problem


def chain(*stores, periods=(1,), **settings):
    stated = [{"id": str(index), **store} for index, store in enumerate(stores)]
    return Problem.model_validate({"periods": periods, "stores": stated, **settings})


def proposition_four(problem, steps):
    prices = np.linspace(0, 250, 1000)[:, None, None]
    value = problem.salvage * np.arange(problem.opening_stock().sum() + 1.0)
    for shoppers, scales in zip(problem.shoppers().T[::-1], problem.scales().T[::-1], strict=True):
        buyers = shoppers[:, None] * np.exp(
            -((prices / scales[:, None]) ** problem.shapes()[:, None])
        )
        for _ in range(steps):
            value[1:] += (buyers / steps * (prices - np.diff(value))).max(axis=0).sum(axis=0)
    return value[-1]


def test_three_stores_with_fading_demand_match_the_papers_recursion():
    problem = chain(
        {"stock": 3, "arrival_rate": [4, 1], "shape": 1.5, "scale": [60, 40]},
        {"stock": 0, "arrival_rate": 2, "shape": 4, "scale": 90},
        {"stock": 2, "arrival_rate": 0, "shape": 2, "scale": 500},
        periods=[1, 2],
        salvage=8,
    )
    limit = 2 * proposition_four(problem, 400) - proposition_four(problem, 200)
    assert pooled_bound(problem) == pytest.approx(limit, rel=2e-5)


@pytest.mark.parametrize(
    ("stock", "rate", "slack"),
    [(40, 50, 1e-7), (1500, 2500, 2e-5), (117_128, 100_000, 2e-4), (10**6, 2500, 1e-9)],
)
def test_the_bound_lies_just_above_the_closed_form_at_any_depth_of_stock(stock, rate, slack):
    stores = [{"stock": stock // 4, "arrival_rate": rate, "shape": 1, "scale": 7}] * 4
    sold = np.arange(stock + 1)
    exact = 7 * logsumexp(sold * np.log(4 * rate / np.e) - gammaln(sold + 1))
    assert exact <= pooled_bound(chain(*stores)) <= exact * (1 + slack)


def test_with_no_stock_or_no_shoppers_the_bound_is_the_salvage():
    store = {"stock": 3, "arrival_rate": 5, "shape": 2, "scale": 10}
    assert pooled_bound(chain(store | {"stock": 0}, salvage=2)) == 0
    assert pooled_bound(chain(store | {"arrival_rate": 0}, salvage=-2)) == -6
    assert pooled_bound(chain(store | {"shape": 20}, salvage=1000)) == 3000

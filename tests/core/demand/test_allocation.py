"""What allocators knew, in chains where that is given."""

import numpy as np
import pytest

from core.demand import StockCounts
from core.model.problem import Problem, Store
from tests.core.demand.known_chain import AS_OF, LIST_PRICE, known_chain, planned_units

PRODUCTS, STORES, WEEKS = 24, 12, 4


def allocated(insight):
    """A chain that was stocked once, its true weekly demand, and its stock now."""
    random, size = np.random.default_rng(0), (PRODUCTS, STORES)
    usual = np.outer(random.lognormal(0.5, 0.4, PRODUCTS), random.lognormal(0, 0.4, STORES))
    liking = random.lognormal(0, 0.35, size)
    stock = np.ceil(16 * usual * liking**insight * random.lognormal(0, 0.3, size))
    chain = known_chain((usual * liking)[..., None].repeat(WEEKS, axis=2))
    left = np.maximum(stock[..., None] - chain.sales.units.reshape(*size, -1).cumsum(axis=2), 0)
    units = -np.diff(left, prepend=stock[..., None])
    chain = chain.with_sales(units=units.ravel(), on_hand=left.ravel())
    return chain, usual * liking, left[..., -1]


@pytest.mark.parametrize("insight", [0, 0.5, 1])
def test_the_insight_is_recovered_and_so_is_the_part_of_a_shortage_that_is_error(insight):
    chain, truth, stock = allocated(insight)
    demand, found = chain.fit(), []
    assert demand.prior.insight == pytest.approx(insight, abs=0.2)
    for product in range(PRODUCTS):
        units = planned_units(demand, product)[:, 0]
        stores = [
            Store(id=str(n), stock=int(left), price=LIST_PRICE, arrival_rate=r, shape=2, scale=1e9)
            for n, (left, r) in enumerate(zip(stock[product], units, strict=True))
        ]
        problem, shares = Problem(periods=[1] * 4, stores=stores), units / units.sum()
        errors = demand.uncertainty(product, np.arange(STORES), problem, seed=0)
        shortage = np.log(units / (stock[product] + 0.5))
        shortage -= shortage @ shares
        overrated = np.log(units / truth[product])
        found.append([shares * shortage @ x for x in (errors.stock_weight * shortage, overrated)])
        found[-1].append(shares @ shortage**2)
    stated, true, spread = np.sum(found, axis=0)
    assert stated / spread == pytest.approx(true / spread, abs=0.08)


@pytest.mark.parametrize("insight", [0, 1])
def test_today_s_count_and_the_sales_tell_as_much_as_weekly_figures(insight):
    chain, _, stock = allocated(insight)
    product, store = np.indices(stock.shape).reshape(2, -1)
    today, blank = np.full(stock.size, AS_OF), np.full(stock.size, np.nan)
    counts = StockCounts(product, store, today, stock.ravel(), blank)
    uncounted = chain.with_sales(on_hand=np.nan * chain.sales.on_hand)
    assert uncounted.fit(counts=counts).prior.insight == pytest.approx(insight, abs=0.2)


def test_without_stock_figures_the_insight_is_assumed():
    assert known_chain(np.full((3, 3, 4), 5.0)).fit().prior.insight == 0.5

from collections import defaultdict

import numpy as np
import pytest

from benchmarks.simulated_seasons import simulate_chain
from core.backtest.replay import replay
from core.backtest.strategies import strategy
from core.backtest.transfer_rule import level_cover
from core.demand import DemandSettings
from core.model.problem import Delivery, Problem, Rules, Store
from tests.core.rule_checker import broken_by_size_shipments, on_hand_by_size

NO_DEMAND = {"price": 100, "arrival_rate": 0, "shape": 1, "scale": 1}


def pair(stock=(40, 0), due=0, cost=0, **rules):
    """Two stores with four weeks left."""
    deliveries = [], [Delivery(time=1, units=due)] * bool(due)
    stores = [
        Store(id=name, stock=units, deliveries=own, **NO_DEMAND)
        for name, units, own in zip("AB", stock, deliveries, strict=True)
    ]
    return Problem(periods=[1] * 4, stores=stores, transfer_cost=cost, rules=Rules(**rules))


@pytest.mark.parametrize(
    ("problem", "paces", "units"),
    [
        pytest.param(pair(), (2, 8), 30, id="the sender keeps its fair 8 and a quarter"),
        pytest.param(pair(), (1, 2), 10, id="the receiver takes no more than it could sell"),
        pytest.param(pair(transfer_time=2), (1, 2), 5, id="and less after transit"),
        pytest.param(pair(due=4), (1, 2), 6, id="and less what is due"),
        pytest.param(pair(), (10, 30), 0, id="a store keeps what it will sell"),
        pytest.param(pair((25, 15)), (1, 1), 0, id="a small difference is left alone"),
        pytest.param(pair(cost=20), (1, 2), 0, id="a dear unit stays"),
        pytest.param(pair(shipment_cost=200), (1, 2), 0, id="a dear parcel stays"),
        pytest.param(pair(min_shipment=11), (1, 2), 0, id="a small shipment stays"),
        pytest.param(pair(transfer_time=4), (1, 2), 0, id="nothing leaves too late"),
        pytest.param(pair(transfers=False), (1, 2), 0, id="transfers are off"),
    ],
)
def test_the_rule_on_two_stores(problem, paces, units):
    (shipments,) = level_cover([problem], [np.array(paces, float)[:, None]])
    assert sum(each.units for each in shipments) == units
    assert all(each[:2] == (0, 1) for each in shipments)


def test_styles_share_a_parcel_that_neither_would_repay_alone():
    problem, pace = pair(shipment_cost=200), np.array([[1.0], [2.0]])
    assert level_cover([problem] * 2, [pace] * 2) == [[(0, 1, 10, 0)]] * 2


def random_style(random, rules):
    sizes = ["S", "M", "L"][: random.integers(1, 4)]
    stores = []
    for name in random.permutation(list("ABCDEFG"))[: random.integers(2, 8)]:
        stock = (random.integers(0, 30, len(sizes)) * (random.random(len(sizes)) < 0.6)).tolist()
        lanes = {"may_send": random.random() < 0.8, "may_receive": random.random() < 0.8}
        region = "north" if name < "F" else "south"
        held = {"stock": sum(stock), "stock_by_size": stock}
        stores.append(Store(id=name, region=region, **held, **lanes, **NO_DEMAND))
    own = Rules(min_shipment=random.integers(1, 6), transfers=random.random() < 0.9, **rules)
    problem = Problem(periods=[1] * 4, stores=stores, sizes=sizes, rules=own)
    return problem, random.exponential(2, (len(stores), len(sizes)))


def test_its_shipments_keep_the_rules_of_random_chains():
    moved = 0
    for random in map(np.random.default_rng, range(40)):
        most = int(random.integers(0, 4))
        rules = {"max_destinations": most, "transfer_time": random.choice([0, 1, 4])}
        problems, paces = zip(*(random_style(random, rules) for _ in range(4)), strict=True)
        destinations = defaultdict(set)
        for problem, sent in zip(problems, level_cover(problems, paces), strict=True):
            assert broken_by_size_shipments(problem, 0, on_hand_by_size(problem), sent) == []
            for source, destination, units, _ in sent:
                destinations[problem.stores[source].id].add(problem.stores[destination].id)
                moved += units
        assert all(len(each) <= most for each in destinations.values())
    assert moved > 500


def test_it_earns_more_than_the_same_calendar_without_it():
    season = simulate_chain(0, products=4).season(DemandSettings())
    without, levelled = (
        replay(season, strategy(name, season.lines), 0, 0)
        for name in ("calendar", "calendar+transfers")
    )
    assert sum(n.revenue for n in levelled) > 1.02 * sum(n.revenue for n in without)
    for line, ledger in zip(season.lines, levelled, strict=True):
        assert ledger.units.sum() + ledger.leftover == line.opening.stock.sum()
        paid = 0.05 * line.terms.list_price * ledger.units_moved.sum()
        assert ledger.costs.sum() == pytest.approx(paid)

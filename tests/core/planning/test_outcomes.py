"""A plan's outcomes and promise, against seasons played out one by one."""

import numpy as np
import pytest

from benchmarks.promise import TRIALS, band_held, share_held
from benchmarks.seeded_chains import LIST_PRICE, seeded_chain
from core.demand import Burst
from core.model.problem import Problem, Store
from core.model.state import ChainState
from core.model.uncertainty import Bursts, Uncertainty
from core.planning.fulfilment import plan_with_fulfilment
from core.planning.outcomes import Outcomes, Outlook
from core.planning.plan import plan_product
from core.planning.promise import Range, promise_of
from core.policies.committed import ScheduledPolicy
from core.policies.hold import HoldPolicy
from core.policies.registry import solve
from core.policies.unmoved import UnmovedHeur1, without_transfers
from core.simulation.drawn_worlds import DrawnDemand, DrawnSeasons, DrawnSizedSeasons
from core.simulation.simulator import simulate
from core.store.poisson import sell
from tests.core.random_problems import random_problem, sized_style

LEVEL, RESPONSE, STORE, DISPERSION = 0.2, 0.25, 0.25, 0.3


def outlook(problem, scale=1.0, calendar=None):
    normal = np.random.default_rng(0).standard_normal((2, 50))
    level, response = scale * normal / normal.std(axis=1, keepdims=True)
    errors = Uncertainty(
        level=np.outer(LEVEL * level, np.ones(len(problem.periods))).tolist(),
        response=(RESPONSE * response).tolist(),
        store_level=STORE * scale,
        dispersion=DISPERSION * scale,
    )
    return Outlook(errors, problem.stores[0].price, calendar)


def planned(problem, seed=0, name="heur1", **options):
    return plan_product(problem, name, seed, appraise=False, outlook=outlook(problem, **options))


class WrongWorld:
    """The same errors as `outlook` states, drawn afresh for each of many seasons."""

    def __init__(self, problem, paths=600):
        self.problem, self.random = problem, np.random.default_rng(1)
        self.state = ChainState.opening(problem).take(np.zeros(paths, int))
        usual = (problem.shoppers() * self.buying(LIST_PRICE, slice(None)).T).sum(axis=1)
        of_store = self.random.lognormal(0, STORE, self.state.stock.shape)
        of_store /= np.average(of_store, axis=1, weights=usual)[:, None]
        self.level = self.random.lognormal(-(LEVEL**2) / 2, LEVEL, (paths, 1)) * of_store
        self.power = self.random.normal(1, RESPONSE, (paths, 1))
        self.revenue, self.stock = np.zeros(paths), []

    def buying(self, prices, review):
        return np.exp(-((prices / self.problem.scales().T[review]) ** self.problem.shapes()))

    def trade(self, made):
        problem, review = self.problem, self.state.review
        today, now = self.buying(LIST_PRICE, review), self.buying(made.prices, review)
        means = problem.shoppers()[:, review] * today * self.level * (now / today) ** self.power
        means *= self.random.gamma(1 / DISPERSION, DISPERSION, means.shape)
        sold, _ = sell(means, made.stock, self.random.random(means.shape))  # the same luck for all
        moved = np.maximum(made.stock - self.state.stock, 0)
        self.revenue += (sold * made.prices - problem.transfer_cost * moved).sum(axis=1)
        self.stock.append((made.stock - sold).sum(axis=1))
        return made.stock - sold


@pytest.mark.slow
@pytest.mark.parametrize("stores", [12, 100], ids=["most draws played", "few draws played"])
def test_the_band_and_the_intervals_hold_four_seasons_in_five_and_the_means_are_right(stores):
    problem = seeded_chain(stores, 0, units=20, reviews=8)
    true = simulate(solve(problem), WrongWorld(problem))
    held = simulate(HoldPolicy(problem, problem.opening_prices()), WrongWorld(problem)).revenue
    stock, plans = np.transpose(true.stock), [planned(problem, seed) for seed in range(8)]

    def in_band(plan):
        return share_held(plan.stock_low[1:-1], plan.stock_high[1:-1], stock[:, :-1]).mean()

    assert 0.72 < np.mean([in_band(plan) for plan in plans]) < 0.88
    assert in_band(plan_product(problem, "heur1", 0, appraise=False)) < 0.6  # Poisson luck alone

    promises = np.array([promise_of(p.outcomes, p.outcomes.plan.mean()) for p in plans])
    for figure, earned in enumerate((true.revenue, true.revenue - held)):
        expected, low, high = promises[:, figure].T
        assert 0.72 < share_held(low, high, earned[:, None]).mean() < 0.88
        assert expected.mean() == pytest.approx(earned.mean(), abs=0.02 * held.mean())
    assert true.revenue.mean() < 0.98 * plans[0].value


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        seeded_chain(6, 0, units=40, reviews=4),
        sized_style([[40, 60, 40], [4, 6, 4]], [8, 60], transfer_time=1, shipment_cost=5),
    ],
    ids=["plain", "sized"],
)
def test_with_no_errors_each_outcome_is_the_value_worked_out_for_it_alone(problem):
    plan = planned(problem, scale=0, calendar=[1.0])
    rules = problem.rules.model_copy(update={"transfers": False})
    unmoved = planned(problem.model_copy(update={"rules": rules}), scale=0)
    held = plan.hold_values.sum()
    assert unmoved.value < 0.97 * plan.value
    means = np.mean(plan.outcomes[:4], axis=1)
    assert means == pytest.approx([plan.value, unmoved.value, held, held], abs=0.025 * plan.value)
    assert (unmoved.outcomes.plan == unmoved.outcomes.prices_only).all()


@pytest.mark.slow
def test_errors_that_styles_share_do_not_average_out_and_their_own_luck_does():
    problem = seeded_chain(4, 0, reviews=4)

    def relative_width(styles, scale):
        total = np.sum([planned(problem, s, scale=scale).outcomes.hold for s in range(styles)], 0)
        expected, low, high = Range.of(total)
        return (high - low) / expected

    assert relative_width(25, 0) < 0.3 * relative_width(1, 0)
    assert relative_width(25, 1) > max(0.25, 3 * relative_width(25, 0))


@pytest.mark.slow
def test_any_rules_give_finite_outcomes_and_leave_the_plan_as_it_was():
    for seed in range(12):
        problem = random_problem(seed, stores=3, rules=("price", "transfer", "zone"))
        stores = [
            s.model_copy(update={"price": s.price or problem.ladder[0]}) for s in problem.stores
        ]
        rules = problem.rules.model_copy(update={"max_leftover": 3.0 if seed % 4 == 0 else None})
        problem = problem.model_copy(update={"stores": stores, "rules": rules})
        name = ("heur1", "periodic", "lookahead")[seed % 3]
        plan, bare = planned(problem, seed, name), plan_product(problem, name, seed, appraise=False)
        assert np.isfinite(plan.outcomes).all()
        assert (plan.value, plan.shipments) == (bare.value, bare.shipments)
        assert plan.stock_low[0] == plan.stock_high[0] == pytest.approx(bare.stock_high[0])
        assert (plan.stock_low >= 0).all()


def drawn(problem, paths=20, scale=1.0, **changes):
    errors = outlook(problem, scale).uncertainty.model_copy(update=changes)
    return DrawnDemand(problem, problem.opening_prices(), errors, np.arange(paths), seed=0)


def assert_same_books(ours, theirs):
    for own, other in zip(ours, theirs, strict=True):
        assert own == pytest.approx(other)


BURSTS = Bursts(strength=[0.8, 0.3], retention=[0.35, 0.85], regular_price=LIST_PRICE, shape=2)


def test_a_schedule_played_at_once_earns_what_it_does_week_by_week():
    problem = seeded_chain(5, 0, reviews=4)
    rules = problem.rules.model_copy(update={"price_change_cost": 3.0})
    problem = problem.model_copy(update={"rules": rules, "salvage": 2.0})
    demand, prices = drawn(problem, bursts=BURSTS), np.outer([1, 0.7, 0.7, 0.5], [LIST_PRICE] * 5)
    weekly = simulate(ScheduledPolicy(problem, prices), DrawnSeasons(demand)).books()
    assert_same_books(DrawnSeasons(demand).follow(prices), weekly)
    assert 0 < weekly.stock[:, -1].mean() < weekly.stock[0, 0] / 2  # so some stores sell out


@pytest.mark.parametrize("seed", range(6))
def test_heur1_on_its_own_values_without_moving_is_heur1_solved_without_transfers(seed):
    problem = random_problem(seed, stores=4, rules=("price", "transfer", "zone"))
    stores = [s.model_copy(update={"price": s.price or problem.ladder[0]}) for s in problem.stores]
    problem = problem.model_copy(update={"stores": stores})
    policy, demand = solve(problem), drawn(problem)
    simulate(policy, DrawnSeasons(demand))
    twins = UnmovedHeur1(policy), without_transfers(problem, policy, "heur1")
    ours, theirs = (simulate(twin, DrawnSeasons(demand)).books() for twin in twins)
    assert_same_books(ours, theirs)
    assert not ours.moved


@pytest.mark.parametrize("sizes", [None, ["one size"]])
def test_a_later_cut_gets_a_whole_burst_of_its_own(sizes):
    """The problem has a burst that fades from the first review, as a fit states it."""
    burst = Burst(np.array([0.8, 0.3]), np.array([0.35, 0.85]), np.zeros((2, 1)), LIST_PRICE, 2)
    prices, true, stated = LIST_PRICE * np.array([[0.9], [0.9], [0.6], [0.6], [0.5]]), [], []
    at_first = burst
    for week, price in enumerate(prices):
        true.append(burst.lift(price)[0])
        burst, held = burst.after(price), at_first
        for _ in range(week):
            held = held.after(price)
        stated.append(held.lift(price)[0])
    store = Store(id="A", stock=10**6, arrival_rate=4000, price=LIST_PRICE, shape=2, scale=1e9)
    problem = Problem(periods=[1] * 5, stores=[store], sizes=sizes)
    demand = drawn(problem, scale=0, bursts=BURSTS)
    seasons = DrawnSizedSeasons(demand, None) if sizes else DrawnSeasons(demand)
    sold = -np.diff(simulate(ScheduledPolicy(problem, prices), seasons).books().stock.mean(axis=0))
    assert sold == pytest.approx(4000 * np.divide(true, stated), rel=0.02)
    assert sold[2] > 1.2 * sold[1]


def test_a_range_has_numpy_s_quantiles():
    draws = np.random.default_rng(0).lognormal(size=100)
    ends = np.quantile(draws, [0.1, 0.9], method="median_unbiased")
    assert Range.of(draws) == pytest.approx((draws.mean(), *ends))


def test_a_web_shop_s_own_price_counts_in_the_outcomes():
    curve = {"shape": 2, "scale": 35}
    shop = Store(id="Shop", stock=1500, arrival_rate=600, price=40, **curve)
    web = Store(id="Web", stock=0, arrival_rate=150, price=20, fulfilled_from="Shop", **curve)
    problem = Problem(periods=[1] * 4, stores=[shop, web], ladder=[40, 32, 24], markdown_only=True)
    plan = plan_with_fulfilment(problem, lambda pooled: planned(pooled, scale=0))
    means = plan.outcomes.plan.mean(), plan.outcomes.hold.mean()
    assert means == pytest.approx((plan.value, plan.hold_values.sum()), rel=0.02)


def test_a_promise_splits_the_gain_and_its_interval_holds_the_fitted_value():
    luck = np.linspace(-9.9, 9.9, 100)
    total = Outcomes(100 + luck, 90 + luck, 85 + luck, 70 + luck / 2, 2 + luck)
    promise = promise_of(total, 120)
    assert [figure.expected for figure in promise] == pytest.approx([100, 30, 20, 10, 15, 2])
    assert promise.net_revenue == pytest.approx((100, 92, 120), abs=0.1)
    assert promise.gain_over_holding == pytest.approx((30, 26, 34), abs=0.1)
    assert promise.leftover_units.low == 0


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "count"), [("plain", 12), ("short", 30)])
def test_small_chains_that_are_fitted_and_replanned_weekly_earn_what_was_promised(kind, count):
    """`benchmarks.promise` in small. So few seasons can show only a gross fault. The short chains
    need more of them, since one whose fit is far out can outweigh ten others.
    """
    seasons = []
    for trial in map(TRIALS[kind], range(1000, 1000 + count)):
        revenue, stock = trial.replanned(transfers=True)
        earned = [revenue, revenue - trial.held()]
        seasons.append(trial.promised() | {"earned": earned, "stock": stock})
    expected, low, high = np.transpose([each["promise"][:2] for each in seasons], (2, 0, 1))
    earned = np.array([each["earned"] for each in seasons])
    assert share_held(low, high, earned).mean() > 0.6
    assert 0.72 < band_held(seasons) < 0.92
    assert expected.sum(axis=0) == pytest.approx(earned.sum(axis=0), rel=0.2)

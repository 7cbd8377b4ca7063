import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

from core.bounds.pooled import pooled_bound
from core.errors import SellthroughError
from core.model.problem import Problem
from core.policies.exact import exact_policy
from core.policies.registry import solve
from core.simulation.evaluate import evaluate

FIRST = {"id": "A", "stock": 1, "arrival_rate": 200, "shape": 1.5, "scale": 100}
SECOND = {"id": "B", "stock": 0, "arrival_rate": 150, "shape": 4, "scale": 1 / 0.007}


def papers_stores(periods, stock=1, **more):
    stores = [FIRST | {"stock": stock}, SECOND]
    return Problem(periods=[1 / periods] * periods, stores=stores, **more)


class OnlyDecisions:
    """Hides the program's own value, so that evaluation has to follow its decisions."""

    def __init__(self, policy):
        self.problem, self.decide = policy.problem, policy.decide


def brute_force(problem):
    """Every split, pair of prices and outcome, with the rules checked as they are stated."""
    rules, stores = problem.rules, problem.stores

    def prices_open(review, price, cuts):
        yield from [price] if price else []
        for rung in problem.ladder:
            if price is None:
                yield rung
            elif rung != price and review not in rules.frozen_reviews:
                may_cut = rules.max_markdowns is None or cuts < rules.max_markdowns
                if may_cut if rung < price else not problem.markdown_only:
                    yield rung

    @functools.cache
    def sales(review, store, price, units):
        scale, shape = problem.scales()[store, review], stores[store].shape
        mean = problem.shoppers()[store, review] * np.exp(-((price / scale) ** shape))
        return list(enumerate([*poisson.pmf(range(units), mean), poisson.sf(units - 1, mean)]))

    @functools.cache
    def value(review, stock, prices, cuts):
        if review == len(problem.periods):
            return problem.salvage * sum(stock)
        best = -np.inf
        pairs = list(itertools.product(*map(prices_open, [review] * 2, prices, cuts)))
        for sent, new in itertools.product(range(-stock[1], stock[0] + 1), pairs):
            if sent and not (abs(sent) >= rules.min_shipment and stores[sent < 0].may_send):
                continue
            if stores[0].zone and new[0] != new[1]:
                continue
            one, two = stock[0] - sent, stock[1] + sent
            changes = [now - (old or now) for old, now in zip(prices, new, strict=True)]
            taken = tuple(n + (change < 0) for n, change in zip(cuts, changes, strict=True))
            expected = sum(
                p
                * q
                * (new[0] * i + new[1] * j + value(review + 1, (one - i, two - j), new, taken))
                for i, p in sales(review, 0, new[0], one)
                for j, q in sales(review, 1, new[1], two)
            )
            fees = rules.price_change_cost * np.count_nonzero(changes)
            best = max(best, expected - fees - problem.transfer_cost * abs(sent))
        return best

    return value(0, tuple(s.stock for s in stores), tuple(s.price for s in stores), (0, 0))


@st.composite
def two_stores(draw, ladders, with_rules=False):
    def per_period(low, high):
        return draw(st.lists(st.floats(low, high), min_size=reviews, max_size=reviews))

    reviews = draw(st.integers(1, 3))
    prices = st.sampled_from([None, 60.0, 47.5, 15.0])
    stores = [
        {
            "id": name,
            "stock": draw(st.integers(0, 3)),
            "price": draw(prices),
            "arrival_rate": per_period(0.01, 8),
            "shape": draw(st.floats(0.5, 8)),
            "scale": per_period(25, 80),
        }
        for name in "AB"
    ]
    rules = {}
    if with_rules:
        rules = {
            "max_markdowns": draw(st.sampled_from([None, 1])),
            "frozen_reviews": draw(st.sampled_from([[], [reviews - 1]])),
            "price_change_cost": draw(st.sampled_from([0, 1.5])),
            "min_shipment": draw(st.integers(1, 2)),
        }
        stores[0]["may_send"] = draw(st.booleans())
        if draw(st.booleans()):
            stores = [store | {"zone": "all", "price": stores[0]["price"]} for store in stores]
    ladder = draw(ladders)
    return Problem(
        periods=per_period(0.3, 2),
        stores=stores,
        ladder=ladder,
        markdown_only=bool(ladder) and draw(st.booleans()),
        transfer_cost=draw(st.sampled_from([0, 2, 15])),
        salvage=draw(st.sampled_from([0, 10, -5])),
        rules=rules,
    )


LADDER = st.just([60.0, 40.0, 25.0])


@settings(max_examples=80)
@pytest.mark.slow
@given(two_stores(LADDER, with_rules=True))
def test_the_value_and_the_decisions_match_brute_force_under_any_rules(problem):
    policy, best = exact_policy(problem), brute_force(problem)
    assert evaluate(policy).mean == pytest.approx(best, rel=1e-8, abs=1e-8)
    assert evaluate(OnlyDecisions(policy)).mean == pytest.approx(best, rel=1e-8, abs=1e-8)


@settings(max_examples=60)
@pytest.mark.slow
@given(two_stores(LADDER | st.none()))
def test_heur1_earns_at_most_the_optimum_and_that_at_most_the_pooled_bound(problem):
    optimum = evaluate(exact_policy(problem)).mean
    noise = 1e-8 * (1 + abs(optimum))
    assert evaluate(solve(problem, "heur1")).mean - noise <= optimum
    assert optimum <= pooled_bound(problem) + noise


@settings(max_examples=25)
@pytest.mark.slow
@given(two_stores(st.none()))
def test_free_prices_earn_what_they_claim_and_just_beat_a_fine_ladder(problem):
    policy = exact_policy(problem)
    ladder = [0.005, *np.geomspace(5, 2000, 120)]
    on_ladder = evaluate(exact_policy(problem.model_copy(update={"ladder": ladder}))).mean
    assert on_ladder - 1e-6 <= evaluate(policy).mean <= on_ladder + 0.01 * abs(on_ladder) + 0.2
    assert evaluate(OnlyDecisions(policy)).mean == pytest.approx(evaluate(policy).mean, abs=1e-5)


def test_the_papers_one_unit_examples():
    assert pooled_bound(papers_stores(1)) == pytest.approx(266.03, abs=0.005)
    assert evaluate(exact_policy(papers_stores(1))).mean == pytest.approx(247.34, abs=0.005)
    problem = papers_stores(4)
    optimum = evaluate(exact_policy(problem)).mean
    assert optimum / pooled_bound(problem) == pytest.approx(0.977, abs=0.001)
    assert evaluate(solve(problem, "heur1")).mean / optimum == pytest.approx(0.964, abs=0.001)


def test_free_markdowns_lie_between_one_price_and_prices_that_may_rise():
    policy = exact_policy(papers_stores(2, stock=3, markdown_only=True))
    one_price, any_price = (evaluate(exact_policy(papers_stores(k, stock=3))).mean for k in (1, 2))
    assert one_price < evaluate(policy).mean < any_price
    assert max(policy.decide(1, [1, 1], [150.123, 150.123]).prices) <= 150.123


def test_stock_that_is_dear_to_scrap_is_given_away_when_that_beats_selling_it():
    seller = {"id": "A", "stock": 3, "arrival_rate": 0.1, "shape": 0.5, "scale": 60}
    problem = Problem(periods=[1], stores=[seller, SECOND | {"arrival_rate": 0}], salvage=-40)
    assert exact_policy(problem).decide(0, [3, 0]).prices[0] < 0.01


def test_an_override_holds_at_the_first_review_only():
    stores = [FIRST | {"stock": 3, "fixed_price": 77}, SECOND | {"stock": 2}]
    policy = exact_policy(Problem(periods=[0.01, 1], stores=stores, transfer_cost=500))
    assert policy.decide(0, [3, 2]).prices[0] == 77
    assert policy.decide(1, [3, 2]).prices[0] > 150


def test_more_stock_than_was_planned_for_is_solved_afresh():
    expected = exact_policy(papers_stores(2, stock=6)).decide(0, [6, 0])
    assert exact_policy(papers_stores(2)).decide(0, [6, 0]) == expected
    assert expected.shipments == [(0, 1, expected.stock[1])]


def test_one_store_is_the_periodic_program():
    problem = Problem(periods=[0.25] * 4, stores=[FIRST | {"stock": 10}])
    assert evaluate(exact_policy(problem)).mean == pytest.approx(1943.265, abs=1e-3)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (papers_stores(4, stock=117_128), "117,128 units"),
        (papers_stores(4, stock=2000, ladder=[90, 80, 70]), "states"),
        (papers_stores(4, stock=300, markdown_only=True), "states"),
        (Problem(periods=[1], stores=[FIRST, SECOND, SECOND | {"id": "C"}]), "3 stores"),
    ],
)
def test_a_problem_that_is_too_large_is_refused_with_the_reason(problem, reason):
    with pytest.raises(SellthroughError, match=f"too large.*{reason}.*lookahead"):
        exact_policy(problem)

import pytest

from benchmarks.seeded_chains import seeded_chain
from core.bounds.lagrangian import lagrangian_bound
from core.model.problem import Commitment, Rules
from core.planning.plan import plan_product
from core.policies.one_market import OneMarketPolicy, has_one_market
from core.policies.registry import solve
from core.simulation.simulator import simulate
from core.simulation.worlds import RandomSeasons


def chain(stores=40, *, each=lambda _: {}, salvage=0, rules=None, **size):
    problem = seeded_chain(stores, 1, **{"reviews": 5} | size)
    stated = [store.model_copy(update=each(i)) for i, store in enumerate(problem.stores)]
    changes = {"stores": stated, "salvage": salvage, "rules": Rules(**rules or {})}
    return problem.model_copy(update=changes)


CHAINS = {
    "usual": chain(),
    "one review": chain(reviews=1),
    "glut": chain(each=lambda i: {"stock": 60 * (i % 3)}, salvage=7),
    "all in one store": chain(each=lambda i: {"stock": 300 * (i == 0)}),
    "no stock": chain(each=lambda _: {"stock": 0}),
    "deep stock": chain(units=200, reviews=3),
    "two regions": chain(85, each=lambda i: {"region": str(i % 2), "may_receive": i % 7 > 0}),
    "rules": chain(
        each=lambda i: {"fixed_price": 48.0} if i == 3 else {},
        rules={"max_markdowns": 2, "price_change_cost": 2, "min_reprice_units": 3},
    ),
}


@pytest.mark.parametrize("problem", CHAINS.values(), ids=CHAINS)
def test_its_bound_is_no_lower_than_a_full_search_finds_and_hardly_higher(problem):
    best = lagrangian_bound(problem)
    assert has_one_market(solve(problem))
    assert best * (1 - 1e-4) - 1e-6 <= OneMarketPolicy(problem).bound() <= best * (1 + 2e-3)


def test_it_earns_almost_what_lookahead_does():
    problem = CHAINS["usual"]
    ours, theirs = (
        simulate(policy, RandomSeasons(problem, 300, 0)).revenue.sum(axis=1).mean()
        for policy in (OneMarketPolicy(problem), solve(problem, "lookahead"))
    )
    assert ours == pytest.approx(theirs, rel=2e-3)
    for name in ("heur1", "periodic"):
        plan = plan_product(problem, name, 0, appraise=True)
        assert plan.value < plan.lookahead_value <= plan.bound
        assert plan.lookahead_value == pytest.approx(theirs, rel=1e-2)


def test_beside_a_budgeted_plan_it_gives_almost_lookahead_s_value_and_bound():
    problem = CHAINS["usual"]
    own = solve(problem).opening.first()
    settled = Commitment(
        prices=[[store.price] for store in problem.stores],
        shipments=[(*shipment, 0) for shipment in own.shipments],
    )
    budgeted = problem.model_copy(update={"commitment": settled})
    quick, full = (
        plan_product(budgeted, name, 0, appraise=True) for name in ("heur1", "lookahead")
    )
    assert own.shipments
    assert quick.lookahead_value == pytest.approx(full.value, rel=1e-2)
    assert quick.bound == pytest.approx(full.bound, rel=2e-3)


@pytest.mark.parametrize(
    "problem",
    [
        chain(39),
        chain(each=lambda i: {"region": str(i % 2)}),
        chain(each=lambda i: {"zone": str(i % 2)}),
        chain(each=lambda i: {"arrival_rate": 500.0} if i == 0 else {}),
        chain(rules={"min_shipment": 2}),
        chain(rules={"transfers": False}),
        chain(rules={"max_leftover": 300}),
    ],
)
def test_it_stands_in_only_where_one_price_describes_the_market(problem):
    assert not has_one_market(solve(problem))

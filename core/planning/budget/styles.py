"""A style as a budget sees it, and the plan that its policy makes for it alone."""

import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.model.problem import Commitment, Problem
from core.planning.budget.limits import use_of
from core.planning.constraints import Constraints, dispatch_of
from core.planning.flags import has_units
from core.planning.fulfilment import plan_with_fulfilment, pool_demand
from core.planning.plan import ProductPlan, plan_product
from core.planning.totals import units_to_sell
from core.transfers.parcels import Dispatch


@dataclass(frozen=True)
class Style:
    id: str
    problem: Problem
    """Every store has a price."""
    list_price: float
    category: str | None = None
    units_sold: int = 0
    """Since its season began."""
    policy: str = "heur1"
    seed: int = 0
    tickets: Floats | None = None
    """[stores, sizes]: today's prices, where the sizes have their own."""
    dispatch: Dispatch | None = None
    """Its part in the parcels, if styles share any."""
    constraints: Constraints = field(default_factory=Constraints)

    def plan(self, commitment: Commitment | None = None) -> ProductPlan:
        problem = self.problem.model_copy(update={"commitment": commitment})

        def solve(dispatch: Dispatch | None) -> ProductPlan:
            return plan_with_fulfilment(
                problem,
                lambda p: plan_product(
                    p, self.policy, self.seed, appraise=False, dispatch=dispatch
                ),
            )

        return self.constraints.plan(problem, self.dispatch, solve)[0]


def seed_for(style: str, seed: int) -> int:
    """Each style has its own stream of chance, whatever else is in the catalogue."""
    return int(np.random.SeedSequence([seed, zlib.crc32(style.encode())]).generate_state(1)[0])


class Unbudgeted(NamedTuple):
    """As much of a style's plan as a budget needs. The arrays have a row for each store."""

    category: str | None
    supply: float
    highest_price: float
    max_leftover: float | None
    store_ids: list[str]
    holders: list[int]
    """The stores that hold stock of their own."""
    overridden: list[int]
    """The places in `holders` whose price is fixed."""
    prices: Floats
    """At this review."""
    use: Floats
    value: float
    dispatch: Dispatch
    shares_parcels: bool


def plan_alone(style: Style, commitment: Commitment | None = None) -> Unbudgeted:
    problem, plan = style.problem, style.plan(commitment)
    today, units = problem.opening_prices(), float(units_to_sell(problem).sum())
    left = np.zeros(len(today))
    left[0] = max(units - plan.expected_units.sum(), 0.0)
    use = use_of(
        today[:, None] if style.tickets is None else style.tickets,
        plan.prices,
        plan.by_size.opening_stock if plan.by_size else plan.opening_stock[:, :, None],
        has_units(problem, plan),
        left,
    )
    shared = style.dispatch and style.constraints.within(problem, style.dispatch)
    return Unbudgeted(
        category=style.category,
        supply=style.units_sold + units,
        highest_price=float(today.max()),
        max_leftover=problem.rules.max_leftover,
        store_ids=[store.id for store in problem.stores],
        holders=[at for at, store in enumerate(problem.stores) if not store.fulfilled_from],
        overridden=[
            at for at, store in enumerate(pool_demand(problem).stores) if store.fixed_price
        ],
        prices=plan.prices[0].copy(),
        use=use,
        value=plan.value,
        dispatch=shared or dispatch_of(problem, plan),
        shares_parcels=shared is not None,
    )

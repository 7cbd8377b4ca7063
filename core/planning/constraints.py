"""What analysts have decided about a style at this review, as limits on its plan."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import compress

from core.model.problem import Problem
from core.planning.flags import shipments_by_size
from core.planning.fulfilment import pool_demand
from core.planning.plan import ProductPlan
from core.transfers.parcels import Dispatch

Route = tuple[str, str]
"""A sender and a receiver, by their ids."""


@dataclass(frozen=True)
class Constraints:
    """Equal constraints give equal plans."""

    fixed_prices: Mapping[str, float] = field(default_factory=dict)
    """By store."""
    hold_prices: bool = False
    no_transfers: bool = False
    refused_routes: frozenset[Route] = frozenset()
    rejected: bool = field(default=False, compare=False)
    """Nothing of its plan will be carried out. It is planned as usual, so that the verdict can be
    reversed, but it should take no part in what styles share: parcels and budgets."""

    @property
    def stays_put(self) -> bool:
        return self.no_transfers or self.rejected

    def restate(self, problem: Problem) -> Problem:
        """The problem with the constraints on its prices."""
        if self.hold_prices:
            frozen = sorted({0, *problem.rules.frozen_reviews})
            rules = problem.rules.model_copy(update={"frozen_reviews": frozen})
            stores = [store.model_copy(update={"fixed_price": None}) for store in problem.stores]
            return problem.model_copy(update={"rules": rules, "stores": stores})
        stores = [
            store.model_copy(update={"fixed_price": self.fixed_prices[store.id]})
            if store.id in self.fixed_prices
            else store
            for store in problem.stores
        ]
        return problem.model_copy(update={"stores": stores})

    def plan(
        self,
        problem: Problem,
        dispatch: Dispatch | None,
        solve: Callable[[Dispatch | None], ProductPlan],
    ) -> tuple[ProductPlan, Dispatch | None]:
        """`solve(dispatch)` within the constraints on transfers, and the dispatch that it kept to.

        The units meant for a refused route stay where they are, and are priced there.
        """
        if self.no_transfers:
            dispatch = Dispatch([], [], dispatch.later if dispatch else None)
        elif dispatch:
            dispatch = self.within(problem, dispatch)
        else:
            plan = solve(None)
            routes = {(problem.stores[a].id, problem.stores[b].id) for a, b, _ in plan.shipments}
            if routes.isdisjoint(self.refused_routes):
                return plan, None
            dispatch = self.within(problem, dispatch_of(problem, plan))
        return solve(dispatch), dispatch

    def within(self, problem: Problem, dispatch: Dispatch) -> Dispatch:
        """The dispatch less its refused routes."""
        if not self.refused_routes:
            return dispatch
        ids = [store.id for store in pool_demand(problem).stores]
        kept = [(ids[a], ids[b]) not in self.refused_routes for a, b, *_ in dispatch.shipments]
        return Dispatch(
            list(compress(dispatch.shipments, kept)),
            list(compress(dispatch.parcel_costs, kept)),
            dispatch.later,
            list(compress(dispatch.gains, kept)),
        )


def dispatch_of(problem: Problem, plan: ProductPlan) -> Dispatch:
    """A dispatch numbers only the stores that hold their own stock."""
    place = {store.id: i for i, store in enumerate(pool_demand(problem).stores)}
    shipments = [
        each._replace(
            source=place[problem.stores[each.source].id],
            destination=place[problem.stores[each.destination].id],
        )
        for each in shipments_by_size(plan)
    ]
    return Dispatch(shipments, [0.0] * len(shipments), gains=plan.shipment_gains or [])

"""Planning stores that sell another store's stock, as a web shop sells a warehouse's.

The policies know only stores that sell their own stock. So the demand of all the stores that draw
on one stock is pooled at the place that holds it, and the plan is shared out afterwards. The
pool has one price, that of the store that sells most, and the others follow its changes.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.model.decision import Shipment, SizeShipment
from core.model.problem import Problem, Store
from core.model.reservation import buying_chance
from core.planning.holding import Holding, below_holding
from core.planning.outcomes import Outcomes
from core.planning.plan import ProductPlan


def plan_with_fulfilment(problem: Problem, plan: Callable[[Problem], ProductPlan]) -> ProductPlan:
    """`plan(problem)`, for a problem in which some stores may have a `fulfilled_from`."""
    if not any(store.fulfilled_from for store in problem.stores):
        return plan(problem)
    pooled = pool_demand(problem)
    own = plan(pooled)
    shared = _share_out(problem, pooled, own)
    if _short_of_holding(own) > 0 or _short_of_holding(shared) <= 0:
        return shared
    # The pool's plan did not see what its cuts cost a store that follows from a higher price.
    if pooled.rules.max_leftover is None and pooled.commitment is None:
        frozen = pooled.rules.model_copy(update={"frozen_reviews": [*range(len(pooled.periods))]})
        held = _share_out(problem, pooled, plan(pooled.model_copy(update={"rules": frozen})))
        if held.value > shared.value:
            note = "Prices are held, since the stores that sell one stock would lose by a change."
            shared = replace(held, notes=[*held.notes, note], bound=None, lookahead_value=None)
    cause = "the prices of stores that sell another's stock"
    return replace(shared, notes=shared.notes + below_holding(_short_of_holding(shared), cause))


def _short_of_holding(plan: ProductPlan) -> float:
    return round(float(plan.hold_values.sum()) - plan.value, 6)


def pool_demand(problem: Problem) -> Problem:
    """The problem with one store for each stock, which has the demand of all that sell it."""
    if not any(store.fulfilled_from for store in problem.stores):
        return problem
    rates = _sales_rates(problem)
    stores = [
        _pooled_store(problem, holder, members, rates)
        for holder, members in _pools(problem).items()
    ]
    return problem.model_copy(update={"stores": stores})


def pool_prices(problem: Problem, pool: Ints, paths: Floats) -> tuple[Ints, Ints, Flags, Floats]:
    """What the stores charge under `paths`, [reviews, paths], each for the `pool_demand` store
    that `pool` names. For each path and each store that sells that stock: the path's number, the
    store, whether it holds the stock, and its prices, [reviews, ...].
    """
    pools = _pools(problem)
    if len(pools) == len(problem.stores):
        return np.arange(len(pool)), pool, np.ones(len(pool), np.bool_), paths
    pooled, rates, listed, found = pool_demand(problem), _sales_rates(problem), [*pools.items()], []
    for number, (place, path) in enumerate(zip(pool.tolist(), paths.T, strict=True)):
        holder, members = listed[place]
        lead = _leader(members, rates) if rates[members].any() else holder
        for i in members:
            own = path if i == lead else _following(problem, i, pooled.stores[place], path)
            found.append((number, i, i == holder, own))
    numbers, stores, holds, prices = map(np.array, zip(*found, strict=True))
    return numbers, stores, holds, prices.T


def _pools(problem: Problem) -> dict[int, list[int]]:
    """For each store that holds stock, the stores that sell it, itself included."""
    index = {store.id: i for i, store in enumerate(problem.stores)}
    pools: dict[int, list[int]] = {
        i: [] for i, s in enumerate(problem.stores) if not s.fulfilled_from
    }
    for i, store in enumerate(problem.stores):
        pools[index[store.fulfilled_from or store.id]].append(i)
    return pools


def _sales_rates(problem: Problem) -> Floats:
    """Demand per unit of time at today's prices, [stores, periods]."""
    prices, shapes = problem.opening_prices()[:, None], problem.shapes()[:, None]
    buying = np.maximum(buying_chance(prices, shapes, problem.scales()), 1e-12)
    return np.asarray(problem.shoppers() / problem.periods * buying)


def _leader(members: list[int], rates: Floats) -> int:
    return members[int(rates[members].sum(axis=1).argmax())]


def _pooled_store(problem: Problem, holder: int, members: list[int], rates: Floats) -> Store:
    own = problem.stores[holder]
    sellers = [problem.stores[i] for i in members if rates[i].any()]
    if len(members) == 1 or not sellers:
        return own
    lead = _leader(members, rates)
    leader = problem.stores[lead]
    buying = buying_chance(problem.opening_prices()[lead], leader.shape, problem.scales()[lead])
    held = next((store.hold_reason for store in sellers if store.hold_reason), None)
    since = [store.reviews_since_markdown for store in sellers if store.reviews_since_markdown]
    changes = {
        "id": own.id,
        "stock": own.stock,
        "stock_by_size": own.stock_by_size,
        "deliveries": own.deliveries,
        "receipts": own.receipts,
        "fulfilled_from": None,
        "arrival_rate": (rates[members].sum(axis=0) / np.maximum(buying, 1e-12)).tolist(),
        "region": own.region,
        "may_send": own.may_send and not held,
        "may_receive": own.may_receive and not held,
        "hold_reason": held,
        "markdowns_taken": max(store.markdowns_taken for store in sellers),
        "reviews_since_markdown": min(since, default=None),
    }
    if problem.sizes:
        demand = rates[members] @ problem.periods
        changes["size_shares"] = (demand @ problem.size_shares()[members]).tolist()
    return leader.model_copy(update=changes)


def _share_out(problem: Problem, pooled: Problem, plan: ProductPlan) -> ProductPlan:
    """Stock stays with its holder; units and revenue go to the stores by their demand."""
    pools, rates = _pools(problem), _sales_rates(problem)
    holders, pool = list(pools), np.empty(len(problem.stores), np.int64)
    share, prices = np.zeros((2, len(problem.periods), len(problem.stores)))
    for place, (holder, members) in enumerate(pools.items()):
        pool[members] = place
        total = rates[members].sum(axis=0)
        share[:, members] = (rates[members] / np.where(total > 0, total, 1)).T
        share[total == 0, holder] = 1
        lead = _leader(members, rates) if total.any() else holder
        for i in members:
            path = plan.prices[:, place]
            prices[:, i] = path if i == lead else _following(problem, i, pooled.stores[place], path)

    units = plan.expected_units[:, pool] * share
    weight = (rates * problem.periods).sum(axis=1)
    weight[holders] += 1e-12
    weight /= np.bincount(pool, weight)[pool]
    # The pool was valued at the leader's price throughout.
    extra = ((prices - plan.prices[:, pool]) * units).sum(axis=0)
    held_units = Holding(pooled, plan.prices[0]).units[:, pool] * share
    held_extra = (problem.opening_prices() - pooled.opening_prices()[pool]) * held_units.sum(axis=0)
    holds = np.isin(np.arange(len(pool)), holders)
    if (sized := plan.by_size) is not None:
        size_units = sized.expected_units[:, pool] * share[:, :, None]
        size_extra = ((prices - plan.prices[:, pool])[:, :, None] * size_units).sum(axis=0)
        sized = replace(
            sized,
            opening_stock=sized.opening_stock[:, pool] * holds[:, None],
            expected_units=size_units,
            expected_revenue=prices[:, :, None] * size_units,
            hold_values=sized.hold_values[pool] * weight[:, None]
            + held_extra[:, None] * problem.size_shares(),
            store_values=sized.store_values[pool] * weight[:, None] + size_extra,
            shipments=[
                SizeShipment(holders[a], holders[b], *rest) for a, b, *rest in sized.shipments
            ],
        )
    if (outcomes := plan.outcomes) is not None:
        planned, held = extra.sum(), held_extra.sum()
        outcomes = Outcomes._make(map(np.add, outcomes, (planned, planned, held, held, 0)))
    return replace(
        plan,
        outcomes=outcomes,
        by_size=sized,
        prices=prices,
        opening_stock=plan.opening_stock[:, pool] * holds,
        expected_units=units,
        expected_revenue=prices * units,
        shipments=[Shipment(holders[a], holders[b], moved) for a, b, moved in plan.shipments],
        value=plan.value + float(extra.sum()),
        hold_values=plan.hold_values[pool] * weight + held_extra,
        store_values=plan.store_values[pool] * weight + extra,
        bound=None if extra.any() else plan.bound,
        lookahead_value=None if extra.any() else plan.lookahead_value,
    )


def _following(problem: Problem, index: int, pool: Store, path: Floats) -> Floats:
    """A store's prices, [reviews]: it takes each new price of the pool's that the rules allow."""
    store, rules = problem.stores[index], problem.rules
    price, before = store.fixed_price or store.price or path[0], pool.price
    prices, is_first = (
        np.empty(len(path)),
        not (store.markdowns_taken or store.reviews_since_markdown),
    )
    is_first &= not (store.price and price < store.price)
    for review, new in enumerate(path):
        step = 100 * abs(new / price - 1)
        allowed = (rules.min_step_pct or 0) - 1e-7 <= step <= (rules.max_step_pct or np.inf) + 1e-7
        allowed &= new < price or not problem.markdown_only
        if is_first and new < price:
            least, most = rules.min_first_markdown_pct or 0, rules.max_first_markdown_pct or np.inf
            allowed &= least - 1e-7 <= step <= most + 1e-7
        overridden = review == 0 and (store.fixed_price or pool.fixed_price)
        sells = np.any(store.arrival_rate)
        if new != before and allowed and sells and not overridden:
            price, is_first = new, is_first and new >= price
        prices[review], before = price, new
    return prices

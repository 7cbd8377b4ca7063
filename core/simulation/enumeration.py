"""A policy's exact value, by carrying the chance of every state of the chain through the season."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import reduce

import numpy as np

from core.arrays import Floats, Ints
from core.errors import SellthroughError
from core.model.policy import BatchPolicy, Policy
from core.model.state import ChainState
from core.simulation.one_by_one import batched
from core.simulation.worlds import demand_of
from core.store.poisson import expected_sales, sales_chance
from core.tuning import SIMULATION

_NEGLIGIBLE = 1e-15  # states less likely than this are dropped


@dataclass(frozen=True)
class Enumeration:
    value: float
    expected_prices: Floats
    """[reviews, stores], over the states in which the store has stock; NaN if there are none."""


def enumerate_season(policy: BatchPolicy, most_states: int) -> Enumeration | None:
    """None if the season passes through more than about `most_states` states."""
    problem, demand = policy.problem, demand_of(policy.problem)
    reviews, stores = len(problem.periods), len(problem.stores)
    if stores > SIMULATION.most_stores and reviews > 1:
        return None
    state, chance = ChainState.opening(problem), np.ones(1)
    value, prices, budget = 0.0, np.empty((reviews, stores)), most_states
    for review in range(reviews):
        made = policy.act(state) if review else policy.opening
        means = demand(review, made.prices)
        sales = expected_sales(means, made.stock)
        value += chance @ (made.prices * sales - state.costs(problem, made)).sum(axis=1)
        stocked = chance[:, None] * (made.stock > 0)
        with np.errstate(invalid="ignore"):
            prices[review] = (stocked * made.prices).sum(axis=0) / stocked.sum(axis=0)
        if review == reviews - 1:
            value += problem.salvage * chance @ (made.stock - sales).sum(axis=1)
            break
        state = state.after(made.prices, made.stock)
        reached = _after_sales(made.stock, policy.price_state(state), means, chance, budget)
        if reached is None:
            return None
        paths, stock, chance = reached
        state, budget = state.take(paths)._replace(stock=stock), budget - len(chance)
    return Enumeration(float(value), prices)


def expected_prices(policy: Policy) -> Floats:
    """The price expected at each review while stock lasts, [reviews, stores].

    Raises SellthroughError for a chain with too many states to enumerate.
    """
    if not policy.problem.is_plain:
        raise SellthroughError("expected_prices takes no sizes, deliveries, transit or parcels.")
    season = enumerate_season(batched(policy), most_states=2_000_000)
    if season is None:
        raise SellthroughError("The chain has too many states for an exact path of prices.")
    return season.expected_prices


def _after_sales(
    stock: Ints, state: Ints, means: Floats, chance: Floats, budget: int
) -> tuple[Ints, Ints, Floats] | None:
    """For each state that sales can lead to: a path with its price states, its stock and its
    chance. None if there are more than `budget`, or finding them would take too long.
    """
    stores = stock.shape[1]
    decisions = np.hstack([stock, state, means])
    _, first, same = np.unique(decisions, axis=0, return_index=True, return_inverse=True)
    stock, state, means = stock[first], state[first], means[first]
    chance = np.bincount(same, chance).astype(np.float64)
    spread = 7.5 * np.sqrt(means)
    most = np.minimum(np.where(means > 0, means + spread + 14, 0), stock).astype(np.int64)
    least = np.clip(means - spread - 1, 0, most).astype(np.int64)
    sizes = (most - least + 1.0).prod(axis=1)
    if sizes.max() > budget or sizes.sum() > 400 * budget or 4 * len(first) > budget:
        return None

    rows: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for row, key in enumerate(state.tolist()):
        rows[tuple(key)].append(row)
    sales = np.maximum(most[..., None] - np.arange((most - least).max() + 1), 0)
    leftovers = sales_chance(sales, means[..., None], most[..., None])  # from the fewest left up
    found, cells = [], 50 * budget
    for members in rows.values():
        low, high = (stock - most)[members].min(axis=0), (stock - least)[members].max(axis=0)
        cells -= math.prod((high - low + 1).tolist())
        if cells < 0:
            return None
        total = np.zeros(high - low + 1)
        for row in members:
            parts = [leftovers[row, s, : most[row, s] - least[row, s] + 1] for s in range(stores)]
            corner = (stock[row] - most[row] - low).tolist()
            box = tuple(slice(at, at + len(part)) for at, part in zip(corner, parts, strict=True))
            total[box] += reduce(np.multiply.outer, parts, chance[row])
        left = np.argwhere(total > _NEGLIGIBLE)
        found.append((np.full(len(left), first[members[0]]), left + low, total[tuple(left.T)]))
        budget -= len(left)
        if budget < 0:
            return None
    paths, stocks, chances = (np.concatenate(part) for part in zip(*found, strict=True))
    return paths, np.ascontiguousarray(stocks), chances

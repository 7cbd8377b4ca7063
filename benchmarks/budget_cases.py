"""Budgets without a database: seeded styles, their budgeted plans, and two rivals."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.stats import poisson

from core.model.problem import Problem
from core.planning.budget.allocation import allocate, broken_alone, plan_each_alone
from core.planning.budget.limits import Measure
from core.planning.budget.styles import Style
from core.policies.registry import solve_dispatched
from core.simulation.evaluate import evaluate

DISCOUNTS = (0, 15, 30, 50)


def small_style(seed, name, *, policy, stores=2, reviews=3, units=12, transfers=True):
    """Overstocked at its list price, so that cuts pay. Every figure is assumed."""
    rng = np.random.default_rng([seed, name])
    price = float(rng.choice([20, 40, 60, 100]))
    stock = rng.integers(units // 3, units + 1, stores)
    shape, scale = rng.uniform(2, 4), price * rng.uniform(0.65, 0.95)
    stated = [
        {"id": f"S{at}", "stock": int(held), "price": price, "shape": shape, "scale": scale}
        | {"arrival_rate": rng.uniform(0.5, 2) * units / reviews}
        for at, held in enumerate(stock)
    ]
    problem = Problem(
        periods=[1] * reviews,
        stores=stated,
        ladder=[price * (100 - off) / 100 for off in DISCOUNTS],
        markdown_only=True,
        transfer_cost=0.05 * price,
        salvage=0.1 * price,
        rules={"transfers": transfers},
    )
    return Style(f"P{name}", problem, price, policy=policy)


def in_process(styles):
    by_id = {style.id: style for style in styles}
    return lambda work, jobs, _: {
        group: work([by_id[name] for name in group], asked) for group, asked in jobs.items()
    }


def budgeted(styles, limits, groups=None, alone=None):
    """The allocation with every limit in force, unless the styles' own plans keep them all."""
    workers = in_process(styles)
    alone = alone or plan_each_alone([style.id for style in styles], workers)
    binding = limits if groups or broken_alone(limits, alone) else ()
    return allocate(alone, limits, binding, groups or {}, workers)


def value_of(style, commitment, precision=1e-3):
    """Exact on a small style, by carrying the chance of every state through the season."""
    problem = style.problem.model_copy(update={"commitment": commitment})
    return evaluate(solve_dispatched(problem, style.policy, None), precision=precision).mean


class Option(NamedTuple):
    value: float
    use: tuple
    """Of the limits that the brute force is given."""


def first_price_options(style):
    """Every allowed first price in every store, each as an override, with the policy's transfers
    and later prices. The use is the spend, and then each store's changes.
    """
    problem, found = style.problem, []
    today = problem.opening_prices()
    for prices in itertools.product(problem.ladder, repeat=len(today)):
        fixed = zip(problem.stores, prices, strict=True)
        stores = [store.model_copy(update={"fixed_price": price}) for store, price in fixed]
        policy = solve_dispatched(problem.model_copy(update={"stores": stores}), style.policy, None)
        stock = policy.opening.stock[0]
        changes = (today != prices) & (stock > 0)
        found.append(Option(evaluate(policy).mean, ((today - prices) @ stock, *changes)))
    return found


def schedule_options(style):
    """Every falling schedule in every store of a style that makes no transfers, a list for each
    store. The use is the season's spend and the units left.
    """
    problem, found = style.problem, []
    for store in problem.stores:
        found.append([])
        for path in itertools.combinations_with_replacement(problem.ladder, len(problem.periods)):
            buyers = np.cumsum(
                store.arrival_rate * np.exp(-((np.array(path) / store.scale) ** store.shape))
            )
            left = store.stock - poisson.sf(np.arange(store.stock), buyers[:, None]).sum(axis=1)
            opening = np.append(store.stock, left[:-1])
            value = path @ (opening - left) + problem.salvage * left[-1]
            spend = -np.diff(path, prepend=store.price) @ opening
            found[-1].append(Option(value, (spend, left[-1])))
    return found


def brute_force(options, most):
    """The best value of one option from each list whose use is within `most`; -inf if none is."""
    values, use = np.zeros(1), np.zeros((1, len(most)))
    for listed in options:
        values = np.add.outer(values, [each.value for each in listed]).ravel()
        more = np.array([each.use for each in listed], np.float64)
        use = (use[:, None] + more).reshape(len(values), -1)
        within = (use <= np.array(most) + 1e-9).all(axis=1)
        values, use = values[within], use[within]
    return values.max(initial=-np.inf)


def most_cover_first(styles, alone, most):
    """The usual rule: take each style's own markdowns, in order of weeks of cover, while they fit
    the budget. The others hold this week, and are free from next week on. Gives each style's
    problem, and the spend.
    """

    def cover(style):
        problem = style.problem
        buying = np.exp(-((problem.opening_prices() / problem.scales()[:, 0]) ** problem.shapes()))
        return problem.opening_stock().sum() / (problem.shoppers()[:, 0] @ buying)

    problems, spent = {}, 0.0
    for style in sorted(styles, key=cover, reverse=True):
        spend, problem = alone[style.id].use[:, Measure.MARKDOWN].sum(), style.problem
        if spent + spend <= most:
            spent += spend
        else:
            frozen = {"frozen_reviews": [0, *problem.rules.frozen_reviews]}
            problem = problem.model_copy(update={"rules": problem.rules.model_copy(update=frozen)})
        problems[style.id] = problem
    return problems, spent

"""Saying in a store's reason that a budget, a target or a group has changed its price."""

from core.model.problem import Problem
from core.planning.plan import ProductPlan


def with_budget_reasons(lines: list[str], problem: Problem, plan: ProductPlan) -> list[str]:
    """`lines` has one for each store."""
    if (commitment := problem.commitment) is None:
        return lines
    said = []
    for line, store, price in zip(lines, problem.stores, plan.prices[0].tolist(), strict=True):
        alone = commitment.unbudgeted_prices.get(store.id, price)
        if alone == price or store.required_price or 0 in problem.rules.frozen_reviews:
            said.append(line)
        elif commitment.group is not None:
            sharing = f'It shares the discount of the group "{commitment.group}"'
            said.append(f"{line} {sharing}; planned alone, it would be at {alone:,.2f}.")
        else:
            cause = "sell-through target" if commitment.for_target else "budget"
            effect = "Held back" if price > alone else "Cut deeper"
            said.append(f"{line} {effect} by the {cause}; without it, it would be at {alone:,.2f}.")
    return said

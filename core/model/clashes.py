"""The errors that name the rules which cannot all be met."""

from core.arrays import Floats
from core.model.problem import Problem, RuleClash
from core.model.zones import Zone


def zone_clash(problem: Problem, zone: Zone, prices: Floats) -> RuleClash:
    """The zone's stores, at these prices [stores], can never share one."""
    rules, own = problem.rules, prices[zone.stores]
    most_taken = max(problem.stores[store].markdowns_taken for store in zone.stores)
    suspects = {
        "markdown_only": problem.markdown_only,
        "max_markdowns": rules.max_markdowns is not None and most_taken >= rules.max_markdowns,
        "min_step_pct": rules.min_step_pct,
        "max_step_pct": rules.max_step_pct,
        "floor": own.min() < (rules.floor or 0),
    }
    return RuleClash(
        f"price_zone clashes with {' and '.join(filter(suspects.get, suspects))}: the stores of "
        f"zone {zone.name!r} are at {own.min():g} to {own.max():g}, and no one price is open to "
        "them all. Relax one of these rules, or override the zone's price."
    )


def target_clash(problem: Problem, least_left: float) -> RuleClash:
    """The deepest cuts allowed leave `least_left` units, which misses the sell-through target."""
    rules = problem.rules
    limits = {
        "the ladder's lowest price": problem.ladder,
        "floor": rules.floor,
        "max_markdowns": rules.max_markdowns is not None,
        "max_step_pct": rules.max_step_pct,
        "min_reviews_between": (rules.min_reviews_between or 1) > 1,
        "the no-touch dates": rules.frozen_reviews,
        "an override": any(store.fixed_price for store in problem.stores),
    }
    named = ", ".join(filter(limits.get, limits)) or "the demand there is"
    return RuleClash(
        f"The sell-through target (max_leftover) clashes with {named}: it allows "
        f"{rules.max_leftover:,.1f} units to be left, and the deepest cuts would leave about "
        f"{least_left:,.1f}. Lower the target or relax a rule."
    )

"""What is said of a sell-through target that the other rules put out of reach."""

import re

from core.model.problem import Problem, RuleClash

_SHORTFALL = "The sell-through target is out of reach, with a shortfall of"


def target_clash(problem: Problem, left: float) -> RuleClash:
    """The deepest cuts allowed leave `left` units."""
    return RuleClash(
        f"The sell-through target (max_leftover) clashes with {_limits(problem)}: it allows "
        f"{problem.rules.max_leftover:,.1f} units to be left, and the deepest cuts would leave "
        f"about {left:,.1f}. Lower the target or relax a rule."
    )


def shortfall_note(problem: Problem, left: float) -> str:
    """The same, for a plan that goes ahead."""
    most = problem.rules.max_leftover or 0
    digits = 1 if left - most >= 0.1 else 2
    return (
        f"{_SHORTFALL} {left - most:,.{digits}f} units: it allows "
        f"{most:,.{digits}f} to be left, and the plan expects {left:,.{digits}f}. The plan goes as "
        f"far as it can, given {_limits(problem)}."
    )


def shortfall_in(notes: str | None) -> float | None:
    """The units of the `shortfall_note` among a plan's notes, if there is one."""
    found = re.search(rf"{_SHORTFALL} ([\d,.]+) units", notes or "")
    return float(found[1].replace(",", "")) if found else None


def _limits(problem: Problem) -> str:
    rules = problem.rules
    limits = {
        "the ladder's lowest price": problem.ladder,
        "floor": rules.floor,
        "max_markdowns": rules.max_markdowns is not None,
        "max_step_pct": rules.max_step_pct,
        "max_first_markdown_pct": rules.max_first_markdown_pct,
        "min_reviews_between": (rules.min_reviews_between or 1) > 1,
        "min_reprice_units": (rules.min_reprice_units or 0) > 1,
        "the no-touch dates": rules.frozen_reviews,
        "an override": any(store.fixed_price for store in problem.stores),
    }
    return ", ".join(filter(limits.get, limits)) or "the demand there is"

"""A run's budgets in words and charts, for the report, the command and the checks."""

import math
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from db.budgets import Budget, planned_point, read_budgets, read_curve
from db.runs import run_record
from flows.report.charts import GREY, WARM, Chart, Series
from flows.report.formats import MISSING, Amount, number, percent

_LABELS = {
    "markdown": "Markdown spend this week",
    "season_markdown": "Markdown spend to the season’s end",
    "max_price_changes": "Price changes in the busiest store",
    "sell_through": "Sell-through",
}
_EASED_BY = {
    "markdown": "for each 100 more",
    "season_markdown": "for each 100 more",
    "max_price_changes": "for one more in each store",
    "sell_through": "for each point less",
}


def subject(budget: Budget) -> str:
    return _LABELS[budget.name] + ("" if budget.category is None else f" in {budget.category}")


def amount(budget: Budget, figure: Amount) -> str:
    """Close enough to tell a limit that is missed from one that is met."""
    if budget.name == "sell_through":
        return percent(figure) if budget.met is not False else f"{number(100 * (figure or 0), 2)}%"
    return number(figure, 0 if budget.name == "max_price_changes" else 2)


def standing(budget: Budget) -> str:
    """A sentence on how the plan stands against one limit."""
    used, limit = amount(budget, budget.used), amount(budget, budget.limit)
    if budget.used is None:
        return f"{subject(budget)} covers no planned product."
    if budget.name == "sell_through":
        against = "against" if budget.met else "short of"
        return f"{subject(budget)} is {used}, {against} a target of {limit}."
    return f"{subject(budget)} is {used}, {'within' if budget.met else 'over'} a budget of {limit}."


def with_cost(budget: Budget) -> str:
    return standing(budget) + (
        f" It costs {number(budget.cost)}." if round(budget.cost) > 0 else ""
    )


def cells(budget: Budget) -> list[str]:
    """A row of the table of budgets."""
    price = budget.shadow_price
    if price and budget.name.endswith("markdown"):
        price *= 100
    return [
        subject(budget),
        *(amount(budget, each) for each in (budget.limit, budget.used, budget.unbudgeted)),
        number(budget.cost),
        f"{number(price, 2)} {_EASED_BY[budget.name]}" if price else MISSING,
    ]


def remark(budgets: Sequence[Budget]) -> str:
    gap = budgets[0].dual_gap_pct
    if gap is None:
        return "No limit binds, so none has changed the plan."
    most = max(math.ceil(100 * gap), 1) / 100
    said = f"No other choice among the prices and shipments considered could add over {most:.2f}%."
    if all(budget.shadow_price == 0 and budget.name != "sell_through" for budget in budgets):
        said += " More spend would add nothing: the cuts held back earn as much if they wait."
    return said


def budget_section(connection: Connection, run_id: int) -> dict[str, Any] | None:
    """For the templates. None if the run had no limits."""
    if not (budgets := read_budgets(connection, run_id)):
        return None
    return {
        "headings": ["Limit", "Set at", "Plan", "With no budget", "Cost", "Easing it adds"],
        "rows": [(cells(budget), budget.met is False) for budget in budgets],
        "remark": remark(budgets),
        "charts": _charts(connection, run_id),
    }


def _charts(connection: Connection, run_id: int) -> list[Chart]:
    if len(curve := read_curve(connection, run_id)) < 2:
        return []
    measure, spends = curve[0].measure, [point.spend for point in curve]
    plan = planned_point(connection, run_record(connection, run_id).first_run_id, measure)
    return [
        Chart(
            f"{title} against spend",
            [
                Series(
                    "Best for the spend", [getattr(p, figure) for p in curve], "line", GREY, spends
                ),
                Series("The plan", [getattr(plan, figure)], "dots", WARM, [plan.spend], radii=[6]),
            ],
            x_title=_LABELS[measure],
            from_zero=False,
        )
        for title, figure in (("Net revenue", "revenue"), ("Units left over", "leftover"))
    ]

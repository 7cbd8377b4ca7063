"""The columns of a style's fit that the summary by category adds up."""

from collections.abc import Sequence
from datetime import date

from core.arrays import Ints
from core.demand import Catalogue, Sales, day_number
from core.planning.build_problem import Terms
from core.planning.last_season import Outcome, days_to_compare
from core.planning.usual_practice import past_calendar


def last_season_days(
    as_of: date, catalogue: Catalogue, terms: Sequence[Terms | None]
) -> dict[int, int]:
    """The first product of each of last season's styles, with the days to compare."""
    groups = {
        first: (own.department, catalogue.category[first])
        for first, *_ in catalogue.styles
        if (own := terms[first])
    }
    return days_to_compare(day_number(as_of), catalogue, groups)


def stock_columns(terms: Terms, units_sold: int, stock: Ints | None) -> dict[str, object]:
    """`stock` is [sizes]. Its cost is unknown if any size that has stock has no unit cost."""
    if stock is None:
        return {"units_sold": units_sold}
    held = [(c, units) for c, units in zip(terms.size_costs, stock.tolist(), strict=True) if units]
    costs = [cost * units for cost, units in held if cost is not None]
    return {
        "units_sold": units_sold,
        "stock_units": int(stock.sum()),
        "stock_cost": round(sum(costs, 0.0), 4) if len(costs) == len(held) else None,
    }


def last_season_columns(terms: Terms, outcome: Outcome | None, sales: Sales) -> dict[str, object]:
    if outcome is None:
        return {}
    figures = ("net_revenue", "markdown_spend", "season_markdown_spend", "leftover_units")
    amounts = {f"past_{name}": getattr(outcome, name) for name in figures}
    calendar = past_calendar(sales, terms.list_price, day_number(terms.season_end))
    return {
        "past_season_end": terms.season_end,
        "past_calendar": calendar.round(4).tolist() or None,
        **{name: amount and round(amount, 2) for name, amount in amounts.items()},
        **stock_columns(terms, outcome.units_sold, outcome.stock_by_size),
    }

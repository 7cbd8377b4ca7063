"""The summary by category as text, the same in the terminal, the artifact and the pages."""

from collections.abc import Sequence

from db.categories import Figures, SummaryRow
from db.compare import Comparison, SideBySide
from flows.report.formats import MISSING, day, number, percent
from flows.wording import counted

HEADINGS = (
    "Spend this week",
    "Spend to the end",
    "Net revenue",
    "Margin",
    "Sell-through",
    "Left over",
    "Stock to sell",
)


def cells(figures: Figures | None) -> list[str]:
    """One for each of `HEADINGS`."""
    if figures is None:
        return [MISSING] * len(HEADINGS)
    return [
        number(figures.markdown_spend),
        number(figures.season_markdown_spend),
        number(figures.net_revenue),
        number(figures.margin),
        percent(figures.sell_through),
        number(figures.leftover_units),
        number(figures.stock_units),
    ]


def _changes(first: Figures | None, second: Figures | None) -> list[str]:
    """The second less the first, for each of `HEADINGS`."""

    def change(name: str, scale: int = 1, digits: int = 0, unit: str = "") -> str:
        before, after = getattr(first, name, None), getattr(second, name, None)
        if before is None or after is None:
            return MISSING
        return number(scale * (after - before), digits, signed=True) + unit

    return [
        *map(change, ("markdown_spend", "season_markdown_spend", "net_revenue", "margin")),
        change("sell_through", 100, 1, " pt"),
        *map(change, ("leftover_units", "stock_units")),
    ]


def scenarios(row: SummaryRow) -> dict[str, list[str]]:
    """The cells of the plan, and of what it is set beside."""
    known = {"Plan": row.plan, "Holding": row.hold, "Last season": row.last_season}
    return {name: cells(figures) for name, figures in known.items() if figures}


def side_by_side(both: Comparison, line: SideBySide) -> dict[str, list[str]]:
    """The cells of each run and of the change, and of what the second is set beside."""
    first, second = (row.plan if row else None for row in (line.first, line.second))
    return {
        f"Run {both.first.run_id}": cells(first),
        f"Run {both.second.run_id}": cells(second),
        "Change": _changes(first, second),
        **{name: own for name, own in scenarios(line.row).items() if name != "Plan"},
    }


def remarks(rows: Sequence[SummaryRow], noun: str) -> list[str]:
    """What a reader must know of the figures. `rows` are all of `by_category`."""
    total, said = rows[0], []
    if lacking := total.styles_without_cost:
        said.append(
            f"Margin is left blank where a unit cost is missing, as it is for {lacking:,} of "
            f"{counted(total.styles, noun)}."
        )
    if total.rejected_markdown_spend:
        said.append(
            f"This week’s spend leaves out {number(total.rejected_markdown_spend)} that was "
            f"rejected. The other figures count rejected {noun}s as they were planned."
        )
    if total.last_season_end:
        said.append(
            f"Last season ended by {day(total.last_season_end)}. Its figures are for as many days "
            "before its end as this season has left."
        )
        categories = [row for row in rows if row.level == "category"]
        if missing := sum(row.last_season is None for row in categories):
            said.append(
                f"It is not loaded for {missing:,} of {len(categories):,} categories, so it has "
                "no total."
            )
    return said

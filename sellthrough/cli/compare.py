"""`sellthrough compare`."""

from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

from sellthrough.cli.figures import MOST_CATEGORIES, print_figures
from sellthrough.cli.options import out

if TYPE_CHECKING:
    from db.compare import Comparison

app = typer.Typer()

_MOST_ROWS = 20


@app.command()
def compare(
    first: Annotated[int, typer.Argument(min=1, max=2**62, help="A run's number.")],
    second: Annotated[int, typer.Argument(min=1, max=2**62, help="The run to set against it.")],
) -> None:
    """Compare two runs: spend, revenue, margin and sell-through, and the styles that differ."""
    from db.compare import compare_runs
    from db.engine import open_database, snapshot

    with snapshot(open_database()) as connection:
        both = compare_runs(connection, first, second)
    for run in (both.first, both.second):
        out.print(f"Run {run.run_id}: {run.policy} as of {run.as_of}, {run.status}.")
    if both.warning:
        out.print(both.warning, style="yellow")
    _print_categories(both)
    _print_rules(both)
    _print_styles(both)


def _print_categories(both: "Comparison") -> None:
    from db.categories import shortened
    from flows.report.figures import remarks, side_by_side

    if not both.lines:
        return
    rows = [line.row for line in both.lines]
    shown = shortened(rows, MOST_CATEGORIES)
    print_figures((line.row, side_by_side(both, line)) for line in both.lines if line.row in shown)
    if len(shown) < len(rows):
        out.print("These are the largest categories. The view summaries has them all.")
    for remark in remarks(rows, "style"):
        out.print(remark)


def _print_rules(both: "Comparison") -> None:
    from flows.report.rules import changed_rules

    changes = changed_rules(both.first.settings, both.second.settings)
    if changes:
        out.print(f"Rules that differ: {len(changes):,}")
    for scope, label, before, after in changes[:_MOST_ROWS]:
        out.print(f"  {scope}. {label}: {before} → {after}")


def _print_styles(both: "Comparison") -> None:
    from db.compare import total

    noun = "style" if any(style.sizes > 1 for style in both.styles) else "product"
    revenues = f"Revenue {both.first.run_id}", f"Revenue {both.second.run_id}"
    table = Table(noun.title(), box=None, pad_edge=False)
    for heading in ("Prices changed", *revenues, "Change", "Units moved"):
        table.add_column(heading, justify="right")
    changed = [style for style in both.styles if style.exists()]
    for row in (total(both.styles), *changed[:_MOST_ROWS]):
        table.add_row(
            row.product_id,
            f"{row.prices_changed:,}",
            f"{row.first_value:,.0f}",
            f"{row.second_value:,.0f}",
            f"{row.second_value - row.first_value:+,.0f}",
            f"{row.first_units_moved:,} → {row.second_units_moved:,}",
        )
    out.print(table)
    out.print(
        f"{len(changed):,} of {len(both.styles):,} {noun}s differ. "
        "Revenue is net, and simulated under each run's own fit."
    )

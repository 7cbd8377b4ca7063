"""`sellthrough compare`."""

from typing import Annotated

import typer
from rich.table import Table

from sellthrough.cli.options import out

app = typer.Typer()

_MOST_ROWS = 20


@app.command()
def compare(
    first: Annotated[int, typer.Argument(min=1, max=2**62, help="A run's number.")],
    second: Annotated[int, typer.Argument(min=1, max=2**62, help="The run to set against it.")],
) -> None:
    """Compare two runs: prices changed, revenue and units moved."""
    from db.compare import differences, total
    from db.engine import open_database, snapshot
    from db.runs import finished_run

    with snapshot(open_database()) as connection:
        runs = [finished_run(connection, run_id) for run_id in (first, second)]
        products = differences(connection, first, second)
    for run in runs:
        out.print(f"Run {run.run_id}: {run.policy} as of {run.as_of}, {run.status}.")
    noun = "style" if any(product.sizes > 1 for product in products) else "product"
    table = Table(noun.title(), box=None, pad_edge=False)
    for heading in (
        "Prices changed",
        f"Revenue {first}",
        f"Revenue {second}",
        "Change",
        "Units moved",
    ):
        table.add_column(heading, justify="right")
    changed = [product for product in products if product.exists()]
    for row in (total(products), *changed[:_MOST_ROWS]):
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
        f"{len(changed):,} of {len(products):,} {noun}s differ. "
        "Revenue is net, and simulated under each run's own fit."
    )

"""`sellthrough paper`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def paper(
    output: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For the figures; reports/paper in the home if unset."),
    ] = None,
) -> None:
    """Recompute Tables 1 and 2 of Bitran and Mondschein's paper, and draw its Figures 1 to 4."""
    from db.home import home
    from sellthrough.paper.figures import draw_figures
    from sellthrough.paper.tables import as_markdown, table_1, table_2

    print("Each entry is recomputed, with the paper's printed value in brackets.\n")
    print("Table 1. One store: periodic review, in percent of continuous time\n")
    print(as_markdown(table_1()))
    print("\nTable 2. Two stores: HEUR1, in percent of the pooled bound")
    print("Store 1 has shape 1.5, which gives the paper's results; its text says 5.\n")
    print(as_markdown(table_2()), end="\n\n")
    for number, path in enumerate(draw_figures(output or home() / "reports" / "paper"), start=1):
        print(f"Figure {number}: {path}")

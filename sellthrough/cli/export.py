"""`sellthrough export` and `sellthrough handover`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sellthrough.cli.options import out

app = typer.Typer()

_STORE_FILES = {"price_changes": "current_price_changes", "pick_list": "current_pick_list"}


@app.command()
def export(
    view: Annotated[str, typer.Argument(help="A view, such as current_schedule.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A .csv or .xlsx file to write."),
    ] = None,
) -> None:
    """Print a view as CSV, or write it to a file for a spreadsheet."""
    from core.errors import SellthroughError
    from db.engine import open_database, snapshot
    from db.export import View, view_names
    from flows.config.section import suggestion
    from flows.progress import console
    from flows.spreadsheets import write_spreadsheet

    with snapshot(open_database()) as connection:
        if view not in (known := view_names(connection)):
            raise SellthroughError(f'There is no view "{view}". {suggestion(view, known)}')
        table = View(connection, view)
        if output is None:
            sys.stdout.buffer.writelines(table.csv())
            sys.stdout.buffer.flush()
        else:
            count = write_spreadsheet(output, table.columns, table.rows())
            console.print(f"Wrote {count:,} rows to {output}.")


@app.command()
def handover(
    folder: Annotated[Path, typer.Argument(help="Where to write the files.")],
    approved_only: Annotated[
        bool, typer.Option("--approved-only", help="Leave out what is only proposed.")
    ] = False,
) -> None:
    """Write the stores' price-change file and pick list, as CSV and Excel."""
    from db.engine import open_database, snapshot
    from db.export import View
    from db.runs import finished_run, held_since
    from flows.spreadsheets import write_spreadsheet

    with snapshot(open_database()) as connection:
        run = finished_run(connection)
        if held := held_since(connection, run):
            out.print(
                f"Run {held.run_id}, for {held.as_of}, was held back by its checks. "
                "These files are of the plan before it.",
                style="yellow",
            )
        folder.mkdir(parents=True, exist_ok=True)
        out.print(f"Run {run.run_id}, for {run.as_of}:")
        for name, view in _STORE_FILES.items():
            table = View(connection, view, ("approved", "overridden") if approved_only else ())
            for path in (folder / f"{name}.csv", folder / f"{name}.xlsx"):
                out.print(
                    f"  {path}: {write_spreadsheet(path, table.columns, table.rows()):,} rows"
                )

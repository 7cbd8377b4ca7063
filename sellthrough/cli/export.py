"""`sellthrough export` and `sellthrough handover`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sellthrough.cli.options import out

app = typer.Typer()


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
    """Write the stores' files: price changes, the pick list, and a packing list for each parcel."""
    from db.engine import open_database
    from flows.handover import write_handover
    from flows.handover.files import BY_STORE, PACKING_LISTS
    from flows.wording import counted

    done = write_handover(open_database(), folder, approved_only=approved_only)
    out.print(f"Run {done.run_id}, for {done.as_of}:")
    for name, rows in done.rows.items():
        out.print(f"  {folder / name}: {rows:,} rows")
    out.print(f"  {folder / BY_STORE}: the files of {counted(done.stores, 'store')}")
    out.print(f"  {folder / PACKING_LISTS}: {counted(done.parcels, 'packing list')}")
    for warning in done.warnings:
        out.print(warning, style="yellow")

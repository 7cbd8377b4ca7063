"""`sellthrough db backup` and `sellthrough db restore`."""

from pathlib import Path
from typing import Annotated

import typer

from sellthrough.cli.options import out

app = typer.Typer()


@app.command()
def backup(file: Annotated[Path, typer.Argument(help="The zip file to write.")]) -> None:
    """Save all inputs, runs and backtests to one file."""
    from db.backup import back_up
    from db.engine import database_url, engine_for

    out.print(f"Saved {back_up(engine_for(database_url()), file).rows:,} rows to {file}.")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `db backup` wrote.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard what the database holds now.")
    ] = False,
) -> None:
    """Fill the database from a backup, all or nothing."""
    from db import backup
    from db.engine import open_database

    out.print(f"Restored {backup.restore(open_database(), file, replace=replace).rows:,} rows.")

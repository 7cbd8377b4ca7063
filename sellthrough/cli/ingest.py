"""`sellthrough ingest`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from sellthrough.cli.options import ConfigFile, out

app = typer.Typer()


@app.command()
def ingest(
    folder: Annotated[
        Path | None, typer.Argument(help="A folder of stores, products, sales and stock files.")
    ] = None,
    config: ConfigFile = None,
    check: Annotated[
        bool,
        typer.Option("--check", help="Say what would be loaded and how, and write nothing."),
    ] = False,
    stock_date: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M"],
            metavar="DATE",
            help="When stock files without dates were counted: 2025-10-27 or 2025-10-27T18:00.",
        ),
    ] = None,
    allow_removal: Annotated[
        bool, typer.Option("--allow-removal", help="Let the load replace much more than it brings.")
    ] = False,
    undo: Annotated[
        bool, typer.Option("--undo", help="Take back the last load, and load nothing.")
    ] = False,
) -> None:
    """Validate a folder's files and load them, all or nothing."""
    from db.engine import open_database
    from db.load_undo import undo_last_load
    from flows.config import load_config
    from flows.ingest.files import require_files
    from flows.orchestration import connect_prefect

    if undo:
        if folder or check:
            raise typer.BadParameter("--undo takes no folder and no --check.")
        with open_database().begin() as connection:
            undone = undo_last_load(connection)
        out.print(str(undone))
        return
    if folder is None:
        raise typer.BadParameter("Give the folder to load.")
    counted = stock_date.isoformat(" ", "minutes").removesuffix(" 00:00") if stock_date else None
    settings = load_config(config)
    require_files(folder, settings.input)
    if check:
        from flows.ingest.load import check_folder

        summary = check_folder(
            folder, settings.input, stock_date=counted, allow_removal=allow_removal
        )
        out.print(str(summary))
        return
    open_database()  # so that a fault in it shows before Prefect has been waited for
    connect_prefect()
    from flows.ingest.flow import ingest as ingest_flow

    summary = ingest_flow(
        str(folder.absolute()), settings, stock_date=counted, allow_removal=allow_removal
    )
    out.print(str(summary))

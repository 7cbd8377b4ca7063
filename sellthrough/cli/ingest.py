"""`sellthrough ingest`."""

from pathlib import Path
from typing import Annotated

import typer

from sellthrough.cli.options import ConfigFile, out

app = typer.Typer()


@app.command()
def ingest(
    folder: Annotated[
        Path, typer.Argument(help="A folder of stores, products, sales and inventory files.")
    ],
    config: ConfigFile = None,
    check: Annotated[
        bool,
        typer.Option("--check", help="Say what would be loaded and how, and write nothing."),
    ] = False,
) -> None:
    """Validate a folder's files and load them, all or nothing."""
    from db.engine import open_database
    from flows.config import load_config
    from flows.ingest.files import require_files
    from flows.orchestration import connect_prefect

    settings = load_config(config)
    require_files(folder, settings.input)
    if check:
        from flows.ingest.load import check_folder

        out.print(str(check_folder(folder, settings.input)))
        return
    open_database()  # so that a fault in it shows before Prefect has been waited for
    connect_prefect()
    from flows.ingest.flow import ingest as ingest_flow

    out.print(str(ingest_flow(str(folder.absolute()), settings)))

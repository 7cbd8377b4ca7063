"""`sellthrough init`."""

from pathlib import Path

import typer

from sellthrough.cli.options import out

app = typer.Typer()


@app.command()
def init() -> None:
    """Write sellthrough.toml with sensible house rules. Later commands in this folder use it."""
    from flows.config.starter import write_starter

    out.print(f"Wrote {write_starter(Path.cwd())}")
    out.print("Its price endings, transit time and parcel cost are assumed: put in your own.")
    out.print("Commands run in this folder will use it. Next: sellthrough ingest FOLDER --check")

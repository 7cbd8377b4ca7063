"""`sellthrough forecast`."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from sellthrough.cli.options import AsOf, ConfigFile

app = typer.Typer()


@app.command()
def forecast(
    file: Annotated[
        Path, typer.Argument(help="Rows of date, store_id, product_id, price and any covariates.")
    ],
    as_of: AsOf,
    config: ConfigFile = None,
) -> None:
    """Print the rows as CSV with expected_units, and an 80% interval as low and high."""
    from flows.config import load_config
    from flows.forecast import write_forecast

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    write_forecast(file, as_of, load_config(config), sys.stdout)

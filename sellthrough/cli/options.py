"""Arguments and output that several commands share."""

import logging
import os
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

# Results. Users' text is printed as it is, never read as Rich's markup.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def _or_the_folders_own(context: typer.Context, given: Path | None) -> Path | None:
    """A server that was started with SELLTHROUGH_CONFIG keeps to the file named there."""
    from flows.config.schedule import CONFIG_VARIABLE
    from flows.config.starter import FILE_NAME

    named = context.info_name == "serve" and os.environ.get(CONFIG_VARIABLE)
    if given or named or not Path(FILE_NAME).exists():
        return given
    logging.getLogger("sellthrough").info("Using the settings in %s, in this folder.", FILE_NAME)
    return Path(FILE_NAME).absolute()


ConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        callback=_or_the_folders_own,
        help="A TOML configuration file. By default sellthrough.toml, if this folder has one.",
    ),
]


def date_option(flag: str, meaning: str) -> Any:
    """For `Annotated[date, date_option("--start", "The first review.")]`."""
    return typer.Option(flag, parser=_parse_date, metavar="YYYY-MM-DD", help=meaning)


def _parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f'"{text}" is not a date such as 2025-10-27.') from None


AsOf = Annotated[date, date_option("--as-of", "The review date. Later sales are not seen.")]

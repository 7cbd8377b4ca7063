"""Arguments and output that several commands share."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

# Results. Users' text is printed as it is, never read as Rich's markup.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)

ConfigFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A TOML configuration file.")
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

"""Progress bars and messages, on standard error."""

import logging
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

T = TypeVar("T")

# Users' text is printed as it is, never read as Rich's markup.
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield the items under a progress bar; a log file gets one line in its place."""
    if not console.is_terminal:
        console.print(f"{description}…")
        yield from items
        return
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        yield from progress.track(items, total, description=description.replace("[", r"\["))


class MessageHandler(logging.Handler):
    """Prints a logger's messages above the progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        console.print(record.getMessage())

"""Progress bars and messages, on standard error."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from flows.errors import message_for

T = TypeVar("T")

# Users' text is printed as it is, never read as Rich's markup.
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

# It is told a step's description, and the share of it that is done if that is known.
Listener = Callable[[str, float | None], None]
_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


@contextmanager
def reporting_to(listener: Listener) -> Iterator[None]:
    """Progress goes to the listener, in place of standard error."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield the items under a progress bar; a log file gets one line in its place."""
    if listener := _listener.get():
        total = len(items) if isinstance(items, Sized) else total
        listener(description, 0 if total else None)
        for done, item in enumerate(items, start=1):
            yield item
            listener(description, done / total if total else None)
        return
    if not console.is_terminal:
        console.print(f"{description}…")
        yield from items
        return
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        yield from progress.track(items, total, description=description.replace("[", r"\["))


class MessageHandler(logging.Handler):
    """Prints a logger's messages above the progress bar. A traceback goes to the error log."""

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        console.print(record.getMessage() + (f" {message_for(error)}" if error else ""))

"""How a command ends when it does not succeed."""

import contextlib
import os
import select
import signal
import sys
from collections.abc import Iterator

import typer

from flows.errors import message_for

# As a shell reports a program that these signals have ended.
INTERRUPTED = 128 + signal.SIGINT
PIPE_CLOSED = 128 + signal.SIGPIPE


@contextlib.contextmanager
def ending_plainly() -> Iterator[None]:
    """An error gets one message. Ctrl-C, and a reader such as `head` that has left, get none."""
    outputs = _watch_outputs()
    try:
        with _undoing_typers_silence():
            yield
    except SystemExit:
        raise
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BaseException as error:
        if isinstance(error, BrokenPipeError) and _a_reader_has_left(outputs):
            for descriptor in (1, 2):  # or Python would complain as it flushed them
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
            sys.exit(PIPE_CLOSED)
        if os.environ.get("SELLTHROUGH_DEBUG"):
            raise
        print(f"Error: {message_for(error)}", file=sys.stderr)
        sys.exit(1)


@contextlib.contextmanager
def _undoing_typers_silence() -> Iterator[None]:
    """It takes any broken pipe for the output's, and any early end of a file for Ctrl-D."""
    try:
        yield
    except SystemExit as ending:
        behind = ending.__context__
        if isinstance(behind, BrokenPipeError):
            raise behind from behind.__cause__
        if isinstance(behind, typer.Abort) and isinstance(behind.__cause__, EOFError):
            raise behind.__cause__ from None
        if sys.stdout:
            sys.stdout.flush()  # a short result meets a closed pipe or a full disk only now
        raise


def _watch_outputs() -> list[int]:
    """Copies, because Rich points a broken output at the null device."""
    copies = []
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            copies.append(os.dup(descriptor))
    return copies


def _a_reader_has_left(outputs: list[int]) -> bool:
    watched = select.poll()
    for output in outputs:
        watched.register(output, select.POLLOUT)
    return any(events & (select.POLLERR | select.POLLHUP) for _, events in watched.poll(0))

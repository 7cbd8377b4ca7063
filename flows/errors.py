"""What a user is told of an error: one short message, and never a traceback.

A foreseen error says what to do. Any other is a fault in Sellthrough, and its message names the
log that has the details.
"""

import contextlib
import logging
import os
import sys
import textwrap
import threading

from core.errors import SellthroughError
from flows import error_log

_MOST_CHARACTERS_QUOTED = 160
_already_told: set[str] = set()


def message_for(error: BaseException) -> str:
    return plain_message(error) or (
        f"This is a fault in Sellthrough ({summary(error)}). {where_to_look(error)}"
    )


def plain_message(error: BaseException) -> str | None:
    """None for an error that was not foreseen."""
    if isinstance(error, SellthroughError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else f"{error.strerror}."
    with contextlib.suppress(Exception):  # a broken install may be the fault itself
        from db.faults import explain

        return explain(error) or explain_prefect(error)
    return None


def explain_prefect(error: BaseException | None) -> str | None:
    """None unless the error, or its cause, is that Prefect's server is away or refuses."""
    import httpx

    while error is not None and not isinstance(error, httpx.TransportError | httpx.HTTPStatusError):
        error = error.__cause__
    server = httpx.URL(os.environ.get("PREFECT_API_URL", ""))
    if error is None or error.request.url.netloc != server.netloc:
        return None
    address = server.netloc.decode()  # which leaves out any password
    if not isinstance(error, httpx.HTTPStatusError):
        return f"Cannot reach Prefect at {address}."
    answer = error.response
    if answer.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
        return f"Prefect at {address} answered {answer.status_code}. Check PREFECT_API_AUTH_STRING."
    if answer.is_server_error:
        return f"Prefect at {address} answered {answer.status_code}. See its own log."
    return None


def summary(error: BaseException) -> str:
    """The error's kind and the start of its text, on one line."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    said = error_log.without_secrets(str(error)).strip().partition("\n")[0]
    said = textwrap.shorten(said, _MOST_CHARACTERS_QUOTED, placeholder="…")
    return f"{type(error).__name__}: {said}" if said else type(error).__name__


def where_to_look(error: BaseException) -> str:
    """Write the error to the log, and say so."""
    if log := error_log.record(error):
        return f"The details are in {log}"
    return f"No log could be written, so here are the details.\n{error_log.details(error)}"


def tell_of_background_errors() -> None:
    """For errors that nothing can catch, which Python and the libraries would print in full."""
    if os.environ.get("SELLTHROUGH_DEBUG"):
        return
    threading.excepthook = lambda ended: _tell_once(ended.exc_value)
    sys.unraisablehook = lambda ignored: record_if_unforeseen(ignored.exc_value)
    logging.lastResort = _LastResort(logging.WARNING)
    logging.raiseExceptions = False


def keep_logged_errors() -> None:
    """Prefect logs some errors and carries on. Write those to the log, and print nothing."""
    for logger in (logging.getLogger(), logging.getLogger("prefect._internal")):
        if not any(isinstance(handler, _Recorder) for handler in logger.handlers):
            logger.addHandler(_Recorder(logging.ERROR))


class _Recorder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        record_if_unforeseen(record.exc_info[1] if record.exc_info else None)


class _LastResort(logging.Handler):
    """Python gives it the messages of loggers that have no handler."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info:
            _tell_once(record.exc_info[1])
        else:
            _print(error_log.without_secrets(record.getMessage()))


def record_if_unforeseen(error: BaseException | None) -> None:
    if isinstance(error, Exception) and not plain_message(error):
        error_log.record(error)


def _tell_once(error: BaseException | None) -> None:
    if isinstance(error, Exception) and (message := message_for(error)) not in _already_told:
        _already_told.add(message)
        _print(f"A step in the background failed. {message}")


def _print(message: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # standard error is closed
        print(message, file=sys.stderr, flush=True)

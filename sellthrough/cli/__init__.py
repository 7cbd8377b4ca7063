"""The command line. A command imports what it needs when it runs, so that help is quick."""

import importlib
import importlib.metadata
import io
import logging
import multiprocessing
import signal
import sys
from typing import Annotated

import typer

from sellthrough.own_packages import claim_package_names

_MODULES = (
    "demo",
    "init",
    "ingest",
    "run",
    "export",
    "review",
    "compare",
    "forecast",
    "backtest",
    "trial",
    "solve",
    "paper",
    "serve",
    "monitoring",
    "user",
    "services",
)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # results hold users' text, in any locale
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    claim_package_names()
    from flows.errors import tell_of_background_errors
    from sellthrough.cli.ending import ending_plainly

    with ending_plainly():
        tell_of_background_errors()
        _show_messages()
        build_app()()


def build_app() -> typer.Typer:
    app = typer.Typer(
        name="sellthrough",
        help="Markdown prices and store transfers for a retail chain. Start with `demo`.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for name in _MODULES:
        app.add_typer(importlib.import_module(f"{__name__}.{name}").app)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(importlib.metadata.version("sellthrough"))
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _show_messages() -> None:
    """Send the "sellthrough" logger to standard error, around any progress bar."""
    from flows.progress import MessageHandler

    log = logging.getLogger("sellthrough")
    log.addHandler(MessageHandler())
    log.setLevel(logging.INFO)
    log.propagate = False


# A worker process imports the command's script again as it starts, before it knows its parent.
if multiprocessing.current_process().name != "MainProcess" and not multiprocessing.parent_process():
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command ends its workers itself
    importlib.import_module("flows.errors").tell_of_background_errors()

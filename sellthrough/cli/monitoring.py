"""`sellthrough status` and `sellthrough notify`."""

import json
from datetime import UTC, datetime
from typing import Annotated

import typer

from sellthrough.cli.options import ConfigFile, out

app = typer.Typer()


@app.command()
def status(
    config: ConfigFile = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    timeout: Annotated[
        int, typer.Option(min=1, max=3600, help="The seconds to wait for the servers.")
    ] = 20,
) -> None:
    """Say whether this week has its plan. Exits 0 (OK), 1 (warning), 2 (critical), 3 (unknown)."""
    from flows.config import load_config
    from flows.errors import message_for
    from flows.monitoring.messages import one_line
    from flows.monitoring.notes import config_file_to_monitor
    from flows.monitoring.probes import look
    from flows.monitoring.status import Level, Status, judge

    try:
        settings = load_config(config_file_to_monitor(config)).schedule
        found = judge(look(settings, datetime.now(UTC), timeout))
    except Exception as error:  # the usual exit code of an error would read as a mere warning
        found = Status(Level.UNKNOWN, one_line(message_for(error)), {})
    if as_json:
        print(json.dumps(found.as_json(), indent=2))
    else:
        out.print(f"{found.level.name}: {found.reason}")
        for name, line in found.lines.items():
            out.print(f"  {name.replace('_', ' '):<10}{line.level.name.lower():<10}{line.detail}")
    raise typer.Exit(found.level.value)


@app.command()
def notify(
    config: ConfigFile = None,
    test: Annotated[
        bool, typer.Option("--test", help="Send a test message to each block, and nothing else.")
    ] = False,
) -> None:
    """Send any messages about scheduled runs that are still owed, or a test message."""
    from core.errors import SellthroughError
    from flows.config import load_config
    from flows.monitoring.notes import config_file_to_monitor
    from flows.orchestration import connect_prefect

    settings = load_config(config_file_to_monitor(config)).schedule
    if not settings.blocks:
        raise SellthroughError(
            "No notification block is set. Make one in Prefect's UI, and name it under [schedule], "
            'as in notify = ["slack-webhook/pricing"].'
        )
    connect_prefect()
    from flows.monitoring.notifying import send_owed, send_test

    if test:
        attempts = send_test(settings)
    else:
        attempts = send_owed(settings, datetime.now(UTC), retry_at_once=True)
    out.print("\n".join(map(str, attempts)) or "No message is owed.")
    if any(attempt.fault for attempt in attempts):
        raise typer.Exit(1)

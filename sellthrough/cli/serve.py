"""`sellthrough serve`."""

import os
from typing import Annotated

import typer

from sellthrough.cli.options import ConfigFile, out

app = typer.Typer()

PREFECT_PORT = 4200


@app.command()
def serve(
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The port of Prefect's UI and API.")
    ] = PREFECT_PORT,
    host: Annotated[
        str,
        typer.Option(
            help="The address to listen on. Beyond loopback, set PREFECT_SERVER_API_AUTH_STRING."
        ),
    ] = "127.0.0.1",
    config: ConfigFile = None,
    web_port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="The workbench's port. By default a free one."),
    ] = None,
    web_host: Annotated[
        str | None,
        typer.Option(help="The address that the workbench listens on. By default Prefect's."),
    ] = None,
) -> None:
    """Run the workbench, the weekly schedule and Prefect's UI."""
    from db.home import LOOPBACK
    from flows.serve import serve as run_until_stopped
    from sellthrough.workbench.server import WorkbenchServer

    # Beside an outside Prefect server, --host means nothing.
    usual_host = LOOPBACK if os.environ.get("PREFECT_API_URL") else host
    workbench = WorkbenchServer(web_host or usual_host, web_port)

    def ready(about_prefect: str) -> None:
        workbench.start()
        out.print(f"{about_prefect}\n{_about_workbench(workbench.url)}")

    run_until_stopped(host, port, config, ready, workbench)


def _about_workbench(url: str) -> str:
    from db.engine import open_database
    from db.users import any_users
    from flows.workbench_address import public_url

    public = public_url()
    lines = [f"The workbench is at {url}" + (f" and {public}" if public not in (None, url) else "")]
    with open_database().connect() as connection:
        if not any_users(connection):
            lines.append(
                "It has no users, so it serves only this machine, with no proxy and no login. "
                "`sellthrough user add` adds one."
            )
    return "\n".join(lines)

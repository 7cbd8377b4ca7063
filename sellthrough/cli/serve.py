"""`sellthrough serve`."""

from typing import Annotated

import typer

from sellthrough.cli.options import ConfigFile, out

app = typer.Typer()


@app.command()
def serve(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The UI's and API's port.")] = 4200,
    host: Annotated[
        str,
        typer.Option(
            help="The address to listen on. Beyond loopback, set PREFECT_SERVER_API_AUTH_STRING."
        ),
    ] = "127.0.0.1",
    config: ConfigFile = None,
) -> None:
    """Run the weekly schedule and Prefect's UI, where analysts start backtests."""
    from flows.serve import serve as run_until_stopped

    run_until_stopped(host, port, config, out.print)

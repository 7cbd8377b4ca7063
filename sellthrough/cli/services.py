"""`sellthrough db` and `sellthrough stop`."""

from typing import Annotated

import typer

from sellthrough.cli import backup
from sellthrough.cli.options import out

app = typer.Typer()
database = typer.Typer(help="Reach and look after the database.", no_args_is_help=True)
app.add_typer(database, name="db")
database.add_typer(backup.app)


@database.command()
def url() -> None:
    """Print a read-only URL for psql or a BI tool."""
    from db.analyst import analyst_url
    from db.engine import open_database

    print(analyst_url(open_database()))


@database.command()
def upgrade() -> None:
    """Bring the schema up to date. Other commands do so too, when they need to."""
    from db.engine import open_database
    from db.schema import revision

    with open_database().connect() as connection:
        out.print(f"The schema is up to date, at revision {revision(connection)}.")


@database.command()
def prune(
    keep: Annotated[int, typer.Option("--keep", min=1, help="How many published runs to keep.")],
) -> None:
    """Delete the runs older than those kept. Sales, stock and the review log stay."""
    from db.engine import open_database
    from db.retention import prune_runs

    out.print(f"Runs deleted: {prune_runs(open_database(), keep):,}.")


@app.command()
def stop() -> None:
    """End `serve` and the embedded Prefect and Postgres servers. The data stays."""
    from db.embedded import EmbeddedServer
    from db.home import home
    from flows.orchestration.local_server import LocalServer
    from flows.orchestration.serve_lock import ServeLock

    servers: dict[str, ServeLock | LocalServer | EmbeddedServer] = {
        "`serve`": ServeLock(home()),  # first, so that its cancelled runs can be recorded
        "Prefect": LocalServer(home()),
        "Postgres": EmbeddedServer(home()),
    }
    stopped = [name for name, server in servers.items() if server.stop()]
    out.print(f"Stopped {' and '.join(stopped)}." if stopped else "Nothing was running.")

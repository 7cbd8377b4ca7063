"""The whole job on the simulated chain: load it, plan this week, and replay last season's end."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from db.demo import holds_users_data, mark_as_simulated
from db.embedded import EmbeddedServer
from db.engine import open_database
from db.home import Settings, home
from flows.config import load_config
from flows.config.schedule import CONFIG_VARIABLE
from flows.config.starter import STARTER, write_starter
from flows.orchestration import connecting_prefect, stop_own_servers
from flows.warm_up import compile_the_rest, workers_compiling_solvers
from sellthrough.demo.files import write_demo_chain

if TYPE_CHECKING:
    from flows.backtest.flow import BacktestSummary
    from flows.weekly.flow import RunSummary

_STYLES = 30
_BACKTEST_WEEKS = 4
_BACKTEST_SEASONS = 3

log = logging.getLogger("sellthrough")


@dataclass(frozen=True)
class DemoOutcome:
    plan: "RunSummary"
    backtest: "BacktestSummary"
    templates: Path
    own_home: Path | None
    """Where the demo went, if the usual database holds a user's data."""


def run_demo() -> DemoOutcome:
    with (
        workers_compiling_solvers(),
        _away_from_users_data() as own_home,
        # A user may have added files of their own to the templates, so a fresh copy is loaded.
        tempfile.TemporaryDirectory() as fresh,
    ):
        with connecting_prefect():
            # All this is done while Prefect's server starts. Prefect reads its settings on import,
            # so these must come after the line above.
            from prefect.logging.handlers import APILogWorker

            from flows.backtest.flow import backtest
            from flows.ingest.files import find_files
            from flows.ingest.flow import ingest
            from flows.report import pictures  # noqa: F401  (matplotlib first lists the fonts)
            from flows.weekly.flow import weekly_markdown

            log.info(
                "Simulating a fashion chain: 12 stores, five sizes, "
                "last season and half of this one."
            )
            chain = write_demo_chain(fresh, products=_STYLES, sizes=True)
            engine = open_database()
            compile_the_rest()

        ingest(fresh)
        with engine.begin() as connection:
            mark_as_simulated(connection, (f.digest for f in find_files(Path(fresh))[0]))
        templates = home() / "demo-input"
        if not templates.exists():
            shutil.copytree(fresh, templates)
            write_starter(templates)

        plan = weekly_markdown(chain.as_of, load_config(STARTER))
        os.environ[CONFIG_VARIABLE] = str(STARTER)
        end = chain.last_season_end
        start = end - timedelta(weeks=_BACKTEST_WEEKS, days=-1)
        replay = backtest(start, end, seasons=_BACKTEST_SEASONS)
        APILogWorker.drain_all()  # the server may be about to stop
    return DemoOutcome(plan, replay, templates, own_home)


@contextmanager
def _away_from_users_data() -> Iterator[Path | None]:
    """An empty database will do, since a user's first load removes the demo from it."""
    if not _database_is_taken():
        yield None
        return
    own_home = home() / "demo"
    log.info("The database holds your data, so the demo runs apart from it, in %s.", own_home)
    for name in ("SELLTHROUGH_DATABASE_URL", "PREFECT_API_URL"):
        os.environ.pop(name, None)
    os.environ["SELLTHROUGH_HOME"] = str(own_home)
    try:
        with _away_from_users_data() as deeper:
            yield deeper or own_home
    finally:
        stop_own_servers(own_home)


def _database_is_taken() -> bool:
    if not Settings().database_url and not EmbeddedServer(home()).data.exists():
        return False  # and its tables can be made later, while Prefect's server starts
    with open_database().connect() as connection:
        return holds_users_data(connection)

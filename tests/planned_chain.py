"""A small simulated chain, loaded and planned once, that tests copy."""

from datetime import date

import pandas as pd
import pytest
from sqlalchemy import text

from db.parcels import store_route_totals
from flows.config import Config, parse_config
from flows.ingest.load import load_folder
from sellthrough.demo import write_demo_chain

AS_OF = date(2025, 10, 27)


def select_database(patch, engine):
    patch.setenv("SELLTHROUGH_DATABASE_URL", engine.url.render_as_string(hide_password=False))


def run(as_of=AS_OF, what_if=False, force=False, **settings):
    """The weekly flow, on the selected database."""
    from flows.weekly.flow import weekly_markdown

    config = parse_config({"appraise": False, **settings}, "test")
    return weekly_markdown(as_of, config, what_if, force)


def query(engine, statement, **parameters):
    with engine.connect() as connection:
        return pd.read_sql(text(statement), connection, params=parameters)


def count_blocked(engine):
    """How many of this database's connections are waiting for a lock."""
    blocked = """SELECT pid FROM pg_stat_activity
                 WHERE datname = current_database() AND wait_event_type = 'Lock'"""
    return len(query(engine, blocked))


def execute(engine, statement):
    with engine.begin() as connection:
        connection.execute(text(statement))


def shrink_gains(engine, where):
    """As if run 1 had expected next to nothing of these shipments."""
    with engine.begin() as connection:
        connection.execute(text(f"UPDATE shipments SET gain = 0.01 WHERE {where}"))
        store_route_totals(connection, 1)


def schedule(engine, run_id):
    """A run's whole schedule, in a form that can be compared with another's."""
    statement = "SELECT * FROM schedules WHERE run_id = :run ORDER BY 2, 3, 4"
    return query(engine, statement, run=run_id).drop(columns=["run_id", "status"])


@pytest.fixture(scope="session")
def planned_template(new_database, prefect_server, tmp_path_factory):
    engine, folder = new_database(), tmp_path_factory.mktemp("chain")
    write_demo_chain(folder, stores=5, products=6, as_of=AS_OF)
    load_folder(engine, folder, Config().input)
    with pytest.MonkeyPatch.context() as patch:
        select_database(patch, engine)
        run()
    return engine


@pytest.fixture
def planned(planned_template, new_database, monkeypatch):
    """The selected database: 5 stores, AW-001 to AW-006 on sale, and run 1 published."""
    engine = new_database(planned_template)
    select_database(monkeypatch, engine)
    return engine

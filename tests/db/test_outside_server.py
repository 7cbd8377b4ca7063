"""The whole job on the system's own Postgres, which may be as old as 15, as an ordinary owner."""

import pandas as pd
import pytest
from alembic import command
from psycopg import sql
from sqlalchemy.exc import DBAPIError

from core.errors import SellthroughError
from db.analyst import analyst_url
from db.backup import restore
from db.data_folder import DataFolder
from db.engine import database_url, engine_for, open_database
from db.faults import explain
from db.schema import alembic_config, revision
from db.urls import libpq_url
from flows.config import Config
from flows.ingest.load import check_folder, load_folder
from flows.review import Signature, override_price
from sellthrough.demo import write_demo_chain
from tests.db.servers import IN_ODD_SCHEMA, OLDER_PROGRAMS, make_unusual, needs_older_postgres, psql
from tests.flows.review import chain
from tests.flows.review.chain import sellthrough
from tests.flows.weekly.test_sizes import write_chain
from tests.planned_chain import AS_OF, execute, query, run, schedule, select_database

pytestmark = [needs_older_postgres, pytest.mark.slow]

OWNER, PASSWORD, DATABASE = "the ówner@shop", "p @:/+%?#&'ß", "my shop+50%/é?"
# Danish order, with numbers read as numbers and punctuation ignored.
BY_LANGUAGE = "LOCALE_PROVIDER icu ICU_LOCALE 'da-u-kn-ka-shifted'"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = DataFolder(tmp_path_factory.mktemp("outside"), OLDER_PROGRAMS)
    server.initialise()
    with server.connect() as connection:
        connection.execute("ALTER SYSTEM SET fsync = off")
        connection.execute("SELECT pg_reload_conf()")
    yield server
    server.stop()


@pytest.fixture
def administer(server):
    def run_sql(statement):
        names = {"owner": sql.Identifier(OWNER), "database": sql.Identifier(DATABASE)}
        with server.connect() as connection:
            connection.execute(sql.SQL(statement).format(password=PASSWORD, **names))

    return run_sql


@pytest.fixture
def select_new(server, administer, monkeypatch):
    """Makes the database, selects it by the URL that psql would take, and gives its engine."""

    def make(kind="", query=None):
        administer("DROP DATABASE IF EXISTS {database}")
        administer("DROP ROLE IF EXISTS {owner}; CREATE ROLE {owner} LOGIN PASSWORD {password}")
        administer(f"CREATE DATABASE {{database}} OWNER {{owner}} TEMPLATE template0 {kind}")
        url = server.url(DATABASE).set(username=OWNER, password=PASSWORD, query=query or {})
        written = libpq_url(url).replace("postgresql://", "postgres://")
        monkeypatch.setenv("SELLTHROUGH_DATABASE_URL", written)
        return engine_for(database_url())

    return make


def test_it_gives_the_same_plan_as_the_embedded_server(select_new, planned_template, tmp_path):
    make_unusual(select_new(BY_LANGUAGE, IN_ODD_SCHEMA))
    write_demo_chain(tmp_path, stores=5, products=6, as_of=AS_OF)
    load_folder(outside := open_database(), tmp_path, Config().input)
    run()
    pd.testing.assert_frame_equal(
        schedule(outside, 1), schedule(planned_template, 1), check_exact=True
    )
    assert override_price(outside, "AW-001", [], 9, Signature("analyst", "a test")).run_id == 2


def test_the_servers_order_of_names_does_not_move_a_budget(
    select_new, new_database, tmp_path, monkeypatch
):
    write_chain(tmp_path)
    for file in tmp_path.glob("*.csv"):
        renamed = file.read_text().replace("COAT", "coat").replace("BAG", "Äbag")
        file.write_text(renamed.replace("DRESS", "Z10").replace("KNIT", "Z9"), encoding="utf-8")
    engines = select_new(BY_LANGUAGE), new_database()
    for engine in engines:
        select_database(monkeypatch, engine)
        load_folder(open_database(), tmp_path, Config().input)
        chain.run(chain.RULES["shared"], budget={"markdown": 1500})
    for statement in (
        "SELECT * FROM current_budget_curve ORDER BY markdown_spend",
        'SELECT * FROM current_recommendations ORDER BY product_id COLLATE "C", store_id',
    ):
        pd.testing.assert_frame_equal(*(query(e, statement) for e in engines), check_exact=True)


def test_the_analysts_url_works_in_psql_once_the_owner_may_make_roles(select_new, administer):
    make_unusual(select_new(query={**IN_ODD_SCHEMA, "application_name": "a b+c"}))
    execute(outside := open_database(), "INSERT INTO stores (store_id) VALUES ('A')")
    with pytest.raises(SellthroughError, match="CREATEROLE"):
        analyst_url(outside)
    administer("ALTER ROLE {owner} CREATEROLE")
    url = sellthrough("db url").strip()
    reading = "SELECT store_id, current_setting('application_name') FROM stores"
    assert psql(url, reading) == "A|a b+c"
    assert "permission denied" in psql(url, "BEGIN READ WRITE; DELETE FROM stores")


def test_a_schema_that_is_missing_or_closed_is_explained(select_new, administer):
    select_new(query={"options": "-csearch_path=shop"})
    with pytest.raises(SellthroughError, match=r"search_path \(shop\).*CREATE SCHEMA"):
        open_database()
    select_new()
    administer("ALTER DATABASE {database} OWNER TO CURRENT_USER")
    with pytest.raises(DBAPIError) as failure:
        open_database()
    assert "GRANT USAGE, CREATE ON SCHEMA" in explain(failure.value)


def test_an_upgrade_stays_in_the_schema_that_has_the_data(select_new):
    with (outside := select_new()).begin() as connection:
        command.upgrade(alembic_config(connection), "0003")
    execute(outside, "CREATE SCHEMA AUTHORIZATION CURRENT_USER")  # now the first in the path
    open_database()
    made = "SELECT DISTINCT schemaname FROM pg_tables WHERE tableowner = current_user"
    assert query(outside, made).schemaname.tolist() == ["public"]


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_another_encoding_is_refused_but_its_data_can_be_moved(
    select_new, new_database, encoding, tmp_path
):
    outside = select_new(f"ENCODING {encoding}")
    write_demo_chain(tmp_path, stores=2, products=1, as_of=AS_OF)
    for start in (open_database, lambda: check_folder(tmp_path, Config().input)):
        with pytest.raises(SellthroughError, match=f"encoding is {encoding}.*CREATE DATABASE"):
            start()
    with outside.begin() as connection:  # as the first release accepted it
        assert revision(connection) is None
        command.upgrade(alembic_config(connection), "0003")
    execute(outside, "INSERT INTO stores (store_id, name) VALUES ('A', 'Malmö')")

    with pytest.raises(SellthroughError, match="first run `sellthrough db backup FILE`"):
        open_database()
    sellthrough(f"db backup {tmp_path / 'backup.zip'}")
    assert restore(moved := new_database(), tmp_path / "backup.zip").revision == "0003"
    assert query(moved, "SELECT name FROM stores").name.tolist() == ["Malmö"]

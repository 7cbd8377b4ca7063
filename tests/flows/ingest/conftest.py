import itertools

import pytest

from flows.config.input import InputSettings
from flows.ingest.load import load_folder
from tests.flows.ingest.exports import CATALOGUE, write_folder

HISTORY = ("stock_movements", "sales", "inventory", "deliveries")
TABLES = ("loads", "coverage", "replaced_rows", *HISTORY, "products", "stores")


@pytest.fixture(scope="session")
def reused_database(new_database):
    return new_database()


@pytest.fixture
def database(reused_database):
    """An empty database. Emptying one is several times quicker than making one."""
    with reused_database.begin() as connection:
        for table in TABLES:
            connection.exec_driver_sql(f"DELETE FROM {table}")
    return reused_database


@pytest.fixture
def load_files(database, tmp_path):
    """Loads a new folder of the files given, each text or bytes by its name."""
    numbers = itertools.count()

    def run(files, *, stock_date=None, allow_removal=False, **settings):
        folder = write_folder(tmp_path / str(next(numbers)), files)
        return load_folder(
            database,
            folder,
            InputSettings(**settings),
            stock_date=stock_date,
            allow_removal=allow_removal,
        )

    return run


@pytest.fixture
def load(load_files):
    """The same, with a small catalogue loaded already."""
    load_files(CATALOGUE)
    return load_files

"""The small chain with sizes, planned once under each set of rules, for tests to copy."""

import pytest

from flows.config import Config
from flows.ingest.load import load_folder
from tests.planned_chain import select_database


@pytest.fixture(scope="session")
def reviewed_templates(new_database, tmp_path_factory):
    from tests.flows.review.chain import RULES, run  # imports Prefect, which many tests can spare
    from tests.flows.weekly.test_sizes import write_chain

    loaded, folder = new_database(), tmp_path_factory.mktemp("review")
    write_chain(folder)
    load_folder(loaded, folder, Config().input)
    engines = {parcels: new_database(loaded) for parcels in RULES}
    for parcels, engine in engines.items():
        with pytest.MonkeyPatch.context() as patch:
            select_database(patch, engine)
            run(RULES[parcels])
    return engines


@pytest.fixture
def parcels():
    """A key of `RULES`. A test may parametrize it."""
    return "free"


@pytest.fixture
def chain(reviewed_templates, parcels, new_database, monkeypatch):
    """The selected database: stores A to E, four styles and BAG, and run 1 published."""
    select_database(monkeypatch, engine := new_database(reviewed_templates[parcels]))
    return engine

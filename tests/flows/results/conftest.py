import pytest

from tests.flows.results.chain import RULES, history, load
from tests.flows.review.chain import run
from tests.planned_chain import select_database


@pytest.fixture(scope="session")
def results_templates(new_database, tmp_path_factory):
    load(loaded := new_database(), tmp_path_factory.mktemp("results"), **history())
    with pytest.MonkeyPatch.context() as patch:
        select_database(patch, advised := new_database(loaded))
        run(RULES)
    return loaded, advised


@pytest.fixture
def loaded(results_templates, new_database, monkeypatch):
    """The selected database: 16 styles of two sizes in stores A to D, and no run."""
    select_database(monkeypatch, engine := new_database(results_templates[0]))
    return engine


@pytest.fixture
def advised(results_templates, new_database, monkeypatch):
    """The same with run 1, which cuts prices and moves stock to A."""
    select_database(monkeypatch, engine := new_database(results_templates[1]))
    return engine


@pytest.fixture(autouse=True)
def no_fault_in_scoring(monkeypatch):
    """In use it is logged, so that the load goes on. Here it must fail the test."""
    monkeypatch.setattr("db.upkeep.explain", lambda error: "raise it")

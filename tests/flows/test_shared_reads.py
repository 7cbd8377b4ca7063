"""A long read gives the same whether it is divided into batches or not."""

import numpy as np
import pytest

from core.demand import DemandSettings
from core.demand.diagnostics import LEFT_OUT
from core.planning.facts import RunFacts
from db.drafts import run_access
from db.history import read_catalogue
from flows import estimate
from flows.batches import workers_for
from flows.config import Config
from flows.config.compute import ComputeSettings
from flows.run_batches import Readers
from flows.weekly.checks import Estimate, gather_evidence
from tests.planned_chain import AS_OF


@pytest.fixture
def readers(planned):
    with planned.begin() as connection:
        connection.exec_driver_sql(f"UPDATE demand_fits SET flags = '{LEFT_OUT}: a week.'")
    with run_access(planned, 1) as access, workers_for(ComputeSettings(workers=1)) as workers:
        yield Readers(access, workers)


def test_the_checks_get_the_same_evidence(readers, monkeypatch):
    given = readers, Estimate(RunFacts(), health=None), Config()
    whole = gather_evidence(*given)
    assert all([whole.products, whole.moves, whole.stores, whole.outliers])
    for parts in (3, 50):  # the second leaves some batches empty
        monkeypatch.setattr(Readers, "parts", parts)
        assert gather_evidence(*given) == whole


@pytest.mark.parametrize("share_of_rows", [0.3, 0.9, 5])
@pytest.mark.parametrize("fewest_products", [2, 40])
def test_the_prior_gets_the_same_sample(readers, monkeypatch, share_of_rows, fewest_products):
    """Whether or not it fills up, or goes on in fewer stores."""
    connection = readers.access.reading
    given = connection, read_catalogue(connection, AS_OF), AS_OF, DemandSettings()
    rows = len(estimate.read_sample(*given).sales)
    monkeypatch.setattr(estimate, "MOST_ROWS", int(share_of_rows * rows))
    monkeypatch.setattr(estimate, "_FEWEST_PRODUCTS", fewest_products)
    monkeypatch.setattr(estimate, "_FEWEST_STORES", 1)
    monkeypatch.setattr(estimate, "_PRODUCTS_A_READ", 1)
    monkeypatch.setattr(Readers, "parts", 3)
    alone, shared = estimate.read_sample(*given), estimate.read_sample(*given, readers)
    assert shared.products == alone.products
    np.testing.assert_equal(vars(shared.sales), vars(alone.sales))
    np.testing.assert_equal(vars(shared.counts), vars(alone.counts))

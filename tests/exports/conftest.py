import pytest

from tests.exports.retailer import Retailer, catalogue
from tests.flows.ingest.conftest import database, reused_database  # noqa: F401


@pytest.fixture
def new_shop(database, tmp_path):  # noqa: F811
    return Retailer(database, tmp_path)


@pytest.fixture
def shop(new_shop):
    """With its stores and products loaded."""
    new_shop.load(**catalogue())
    return new_shop

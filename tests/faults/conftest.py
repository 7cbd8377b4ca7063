import pandas as pd
import pytest

from sellthrough.demo import write_demo_chain
from tests.faults.disks import small_disk
from tests.faults.installation import Installation
from tests.planned_chain import AS_OF


@pytest.fixture(scope="package")
def chain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chain")
    write_demo_chain(folder, stores=3, products=3, as_of=AS_OF)
    return folder


@pytest.fixture(scope="package")
def disk(tmp_path_factory):
    with small_disk(tmp_path_factory.mktemp("faults").resolve(), "300m") as folder:
        yield folder


@pytest.fixture(scope="package")
def first_loads(chain, disk):
    """A new home, and what its first two commands said: the same load, started together."""
    installation = Installation(disk / "home")
    try:
        loads = [installation.start("ingest", chain) for _ in range(2)]
        yield installation, [installation.finish(load) for load in loads]
    finally:
        installation.close()


@pytest.fixture(scope="package")
def installation(first_loads):
    """That home with a plan published. Tests may add runs, and leave the inputs as they were."""
    installation, _ = first_loads
    installation.finish(installation.start_run())
    return installation


@pytest.fixture
def correction(chain, installation, tmp_path):
    """A folder that doubles every sale. The original is loaded again afterwards."""
    sales = pd.read_csv(next(chain.glob("sales*")), dtype={"store_id": str})
    sales.assign(units=2 * sales["units"]).to_csv(tmp_path / "sales.csv", index=False)
    yield tmp_path
    installation.load(chain)

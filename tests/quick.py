"""`pytest --quick`: the tests that run in this process alone and take little time.

No list of them is kept. It leaves out tests that use a server's fixture, however indirectly, and
tests marked `slow`. A test that starts a server, a browser or another Python by some other means is
skipped at that moment.
"""

import subprocess
import sys

import pytest

_HEAVY_FIXTURES = {"new_database", "prefect_server", "cli", "shared"}


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only quick tests that need no server")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes a second or more, so `--quick` leaves it out")


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if not _is_quick(item)])
        items[:] = filter(_is_quick, items)


def _is_quick(item):
    return _HEAVY_FIXTURES.isdisjoint(item.fixturenames) and not item.get_closest_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def _no_other_processes_when_quick(pytestconfig):
    start = subprocess.Popen.__init__

    def start_unless_heavy(self, args, *others, **options):
        # Libraries may still ask the system's small tools about fonts and the like.
        if sys.prefix in str(args) or "postgres" in str(args):
            pytest.skip("starts another process")
        start(self, args, *others, **options)

    with pytest.MonkeyPatch.context() as patch:
        if pytestconfig.getoption("quick"):
            patch.setattr(subprocess.Popen, "__init__", start_unless_heavy)
            patch.setattr("tests.browser.sync_playwright", lambda: pytest.skip("needs a browser"))
        yield

"""A home of its own for a benchmark, so that it touches nobody's data."""

import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from flows.orchestration import stop_own_servers


@contextmanager
def temporary_home():
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder).resolve()
        os.environ["SELLTHROUGH_HOME"] = str(home)
        for outside in ("SELLTHROUGH_DATABASE_URL", "PREFECT_API_URL"):
            os.environ.pop(outside, None)
        try:
            yield home
        finally:
            if "prefect" in sys.modules:
                from prefect.logging.handlers import APILogWorker

                APILogWorker.drain_all()
            stop_own_servers(home)

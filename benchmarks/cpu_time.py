"""The processor time of a whole run, which holds steady on a busy machine."""

import contextlib

import psutil

from db.embedded import EmbeddedServer


def cpu_seconds(home):
    """Of this process, its workers and the home's Postgres, whether they have ended or not."""
    own, postgres = psutil.Process(), EmbeddedServer(home).postmaster()
    total = 0.0
    for process in {own, *own.children(), postgres, *postgres.children()}:
        with contextlib.suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total

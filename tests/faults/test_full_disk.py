import shutil
from contextlib import contextmanager, suppress

import psycopg
import pytest
from sqlalchemy.exc import DBAPIError

from db.faults import explain

UNITS = "SELECT sum(units) FROM sales"


@contextmanager
def filled(disk):
    if not disk.is_mount():
        pytest.skip("needs the right to mount a small disk")
    ballast = disk / "ballast"
    try:
        with suppress(OSError):
            ballast.write_bytes(bytes(shutil.disk_usage(disk).total))
        yield
    finally:
        ballast.unlink()


def test_a_disk_that_fills_during_a_load_loses_nothing_and_mends_with_space(
    installation, correction, disk
):
    units = installation.value(UNITS)
    with installation.holding("LOCK sales"):
        load = installation.start("ingest", correction)
        installation.wait_for_blocked("SELECT", load)
        with filled(disk):
            interrupted = installation.finish(load, 1)
            refused = installation.finish(installation.start("ingest", correction), 1)
            unsaved = installation.finish(installation.start("db", "backup", disk / "b.zip"), 1)
    for messages in (interrupted, refused, unsaved):
        assert messages.count("Error:") == 1
        assert "disk is full" in messages or "No space left" in messages
    assert [path.name for path in disk.iterdir()] == ["home"]
    assert installation.value(UNITS) == units

    installation.load(correction)
    assert installation.value(UNITS) == 2 * units


def test_a_statement_that_runs_out_of_room_is_explained(installation, correction, disk):
    """All that a command sees of an outside server's disk."""
    units = installation.value(UNITS)
    with filled(disk), pytest.raises((DBAPIError, psycopg.Error)) as failure:
        installation.load(correction)
    assert "disk is full" in explain(failure.value)
    assert installation.value(UNITS) == units

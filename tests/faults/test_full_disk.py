import shutil
from contextlib import contextmanager, suppress

import psycopg
import pytest
from sqlalchemy.exc import DBAPIError

from core.errors import SellthroughError
from db.backup import back_up
from db.faults import explain
from tests.faults.disks import small_disk
from tests.planned_chain import execute

UNITS = "SELECT sum(units) FROM sales"


@contextmanager
def filled(disk, installation):
    if not disk.is_mount():
        pytest.skip("needs the right to mount a small disk")
    # Postgres crashes if its log needs a new file on a full disk. Begin one now, or chance decides.
    execute(installation.engine, "SELECT pg_switch_wal()")
    execute(installation.engine, "SELECT pg_logical_emit_message(true, 'test', '')")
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
        with filled(disk, installation):
            interrupted = installation.finish(load, 1)
            refused = installation.finish(installation.start("ingest", correction), 1)
    for messages in (interrupted, refused):
        assert messages.count("Error:") == 1
        assert "disk is full" in messages
    assert installation.value(UNITS) == units

    installation.load(correction)
    assert installation.value(UNITS) == 2 * units


def test_a_statement_that_runs_out_of_room_is_explained(installation, correction, disk):
    """All that a command sees of an outside server's disk."""
    units = installation.value(UNITS)
    with filled(disk, installation), pytest.raises((DBAPIError, psycopg.Error)) as failure:
        installation.load(correction)
    assert "disk is full" in explain(failure.value)
    assert installation.value(UNITS) == units


def test_a_backup_that_runs_out_of_room_says_so_and_leaves_no_file(installation, tmp_path):
    """On a disk of its own: on the server's, Postgres frees room whenever it drops a table."""
    with small_disk(tmp_path, "4k") as disk:
        if not disk.is_mount():
            pytest.skip("needs the right to mount a small disk")
        with pytest.raises(SellthroughError, match=r"b\.zip: No space left"):
            back_up(installation.engine, disk / "b.zip")
        assert list(disk.iterdir()) == []

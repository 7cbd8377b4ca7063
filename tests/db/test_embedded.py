import os
import pwd
import shutil
import socket
import stat

import psutil
import psycopg
import pytest

from db.embedded import EmbeddedServer


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """In a folder that is closed to other users, with a space and an accent in its name."""
    home = tmp_path_factory.mktemp("closed") / "my hôme"
    home.mkdir(mode=0o700)
    server = EmbeddedServer(home)
    yield server
    server.stop()


def connect(url, **changes):
    return psycopg.connect(
        url.set("postgresql", **changes).render_as_string(False), autocommit=True
    )


def test_it_listens_on_loopback_alone_and_demands_the_password(server):
    url = server.database("shop")
    with connect(url) as connection:
        settings = (
            "SELECT current_setting('listen_addresses'), current_setting('unix_socket_directories')"
        )
        assert connection.execute(settings).fetchone() == ("127.0.0.1", "")
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        connect(url, password="guess")


def test_it_never_runs_as_root_and_opens_no_folder(server):
    server.database("shop")
    expected = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else os.geteuid()
    assert server.postmaster().uids().real == expected
    private = (server.home.parent, server.home, server.home / "credentials.json")
    assert [stat.S_IMODE(path.stat().st_mode) for path in private] == [0o700, 0o700, 0o600]


def test_data_and_address_survive_a_stop(server):
    url = server.database("kept")
    with connect(url) as connection:
        connection.execute("CREATE TABLE note AS SELECT 'still here' AS text")
    assert (server.stop(), server.stop()) == (True, False)
    assert server.database("kept") == url
    with connect(url) as connection:
        assert connection.execute("TABLE note").fetchone() == ("still here",)


def test_it_moves_aside_when_its_port_is_taken(server):
    before = server.database("shop")
    server.stop()
    with socket.create_server(("127.0.0.1", before.port)):
        after = server.database("shop")
    assert after.port != before.port
    connect(after).close()


def test_it_restarts_after_a_crash_even_if_its_process_id_has_been_reused(server):
    server.database("shop")
    postmaster = server.postmaster()
    family = [postmaster, *postmaster.children()]
    postmaster.kill()
    psutil.wait_procs(family, timeout=2)
    lock_file = server.data / "postmaster.pid"
    lock_file.write_text(f"{os.getpid()}\n" + lock_file.read_text().partition("\n")[2])
    connect(server.database("shop")).close()
    assert server.postmaster().pid not in (postmaster.pid, os.getpid())


def test_a_copy_of_a_stopped_home_runs_beside_the_original(server, tmp_path):
    server.database("shop")
    server.stop()
    twin = EmbeddedServer(shutil.copytree(server.home, tmp_path / "twin"))
    try:
        assert server.database("shop").port != twin.database("shop").port
    finally:
        twin.stop()
    assert server.postmaster() is not None

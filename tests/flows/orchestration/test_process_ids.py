import json
import os
import subprocess

import psutil
import pytest

from flows.orchestration.local_server import LocalServer
from flows.orchestration.serve_lock import ServeLock


@pytest.mark.parametrize("working_folder", [".", "prefect"])
def test_a_later_process_with_the_servers_id_is_left_alone(tmp_path, working_folder):
    (tmp_path / "prefect").mkdir()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["cat"], cwd=tmp_path / working_folder, bufsize=0, **pipes) as other:
        other.stdin.write(b"up\n")
        assert other.stdout.readline() == b"up\n"
        as_release_0_1_0_wrote_it = {
            "folder": str(tmp_path / "prefect"),
            "pid": other.pid,
            "started_at": psutil.Process(other.pid).create_time(),
            "host": "127.0.0.1",
            "port": 1,
            "auth": None,
            "database_port": None,
        }
        (tmp_path / "prefect.json").write_text(json.dumps(as_release_0_1_0_wrote_it))
        assert not LocalServer(tmp_path).stop()
        assert other.poll() is None


def test_a_later_process_with_the_id_of_serve_is_not_taken_for_it(tmp_path):
    with ServeLock(tmp_path).held():
        assert ServeLock(tmp_path).is_held()
    (tmp_path / "serve.pid").write_text(str(os.getpid()))
    assert ServeLock(tmp_path).was_killed()

"""How the real command ends, when the body of one of its commands is replaced by a fault."""

import os
import subprocess
import sys
import textwrap

import pytest

pytestmark = pytest.mark.slow

SCRIPT = """
import asyncio, concurrent.futures, multiprocessing, os, signal, threading, time
from sellthrough import cli

def fail():
    raise LookupError("out of luck")

def command():
{body}

if __name__ == "__main__":
    cli._MODULES = ()
    app = cli.build_app()
    app.command()(command)
    cli.build_app = lambda: app
    cli.main()
"""
IN_A_WORKER = """
spawn = multiprocessing.get_context("spawn")
concurrent.futures.ProcessPoolExecutor(1, spawn).submit({}).result()
"""
IN_A_FLOW = """
from flows.orchestration import connect_prefect
connect_prefect()
from prefect import flow, task
flow(lambda: task(fail)(), name="failing")()
"""


@pytest.fixture
def log(tmp_path):
    return tmp_path / "errors.log"


@pytest.fixture
def run(tmp_path):
    def run(body, stdout=subprocess.PIPE, **env):
        script = tmp_path / "script.py"
        script.write_text(SCRIPT.format(body=textwrap.indent(body, "    ")))
        env = os.environ | {"SELLTHROUGH_HOME": str(tmp_path), "PYTHONUNBUFFERED": ""} | env
        command = [sys.executable, script, "command"]
        done = subprocess.run(command, env=env, stdout=stdout, stderr=subprocess.PIPE, text=True)
        return done.returncode, done.stderr.strip()

    return run


def fault(log, error="LookupError: out of luck"):
    return f"This is a fault in Sellthrough ({error}). The details are in {log}"


def test_an_error_in_a_worker_process_keeps_the_workers_traceback(run, log):
    assert run(IN_A_WORKER.format("fail")) == (1, f"Error: {fault(log)}")
    assert "in fail\n" in log.read_text()


def test_prefect_adds_nothing_to_the_message_and_the_log_has_one_entry(run, log, prefect_server):
    assert run(IN_A_FLOW) == (1, f"Error: {fault(log)}")
    assert log.read_text().count(" UTC, ") == 1


def test_errors_that_reach_no_caller_are_told_once_and_logged(run, log):
    body = """
for _ in range(2):
    thread = threading.Thread(target=fail)
    thread.start()
    thread.join()
loop = asyncio.new_event_loop()
loop.call_soon(fail)
loop.run_until_complete(asyncio.sleep(0))
type("Doomed", (), {"__del__": lambda _: fail()})()
"""
    assert run(body) == (0, f"A step in the background failed. {fault(log)}")
    assert log.read_text().count(" UTC, ") == 4


def test_errors_that_typer_would_pass_over_are_told(run, log):
    status, said = run("raise EOFError('cut short')")
    assert (status, said.endswith(f"Error: {fault(log, 'EOFError: cut short')}")) == (1, True)
    assert run("raise BrokenPipeError(32, 'Broken pipe')") == (1, "Error: Broken pipe.")


def test_debugging_shows_the_traceback(run):
    assert "Traceback" in run("fail()", SELLTHROUGH_DEBUG="1")[1]


def test_ctrl_c_is_not_an_error(run, log):
    body = "signal.signal(2, signal.default_int_handler)\nos.kill(os.getpid(), 2)\ntime.sleep(600)"
    assert (run(body), log.exists()) == ((130, ""), False)


@pytest.mark.parametrize(
    "body",
    ["print('short')", "print('long' * 10**5)", "import rich\nrich.print('styled')"],
    ids=["short", "long", "styled"],
)
def test_a_closed_pipe_is_not_an_error(run, log, body):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:  # noqa: PTH123
        assert (run(body, stdout=pipe), log.exists()) == ((141, ""), False)

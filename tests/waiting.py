"""Waiting for another process to get somewhere."""

import time

import psutil

PATIENCE_SECONDS = 400


def eventually(look, *commands, seconds=PATIENCE_SECONDS):
    """The first true value of `look()`. None of the commands may end meanwhile."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while not (found := look()):
        for command in commands:
            assert command.poll() is None, command.communicate()
        assert time.monotonic() < deadline, "Waited in vain."
        time.sleep(pause)
        pause = min(1.2 * pause, 0.5)
    return found


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False

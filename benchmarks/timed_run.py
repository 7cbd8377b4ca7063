"""One load and one default run, stage by stage, for `scale.py` and `growth.py`.

`scale.py` also runs this file on a release's code, so it uses only what release 0.1.0 has.
"""

import contextlib
import json
import os
import sys
import tempfile
import threading
import time
from dataclasses import asdict, dataclass, field
from datetime import date
from pathlib import Path

import psutil

from db.embedded import EmbeddedServer
from flows.config import Config
from flows.orchestration import connect_prefect, stop_own_servers


@dataclass
class Stages:
    """By stage: wall time, and the CPU time and peak memory of this process and its workers."""

    seconds: dict[str, float] = field(default_factory=dict)
    cpu_seconds: dict[str, float] = field(default_factory=dict)
    gigabytes: dict[str, float] = field(default_factory=dict)

    @contextlib.contextmanager
    def measuring(self, stage):
        done, (before, _) = threading.Event(), usage()
        latest = dict(before)

        def look():
            cpu, resident = usage()
            latest.update(cpu)
            self.gigabytes[stage] = max(self.gigabytes.get(stage, 0), resident / 1e9)

        def watch():
            while not done.wait(0.25):
                look()

        watcher, started = threading.Thread(target=watch, daemon=True), time.perf_counter()
        watcher.start()
        try:
            yield
            self.seconds[stage] = time.perf_counter() - started
        finally:
            done.set()
        watcher.join()
        look()
        self.cpu_seconds[stage] = sum(latest.values()) - sum(before.values())
        print(f"  {stage}: {self.seconds[stage]:.1f} s", file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def measuring_calls(self, stage, owner, name):
        original = getattr(owner, name)
        setattr(owner, name, self.measuring(stage)(original))
        try:
            yield
        finally:
            setattr(owner, name, original)


def usage():
    """The CPU seconds of this process and of each worker, and the bytes that they hold."""
    cpu, resident, own = {}, 0, psutil.Process()
    for process in (own, *own.children()):
        with contextlib.suppress(psutil.Error):
            if process is own or any("spawn_main" in word for word in process.cmdline()):
                cpu[process.pid] = sum(process.cpu_times()[:2])
                resident += process.memory_info().rss
    return cpu, resident


@contextlib.contextmanager
def own_servers():
    """A temporary home, with Prefect connected."""
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder).resolve()
        for name in ("SELLTHROUGH_DATABASE_URL", "PREFECT_API_URL"):
            os.environ.pop(name, None)
        os.environ["SELLTHROUGH_HOME"] = str(home)
        try:
            connect_prefect()
            yield home
        finally:
            from prefect.logging.handlers import APILogWorker

            APILogWorker.drain_all()
            stop_own_servers(home)


def load_and_run(home, folder, as_of):
    """In a new database named after the folder, which stays the current one."""
    from flows.ingest.flow import ingest
    from flows.weekly import flow as weekly

    print(f"{folder.name}, with {Path(weekly.__file__).parents[2]}", file=sys.stderr, flush=True)
    url, stages = EmbeddedServer(home).database(folder.name), Stages()
    os.environ["SELLTHROUGH_DATABASE_URL"] = url.render_as_string(hide_password=False)
    with stages.measuring("load"):
        ingest(str(folder), Config())
    with (
        stages.measuring("whole run"),
        stages.measuring_calls("fit", weekly.estimate, "fn"),
        stages.measuring_calls("plan", weekly.plan, "fn"),
        stages.measuring_calls("report", weekly, "summarise"),
    ):
        summary = weekly.weekly_markdown(as_of, Config())
    assert not summary.unplanned, summary.unplanned
    return stages, summary.headlines


def main(result, as_of, *folders):
    """Store the last folder's figures as JSON. Those before it compile and load the kernels."""
    with own_servers() as home:
        for folder in folders:
            stages, headlines = load_and_run(home, Path(folder), date.fromisoformat(as_of))
    totals = {"value": float(headlines.value), "bound": float(headlines.bound)}
    Path(result).write_text(json.dumps(asdict(stages) | totals))


if __name__ == "__main__":
    main(*sys.argv[1:])

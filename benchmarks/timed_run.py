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
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from unittest.mock import patch

import psutil

from db.embedded import EmbeddedServer
from flows.config import Config
from flows.orchestration import connect_prefect, stop_own_servers


@dataclass
class Stages:
    """By stage, summed over its calls: elapsed time, the CPU time of this process, its workers and
    Postgres, that of this thread alone, and the peak memory of this process and its workers.
    """

    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    cpu_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    thread_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    gigabytes: dict[str, float] = field(default_factory=dict)
    within: list[str] = field(default_factory=list)
    """The stages under way, the innermost last."""
    batch_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    batch_cpu_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    """These two are the part of a stage's time that went on batches of its own."""

    @contextlib.contextmanager
    def measuring(self, stage):
        done, (before, _) = threading.Event(), usage()
        latest = dict(before)

        def look():
            cpu, resident = usage()
            latest.update(cpu)
            self.gigabytes[stage] = max(self.gigabytes.get(stage, 0), resident / 1e9)

        def watch():
            while not done.wait(0.5):
                look()

        watcher, started = threading.Thread(target=watch, daemon=True), time.perf_counter()
        postgres = postgres_seconds()
        watcher.start()
        self.within.append(stage)
        try:
            with self.timing_the_thread(stage):
                yield
            elapsed = time.perf_counter() - started
        finally:
            self.within.pop()
            done.set()
        watcher.join()
        look()
        cpu = sum(latest.values()) - sum(before.values()) + postgres_seconds() - postgres
        self.seconds[stage] += elapsed
        self.cpu_seconds[stage] += cpu
        if stage == "batches":
            self.batch_seconds[self.within[-1]] += elapsed
            self.batch_cpu_seconds[self.within[-1]] += cpu
        print(f"  {stage}: {self.seconds[stage]:.1f} s", file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def timing_the_thread(self, stage):
        started = time.thread_time()
        yield
        self.thread_seconds[stage] += time.thread_time() - started

    def measuring_calls(self, stage, owner, name):
        return wrapped(owner, name, self.measuring(stage))


def wrapped(owner, name, context):
    return patch.object(owner, name, context(getattr(owner, name)))


def postgres_seconds():
    """A backend that has ended counts among its postmaster's children's time."""
    postmaster, total = EmbeddedServer(Path(os.environ["SELLTHROUGH_HOME"])).postmaster(), 0.0
    for process in (*postmaster.children(), postmaster):
        with contextlib.suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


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


@contextlib.contextmanager
def measuring_what_is_serial(stages):
    """It is what lies outside the batches. Release 0.1.0 has other parts, so it is left alone."""
    from flows.weekly import flow as weekly

    if not hasattr(weekly, "workers_for"):
        yield
        return
    from flows import run_batches
    from flows.weekly import fitting, planning, stored_styles

    with (
        stages.measuring_calls("catalogue", fitting, "read_chain"),
        stages.measuring_calls("prior", fitting, "learn_prior"),
        stages.measuring_calls("batches", fitting, "work_through"),
        stages.measuring_calls("batches", stored_styles, "work_through"),
        stages.measuring_calls("batches", run_batches, "work_through"),
        wrapped(run_batches, "_in_the_run", stages.timing_the_thread("own batches")),
        stages.measuring_calls("parcels", planning, "choose_parcels"),
        stages.measuring_calls("checks", weekly, "check_plan"),
    ):
        yield


def load_and_run(home, folder, as_of, config=None):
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
        measuring_what_is_serial(stages),
    ):
        summary = weekly.weekly_markdown(as_of, config or Config())
    assert not summary.unplanned, summary.unplanned
    return stages, summary.headlines


def main(result, as_of, settings, *folders):
    """Store the last folder's figures as JSON. Those before it compile and load the kernels."""
    config = Config.model_validate_json(settings)
    with own_servers() as home:
        for folder in folders:
            stages, headlines = load_and_run(home, Path(folder), date.fromisoformat(as_of), config)
    totals = {"value": float(headlines.value), "bound": float(headlines.bound)}
    Path(result).write_text(json.dumps(vars(stages) | totals))


if __name__ == "__main__":
    main(*sys.argv[1:])

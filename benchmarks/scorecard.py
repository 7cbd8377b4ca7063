"""What the scorecard and a trial add to a week's load, and how long their pages take.

python -m benchmarks.scorecard [--products 2000] [--stores 100] [--sized]
"""

import argparse
import time
import timeit

import httpx

from benchmarks.national_chain import write_national_chain
from benchmarks.tables import print_table
from benchmarks.temporary_home import temporary_home
from db.engine import open_database
from db.load_undo import undo_last_load
from flows.config import Config
from flows.ingest.load import load_folder
from flows.trials.design import TrialRequest
from flows.trials.starting import start_trial
from sellthrough.workbench.server import WorkbenchServer
from tests.flows.review.chain import run


def seconds(step):
    started = time.perf_counter()
    step()
    return time.perf_counter() - started


def measure(home, **size):
    engine, config = open_database(), Config()
    chain = write_national_chain(home / "history", next_week=home / "week", **size)
    load_folder(engine, chain.folder, config.input)

    def load_the_week():
        taken = seconds(lambda: load_folder(engine, home / "week", config.input))
        with engine.begin() as connection:
            undo_last_load(connection)
        return taken

    yield "Load the week, with no plan", min(load_the_week(), load_the_week())
    yield "Plan it, with no bounds or report", seconds(lambda: run({}, chain.as_of))
    yield "Load and score it", min(load_the_week(), load_the_week())
    yield (
        "Start a trial",
        seconds(lambda: start_trial(engine, TrialRequest(chain.as_of, 20), 0, "-")),
    )
    both = seconds(lambda: load_folder(engine, home / "week", config.input))
    yield "Load and score it, with the trial's result", both
    with WorkbenchServer("127.0.0.1", 0) as server, httpx.Client(trust_env=False) as client:
        server.start()
        for path in ("/scorecard", "/trials", "/trials/1"):
            get = lambda path=path: client.get(server.url + path).raise_for_status()  # noqa: E731
            yield f"The page {path}", min(timeit.repeat(get, number=1, repeat=4))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    parser.add_argument("--sized", action="store_true", help="five sizes to a style")
    with temporary_home() as home:
        steps = measure(home, **vars(parser.parse_args()))
        print_table("step | seconds", [(name, f"{taken:.2f}") for name, taken in steps])


if __name__ == "__main__":
    main()

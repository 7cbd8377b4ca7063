"""A weekly run's time and memory with sizes, transit and parcels, against the same chain without.

python -m benchmarks.sized_scale [--styles 2000] [--stores 100]
"""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import psutil

from benchmarks.national_chain import AS_OF, write_national_chain
from benchmarks.scale import Stages
from benchmarks.tables import print_table
from benchmarks.temporary_home import temporary_home
from db.embedded import EmbeddedServer
from db.engine import open_database
from flows.config import Config, parse_config
from flows.ingest.load import load_folder
from flows.orchestration import connect_prefect

PARCELS = {"transfer_days": 7, "shipment_cost": 12.0, "max_destinations": 4}


def load(folder, styles, stores, sized):
    write_national_chain(folder, styles, stores, sized=sized)
    load_folder(open_database(), folder, Config().input)


def measure(home, styles, stores, sized, workers):
    from flows.weekly import flow as weekly

    name = f"chain_{styles}_{stores}_{'sized' if sized else 'plain'}"
    url = EmbeddedServer(home).database(name)
    os.environ["SELLTHROUGH_DATABASE_URL"] = url.render_as_string(hide_password=False)
    # In another process, so that the load's memory is not counted as the run's.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(load, home / name, styles, stores, sized).result()
    settings = {"appraise": False, "rules": PARCELS if sized else {}}
    config = parse_config(settings | {"compute": {"workers": workers} if workers else {}}, name)
    stages, before = Stages(), cpu_seconds()
    with (
        stages.measuring("whole run"),
        stages.measuring_calls("fit", weekly.estimate, "fn"),
        stages.measuring_calls("plan", weekly.plan, "fn"),
        stages.measuring_calls("checks", weekly, "check_plan"),
        stages.measuring_calls("report", weekly, "summarise"),
    ):
        summary = weekly.weekly_markdown(AS_OF, config)
    assert summary.headlines.styles == styles, summary.unplanned
    stages.seconds["CPU time, without the servers"] = cpu_seconds() - before
    return stages


def cpu_seconds():
    """Of this process and of the workers that have ended."""
    return sum(psutil.Process().cpu_times()[:4])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--styles", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with temporary_home() as home:
        connect_prefect()
        for size in ((4, 7), (arguments.styles, arguments.stores)):  # the first loads the kernels
            plain, sized = (measure(home, *size, each, arguments.workers) for each in (False, True))
    print_table(
        "stage | without sizes | with sizes | ratio",
        (
            [
                stage,
                f"{seconds:.1f} s",
                f"{sized.seconds[stage]:.1f} s",
                f"{sized.seconds[stage] / seconds:.1f}",
            ]
            for stage, seconds in plain.seconds.items()
        ),
    )
    peaks = (f"{stages.gigabytes['whole run']:.2f} GB" for stages in (plain, sized))
    print(f"Peak memory: {' against '.join(peaks)} with sizes")


if __name__ == "__main__":
    main()

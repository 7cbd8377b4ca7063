"""A weekly run's time and memory with sizes, transit and parcels, against the same chain without.

python -m benchmarks.sized_scale [--styles 2000] [--stores 100] [--no-appraise]
"""

import argparse
import multiprocessing
import os
import shutil
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.cpu_time import cpu_seconds
from benchmarks.national_chain import AS_OF, WEEKS, write_national_chain
from benchmarks.scale import PARCELS
from benchmarks.tables import print_table
from benchmarks.temporary_home import temporary_home
from benchmarks.timed_run import Stages
from db.bulk import copy_in
from db.embedded import EmbeddedServer
from db.engine import open_database
from flows.config import Config, parse_config
from flows.ingest.load import load_folder
from flows.orchestration import connect_prefect
from flows.weekly import planning

PAIRS_A_COPY = 10_000
STARTED = time.perf_counter()


def say(news):
    print(f"{time.perf_counter() - STARTED:4.0f} s  {news}", flush=True)


def load(folder, styles, stores, sized):
    """Loading is not what is measured, so the weeks before the last are copied in unchecked."""
    path = write_national_chain(folder, styles, stores, sized=sized).sales
    sales, engine = pyarrow.csv.read_csv(path).combine_chunks(), open_database()
    pairs = len(sales) // WEEKS
    last_week = sales.slice(len(sales) - pairs)
    pyarrow.csv.write_csv(last_week, path)
    load_folder(engine, folder, Config().input)
    shutil.rmtree(folder)

    def copy(some_pairs):
        with engine.begin() as connection:
            for part in np.array_split(some_pairs, 1 + len(some_pairs) // PAIRS_A_COPY):
                rows = np.add.outer(part, pairs * np.arange(WEEKS - 1)).ravel()
                copy_in(connection, "sales", as_stored(sales.take(rows)))

    in_order = pc.sort_indices(last_week, [("product_id", "ascending"), ("store_id", "ascending")])
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(copy, np.array_split(in_order.to_numpy().astype(np.int64), 2)))
    with engine.begin() as connection:
        connection.exec_driver_sql("ANALYZE sales (product_id, store_id, date)")


def as_stored(sales):
    columns = {name: sales[name] for name in ("product_id", "store_id", "date", "units", "price")}
    covariates = pa.array(['{"promotion": 0}', '{"promotion": 1}']).take(sales["promotion"])
    revenue = np.round(sales["units"].to_numpy() * sales["price"].to_numpy(), 2)
    return pa.table(
        columns | {"days": pa.repeat(7, len(sales)), "revenue": revenue, "covariates": covariates}
    )


def measure(home, styles, stores, sized, settings, loader):
    from flows.weekly import flow as weekly

    name = f"chain_{styles}_{stores}_{'sized' if sized else 'plain'}"
    url = EmbeddedServer(home).database(name).render_as_string(hide_password=False)
    os.environ["SELLTHROUGH_DATABASE_URL"] = url
    say(f"Loading {styles:,} × {stores} {'with' if sized else 'without'} sizes")
    loader(home / name, styles, stores, sized)
    say("Running")
    config = parse_config(settings | {"rules": PARCELS if sized else {}}, name)
    stages, before = Stages(), cpu_seconds(home)
    with (
        stages.measuring("whole run"),
        stages.measuring_calls("fit", weekly.estimate, "fn"),
        stages.measuring_calls("plan", weekly.plan, "fn"),
        stages.measuring_calls("choosing parcels, within plan", planning, "choose_parcels"),
        stages.measuring_calls("checks", weekly, "check_plan"),
        stages.measuring_calls("report", weekly, "summarise"),
    ):
        summary = weekly.weekly_markdown(AS_OF, config)
    assert summary.headlines.styles == styles, summary.unplanned
    stages.seconds["CPU time, with the servers"] = cpu_seconds(home) - before
    say(", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in stages.seconds.items()))
    return stages


def load_apart(*arguments):
    """In another process, so that the load's memory is not counted as the run's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(load, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--styles", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--no-appraise", action="store_true")
    arguments = parser.parse_args()
    settings = {"appraise": False} if arguments.no_appraise else {}
    settings |= {"compute": {"workers": arguments.workers}} if arguments.workers else {}
    with temporary_home() as home:
        connect_prefect()
        for sized in (False, True):  # loads the kernels
            measure(home, 4, 7, sized, settings, load)
        size = arguments.styles, arguments.stores
        plain, sized = (measure(home, *size, each, settings, load_apart) for each in (False, True))

    def row(stage, seconds):
        without = plain.seconds.get(stage)
        ratio = f"{seconds / without:.1f}" if without else ""
        return stage, f"{without:.1f} s" if without else "", f"{seconds:.1f} s", ratio

    print_table(
        "stage | without sizes | with sizes | ratio", (row(*each) for each in sized.seconds.items())
    )
    peaks = (f"{stages.gigabytes['whole run']:.2f} GB" for stages in (plain, sized))
    print(f"Peak memory: {' against '.join(peaks)} with sizes")


if __name__ == "__main__":
    main()

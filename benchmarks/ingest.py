"""What one week of sales costs to load, on top of a short history and of a long one.

python -m benchmarks.ingest [--products 2000] [--stores 100]
"""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.national_chain import WEEKS, bare_copy, write_national_chain
from benchmarks.tables import print_table
from db.embedded import EmbeddedServer
from db.engine import engine_for
from db.schema import upgrade
from flows.config.input import InputSettings
from flows.ingest.load import load_folder

SHORT_HISTORY = 2  # weeks


def measure(home, products, stores, weeks):
    engine = engine_for(EmbeddedServer(home).database(f"chain_{products}_{weeks}"))
    upgrade(engine)
    history, week = home / "history", home / "week"
    write_national_chain(history, products, stores, weeks=weeks, next_week=week)

    def load(folder):
        started = time.perf_counter()
        changes = load_folder(engine, folder, InputSettings()).changes["sales"]
        return time.perf_counter() - started, changes

    seconds = {"bare COPY of the history": bare_copy(engine, history / "sales.csv")}
    seconds["the history"] = load(history)[0]
    with engine.begin() as connection:  # as the days between two weekly loads would bring
        connection.exec_driver_sql("CHECKPOINT")
    seconds["bare COPY of the week, into an empty table"] = bare_copy(engine, week / "sales.csv")
    seconds["the new week"], new = load(week)
    seconds["that week again"], repeated = load(week)
    assert new.added == repeated.unchanged == products * stores
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    arguments = parser.parse_args()
    sizes = [
        (products, arguments.stores, weeks)
        for products in (arguments.products // 10, arguments.products)
        for weeks in (SHORT_HISTORY, WEEKS)
    ]
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder).resolve()
        try:
            measure(home, 1, 2, SHORT_HISTORY)  # so that no figure includes an import
            results = [measure(home, *size) for size in sizes]
        finally:
            EmbeddedServer(home).stop()

    print_table(
        " | ".join(["load", *(f"{p:,} × {s:,}, {w} weeks stored" for p, s, w in sizes)]),
        ([name, *(f"{seconds[name]:.2f} s" for seconds in results)] for name in results[0]),
    )
    short, long = (seconds["the new week"] for seconds in results[-2:])
    print(
        f"\nAt full size, {WEEKS // SHORT_HISTORY} times the history makes the new week take "
        f"{long / short:.2f} times as long. It takes {long / results[-1]['the history']:.1%} "
        f"of the history's time, for {1 / WEEKS:.1%} of its rows. The history takes "
        f"{results[-1]['the history'] / results[-1]['bare COPY of the history']:.2f} bare COPYs."
    )


if __name__ == "__main__":
    main()

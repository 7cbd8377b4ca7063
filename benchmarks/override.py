"""What an override writes and how long it takes, beside reads of the plan that it revises.

python -m benchmarks.override [--products 2000] [--stores 100]

Twenty simulated products are planned, and their stored plans are copied up to the full number.
"""

import argparse
import statistics
import time

from sqlalchemy import func, select, text

from benchmarks.report import plan_and_copy
from benchmarks.tables import print_table
from benchmarks.temporary_home import temporary_home
from db.models import every_table
from flows.review import Signature, override_price

OVERRIDES = 5
READS = {
    "one store's schedule": "SELECT * FROM current_schedule WHERE store_id = 'S007'",
    "one product's schedule": "SELECT * FROM current_schedule WHERE product_id = 'AW-001'",
    "every recommendation": "SELECT * FROM current_recommendations",
    "every fit": "SELECT * FROM current_demand",
}


def stored(engine):
    """Rows in all tables, and the database's size in bytes."""
    with engine.connect() as connection:
        counts = (select(func.count()).select_from(table) for table in every_table().sorted_tables)
        size = connection.scalar(select(func.pg_database_size(func.current_database())))
        return sum(map(connection.scalar, counts)), size


def milliseconds(engine, query):
    with engine.connect() as connection:
        statement = text(f"EXPLAIN (ANALYZE, TIMING off, FORMAT json) {query}")
        return min(connection.scalar(statement)[0]["Execution Time"] for _ in range(3))


def measure(engine):
    rows, size = stored(engine)
    seconds = []
    for number in range(1, OVERRIDES + 1):
        started = time.perf_counter()
        override_price(engine, f"AW-{number:03}", [], 19.99, Signature("benchmark", "timing"))
        seconds.append(time.perf_counter() - started)
    rows_after, size_after = stored(engine)
    yield "Rows written by an override", f"{(rows_after - rows) / OVERRIDES:,.0f}"
    yield "Growth of the database", f"{(size_after - size) / OVERRIDES / 1e6:,.2f} MB"
    yield "Its time, replanning included", f"{statistics.median(seconds):.2f} s"
    for name, query in READS.items():
        yield f"Then reading {name}", f"{milliseconds(engine, query):,.0f} ms"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    arguments = parser.parse_args()
    with temporary_home() as home:
        engine = plan_and_copy(home / "input", arguments.products, arguments.stores)
        print_table("Measure | Measured", measure(engine))


if __name__ == "__main__":
    main()

"""What an override writes and how long it takes, beside reads of the plan that it revises.

python -m benchmarks.override [--products 2000] [--stores 100] [--sizes]

Twenty simulated products are planned, and their stored plans are copied up to the full number.
"""

import time

import numpy as np
from sqlalchemy import func, select, text

from benchmarks.copied_plan import copied_plan
from benchmarks.tables import print_table
from db.models import every_table
from db.plans import by_style, planned_products
from flows.review import Signature, override_price, record_verdict, undo

OVERRIDES = 5
SIGNED = Signature("benchmark", "timing")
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


def timed(step):
    """Seconds by the clock, and of this process's CPU, which leaves out Postgres's."""
    started, used = time.perf_counter(), time.process_time()
    step()
    return time.perf_counter() - started, time.process_time() - used


def shown(seconds):
    return "{:.2f} s ({:.2f} s of CPU)".format(*seconds)


def measure(engine):
    with engine.connect() as connection:
        styles = list(by_style(planned_products(connection, 1)))

    def override(style, **options):
        return timed(lambda: override_price(engine, style, [], 19.99, SIGNED, **options))

    override(styles[0], dry_run=True)  # loads the compiled solvers
    rows, size = stored(engine)
    seconds = [override(style) for style in styles[:: len(styles) // OVERRIDES][:OVERRIDES]]
    rows_after, size_after = stored(engine)
    yield "Rows written by an override", f"{(rows_after - rows) / OVERRIDES:,.0f}"
    yield "Growth of the database", f"{(size_after - size) / OVERRIDES / 1e6:,.2f} MB"
    yield "Its median time, replanning included", shown(np.median(seconds, axis=0))
    yield "Its longest", shown(max(seconds))
    for name, step in {
        "Undoing it": lambda: undo(engine, SIGNED),
        "Rejecting a style": lambda: record_verdict(engine, "reject", styles[:1], [], SIGNED),
        "Approving all the rest": lambda: record_verdict(engine, "approve", [], [], SIGNED),
    }.items():
        yield name, shown(timed(step))
    for name, query in READS.items():
        yield f"Then reading {name}", f"{milliseconds(engine, query):,.0f} ms"


def main():
    with copied_plan(__doc__) as (engine, _):
        print_table("Measure | Measured", measure(engine))


if __name__ == "__main__":
    main()

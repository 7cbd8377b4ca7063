"""How a load and a default run grow with the chain, and the space that they take.

    python -m benchmarks.growth [--products 2000] [--stores 100]

It plans the national chain with a tenth of its products, with a tenth of its stores, and whole.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from sqlalchemy import func, insert, literal, select, text

from benchmarks.national_chain import WEEKS, bare_copy, write_national_chain
from benchmarks.tables import print_table
from benchmarks.timed_run import load_and_run, own_servers
from db.engine import open_database
from db.models.plans import Run

RUN_TABLES = (
    "product_fits",
    "style_sizes",
    "demand_fits",
    "product_plans",
    "store_plans",
    "shipments",
)


def measure_chain(home, products, stores):
    chain = generate(home / f"chain_{products}_{stores}", products, stores)
    stages, _ = load_and_run(home, chain.folder, chain.as_of)
    engine = open_database()
    stages.seconds["bare COPY"] = bare_copy(engine, chain.sales)
    return engine, stages


def generate(folder, products, stores):
    """In another process, so that the generator's memory is not counted as the product's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(write_national_chain, folder, products, stores).result()


def print_space(engine, products, stores):
    with engine.connect() as connection:

        def size(*tables):
            return sum(connection.scalar(select(func.pg_total_relation_size(t))) for t in tables)

        per_row = size("sales") / (products * stores * WEEKS)
        per_pair = size(*RUN_TABLES) / (products * stores)
    print(f"A run stores {per_pair:,.0f} bytes a pair. A sale takes {per_row:.0f} bytes.")


def another_run(connection):
    record = connection.execute(select(Run).filter_by(run_id=1)).one()._asdict()
    run_id = connection.scalar(select(func.nextval("plan_runs_run_id_seq")))
    connection.execute(insert(Run).values(record | {"run_id": run_id, "first_run_id": run_id}))
    return run_id


def copy_first_run(connection):
    run_id = another_run(connection)
    for table in (Run.metadata.tables[name] for name in RUN_TABLES):
        values = [literal(run_id) if c.name.endswith("run_id") else c for c in table.c]
        rows = select(*values).where(table.c.run_id == 1)
        connection.execute(insert(table).from_select(list(table.c), rows))


def reads_with_a_year_of_runs(engine):
    reads = {
        "store": "SELECT * FROM current_schedule WHERE store_id = 'S0007'",
        "product": "SELECT * FROM current_schedule WHERE product_id = 'P00007'",
    }

    def explain(query):
        with engine.connect() as connection:
            statement = text(f"EXPLAIN (ANALYZE, FORMAT json) {query}")
            plans = [connection.scalar(statement)[0] for _ in range(5)]
        return min(plan["Execution Time"] for plan in plans), set(scans(plans[0]["Plan"]))

    before = {name: explain(query)[0] for name, query in reads.items()}
    with engine.begin() as connection:
        runs = connection.scalar(select(func.count()).select_from(Run))
        for _ in range(52 - runs):
            copy_first_run(connection)
        connection.execute(text("ANALYZE"))
    for name, query in reads.items():
        took, how = explain(query)
        print(
            f"One {name}'s schedule with 52 runs stored: {took:.1f} ms by {', '.join(how)}, "
            f"{took / before[name]:.2f} times as long as with {runs}"
        )


def scans(node):
    if node.get("Relation Name") == "store_plans":
        yield node["Node Type"]
    for child in node.get("Plans", []):
        yield from scans(child)


def print_stages(results):
    def cell(result, stage):
        memory = f", {result.gigabytes[stage]:.2f} GB" if stage in result.gigabytes else ""
        return f"{result.seconds[stage]:.1f} s{memory}"

    measured = list(results.values())
    print_table(
        " | ".join(["stage", *(f"{p:,} × {s:,}" for p, s in results)]),
        ([stage, *(cell(each, stage) for each in measured)] for stage in measured[-1].seconds),
    )
    print()


def print_ratios(results):
    *tenths, full = (stages.seconds for stages in results.values())
    for stage in ("load", "whole run"):
        growth = " and ".join(f"{full[stage] / tenth[stage]:.1f}" for tenth in tenths)
        print(
            f"{stage}: {full[stage] / full['bare COPY']:.1f} bare COPYs; ten times the products "
            f"and ten times the stores take {growth} times as long"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    arguments = parser.parse_args()
    products, stores = arguments.products, arguments.stores

    with own_servers() as home:
        measure_chain(home, 4, 7)  # compiles and loads the kernels
        engines, results = {}, {}
        for size in ((products // 10, stores), (products, stores // 10), (products, stores)):
            engines[size], results[size] = measure_chain(home, *size)
        print_stages(results)
        print_ratios(results)
        print_space(engines[products, stores], products, stores)
        reads_with_a_year_of_runs(engines[products // 10, stores])


if __name__ == "__main__":
    main()

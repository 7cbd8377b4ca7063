"""How long a large run's report takes to write and to open, and the reads behind a web page.

python -m benchmarks.report [--products 2000] [--stores 100] [--sizes]

Twenty simulated styles are planned, and their stored plans are copied up to the full number.
"""

import argparse
import timeit

from sqlalchemy import text

from benchmarks.tables import print_table
from benchmarks.temporary_home import temporary_home
from db import reports, summary
from db.categories import by_category
from db.compare import compare_runs
from db.engine import open_database, snapshot
from db.models import plans
from db.models.inputs import Product
from flows.config import Config
from flows.ingest.load import load_folder
from flows.orchestration import connect_prefect
from flows.report import write_run_report
from flows.report.page import environment
from flows.report.run import LIMITS, discount_charts
from flows.report.style_panel import style_panel
from sellthrough.demo import write_demo_chain
from tests.browser import report_page

PLANNED = 20
RENAMED = ("product_id", "size_id", "label")
TABLES = (
    Product,
    plans.ProductFit,
    plans.StyleSize,
    plans.DemandFit,
    plans.ProductPlan,
    plans.StorePlan,
    plans.Shipment,
)
# Only the styles that the report shows in full need their past.
COPY_SALES = """
    INSERT INTO sales (product_id, store_id, date, days, units, price)
    SELECT id, store_id, date, days, units, price
    FROM unnest(CAST(:ids AS text[])) AS id JOIN sales ON product_id = split_part(id, '~', 1)
    WHERE id <> product_id"""


def plan_and_copy(folder, products, stores, sizes):
    connect_prefect()
    from flows.weekly.flow import weekly_markdown

    engine, config = open_database(), Config(appraise=False)
    chain = write_demo_chain(folder, stores=stores, products=PLANNED, sizes=sizes)
    load_folder(engine, folder, config.input)
    weekly_markdown(chain.as_of, config, force=True)
    with engine.begin() as connection:
        for model in TABLES:
            names = [column.name for column in model.__table__.c]
            values = [f"{n} || '~' || copy" if n in RENAMED else n for n in names]
            copying = f"""
                INSERT INTO {model.__tablename__} ({", ".join(names)}) SELECT {", ".join(values)}
                FROM {model.__tablename__}, generate_series(2, :copies) AS copy
                WHERE product_id LIKE 'AW-%'"""
            connection.execute(text(copying), {"copies": products // PLANNED})
        connection.execute(text("ANALYZE"))
        in_full = reports.planned_products(connection, 1, LIMITS.panels)
        connection.execute(text(COPY_SALES), {"ids": [i for s in in_full for i in s.size_ids]})
    return engine


def timed(label, step, times=3):
    """The best of a few, since the first also compiles templates and warms the database."""
    seconds = min(timeit.repeat(step, number=1, repeat=times))
    return label, f"{1000 * seconds:,.0f} ms"


def measure_reads(engine):
    panel = environment().get_template("style_panel.html").module.panel
    with snapshot(engine) as connection:
        as_of = summary.headlines(connection, 1).as_of
        first = reports.planned_products(connection, 1, 1)[0].stored_under
        for label, read in {
            "Read the summary by category": lambda: by_category(connection, 1),
            "Read the headlines": lambda: summary.headlines(connection, 1, count_parcels=False),
            "Read the charts by discount": lambda: discount_charts(connection, 1, as_of),
            "Read 50 styles": lambda: reports.planned_products(connection, 1, 50),
            "Read 100 parcels": lambda: reports.parcels(connection, 1, 100),
            "Compare, with 20 styles": lambda: compare_runs(connection, 1, 1, 20),
            "Read and render a style": lambda: panel(style_panel(connection, 1, first)),
        }.items():
            yield timed(label, read)


def measure_report(engine, home):
    yield timed("Write the report", lambda: write_run_report(engine, 1), times=2)
    report = home / "reports" / "run-1.html"
    yield "Its size", f"{report.stat().st_size / 1e6:.1f} MB"
    with report_page(report) as page:

        def open_a_style():
            page.locator("#list summary").first.click()
            page.wait_for_function("() => Object.keys(Chart.instances).length > 2")

        yield timed("Load it", page.reload, times=2)
        yield timed("Open a style", open_a_style, times=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    parser.add_argument("--sizes", action="store_true", help="five sizes to a style")
    arguments = parser.parse_args()
    with temporary_home() as home:
        engine = plan_and_copy(
            home / "input", arguments.products, arguments.stores, arguments.sizes
        )
        print_table("Step | Measured", [*measure_reads(engine), *measure_report(engine, home)])


if __name__ == "__main__":
    main()

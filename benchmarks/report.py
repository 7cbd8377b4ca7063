"""How long a large run's report takes to write, to load in Chromium, and to open a product.

python -m benchmarks.report [--products 2000] [--stores 100]

Twenty simulated products are planned, and their stored plans are copied up to the full number.
"""

import argparse
import time

from sqlalchemy import text

from benchmarks.tables import print_table
from benchmarks.temporary_home import temporary_home
from db.engine import open_database
from db.models import plans
from db.models.inputs import Product
from flows.config import Config
from flows.ingest.load import load_folder
from flows.orchestration import connect_prefect
from flows.report import write_run_report
from sellthrough.demo import write_demo_chain
from tests.browser import report_page

PLANNED = 20
TABLES = (
    Product,
    plans.ProductFit,
    plans.StyleSize,
    plans.DemandFit,
    plans.ProductPlan,
    plans.StorePlan,
    plans.Shipment,
)


def plan_and_copy(folder, products, stores):
    connect_prefect()
    from flows.weekly.flow import weekly_markdown

    engine, config = open_database(), Config(appraise=False)
    chain = write_demo_chain(folder, stores=stores, products=PLANNED)
    load_folder(engine, folder, config.input)
    weekly_markdown(chain.as_of, config)
    with engine.begin() as connection:
        for model in TABLES:
            names = [column.name for column in model.__table__.c]
            values = [f"{n} || '-' || copy" if n in ("product_id", "size_id") else n for n in names]
            copying = f"""
                INSERT INTO {model.__tablename__} ({", ".join(names)}) SELECT {", ".join(values)}
                FROM {model.__tablename__}, generate_series(2, :copies) AS copy
                WHERE product_id LIKE 'AW-%'"""
            connection.execute(text(copying), {"copies": products // PLANNED})
        connection.execute(text("ANALYZE"))
    return engine


def timed(label, step):
    started = time.perf_counter()
    step()
    return label, f"{time.perf_counter() - started:.1f} s"


def measure(engine, home):
    yield timed("Write the page", lambda: write_run_report(engine, 1))
    report = home / "reports" / "run-1.html"
    yield "Its size", f"{report.stat().st_size / 1e6:.1f} MB"
    with report_page(report) as page:
        yield timed("Load it", page.reload)
        page.click("#more")
        yield timed("Search", lambda: page.fill("#search", "AW-007"))
        product = page.locator("#list summary:visible").first
        chart = page.locator(".panel svg").first
        yield timed("Open a product", lambda: (product.click(), chart.wait_for()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    arguments = parser.parse_args()
    with temporary_home() as home:
        engine = plan_and_copy(home / "input", arguments.products, arguments.stores)
        print_table("Step | Measured", measure(engine, home))


if __name__ == "__main__":
    main()

"""A large stored plan, made quickly: twenty simulated styles are planned and then copied."""

import argparse
from contextlib import contextmanager

from sqlalchemy import text

from benchmarks.temporary_home import temporary_home
from db import reports
from db.engine import open_database
from db.models import plans
from db.models.inputs import Product
from db.parcels import store_route_totals
from flows.config import Config
from flows.ingest.load import load_folder
from flows.orchestration import connect_prefect
from flows.report.run import LIMITS
from sellthrough.demo import write_demo_chain

PLANNED = 20
RENAMED = ("product_id", "style_id", "size_id", "label")
TABLES = (
    Product,
    plans.ProductFit,
    plans.StyleSize,
    plans.DemandFit,
    plans.ProductPlan,
    plans.StorePlan,
    plans.Shipment,
)
# Only the styles with most at stake are ever opened, so only they need their past.
COPY_SALES = """
    INSERT INTO sales (product_id, store_id, date, days, units, price)
    SELECT id, store_id, date, days, units, price
    FROM unnest(CAST(:ids AS text[])) AS id JOIN sales ON product_id = split_part(id, '~', 1)
    WHERE id <> product_id"""


@contextmanager
def copied_plan(description):
    """The engine and the temporary home of a plan of the size that the command line gives."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    parser.add_argument("--sizes", action="store_true", help="five sizes to a style")
    arguments = parser.parse_args()
    with temporary_home() as home:
        yield plan_and_copy(home / "input", **vars(arguments)), home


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
        store_route_totals(connection, 1)
        in_full = reports.planned_products(connection, 1, LIMITS.panels)
        connection.execute(text(COPY_SALES), {"ids": [i for s in in_full for i in s.size_ids]})
        # The originals were planned without appraisal, to save time. A replan is timed with it.
        connection.execute(text("UPDATE plan_runs SET settings['appraise'] = 'true'"))
    return engine

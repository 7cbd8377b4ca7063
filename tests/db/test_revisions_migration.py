"""Overrides as release 0.1.0 stored them, each a copy of its run, become revisions.

`overrides-0.1.0.zip` is that release's backup of a simulated chain of 3 stores and 3 products:
run 1; overrides of AW-001 (2), AW-002 (3) and, after a what-if (4), AW-001 again (5); an override
that failed (6); a second run (7); and an override of AW-003 (8).
"""

import json
import zipfile
from pathlib import Path

import pytest
from alembic import command

from db.schema import alembic_config, upgrade
from flows.review import Signature, override_price
from migrations.plan_views_0002 import VIEWS
from tests.planned_chain import execute, query
from tests.releases.stored import view_rows

RELEASED = {f"view {name}": list(columns) for name, (_, _, columns) in VIEWS.items()}
TABLES = ("product_fits", "demand_fits", "product_plans", "store_plans", "shipments")


@pytest.fixture
def released(engine):
    """A database at the release's revision, with its rows."""
    backup = zipfile.ZipFile(Path(__file__).with_name("overrides-0.1.0.zip"))
    with backup, engine.begin() as connection:
        manifest = json.loads(backup.read("manifest.json"))
        command.downgrade(alembic_config(connection), manifest["revision"])
        for part in manifest["parts"]:
            statement = f"COPY {part['table']} ({', '.join(part['columns'])}) FROM STDIN CSV"
            with connection.connection.cursor().copy(statement) as copy:
                copy.write(backup.read(f"{part['table']}.csv"))
        for table, key in (("plan_runs", "run_id"), ("review_log", "action_id")):
            connection.exec_driver_sql(
                f"SELECT setval('{table}_{key}_seq', max({key})) FROM {table}"
            )
    return engine


def views(engine):
    with engine.begin() as connection:
        return view_rows(connection, RELEASED)


def tables(engine):
    return {name: sorted(query(engine, f"SELECT t::text FROM {name} t").t) for name in TABLES}


def test_every_view_reads_the_same_without_the_copies_and_a_downgrade_restores_them(released):
    before, stored = views(released), tables(released)
    execute(released, "CREATE VIEW own AS SELECT * FROM current_products, runs AS r (id)")
    upgrade(released)
    assert views(released) == before
    assert len(query(released, "SELECT * FROM own")) == 6 * 8

    plans = query(released, "SELECT run_id, product_id FROM product_plans ORDER BY 1, 2")
    assert plans[~plans.run_id.isin([1, 4, 7])].to_numpy().tolist() == [
        [2, "AW-001"],
        [3, "AW-002"],
        [5, "AW-001"],
        [8, "AW-003"],
    ]
    assert set(query(released, "SELECT run_id FROM demand_fits").run_id) == {1, 4, 7}

    execute(released, "DROP VIEW own")
    with released.begin() as connection:
        command.downgrade(alembic_config(connection), "0003")
    assert tables(released) == stored


def test_a_migrated_override_outlasts_the_next_and_has_its_money_at_stake(released):
    upgrade(released)
    stores = query(released, "SELECT * FROM current_recommendations WHERE product_id = 'AW-003'")
    moves = query(released, "SELECT * FROM current_transfers WHERE product_id = 'AW-003'")
    stake = (stores.current_price - stores.price).abs() @ stores.opening_stock + moves.cost.sum()
    product = query(released, "SELECT * FROM current_products WHERE product_id = 'AW-003'")
    assert product.money_at_stake.item() == pytest.approx(stake, abs=0.01)
    assert stake > 0

    override_price(released, "AW-003", ["S002"], 15, Signature("analyst", "a test"))
    fixed = query(released, "SELECT * FROM current_recommendations WHERE status = 'overridden'")
    assert dict(zip(fixed.store_id, fixed.price, strict=True)) == {"S001": 14, "S002": 15}

"""The second promise: what a release stored opens whole, and work goes on from it."""

import csv
import gzip
import io
import json
import shlex
import zipfile
from datetime import date

import pytest
from alembic import command
from typer.testing import CliRunner

from db.backup import back_up, restore
from db.schema import alembic_config, upgrade
from flows.config import Config
from flows.ingest.load import load_folder
from flows.report import write_backtest_report, write_run_report
from sellthrough.cli import build_app
from tests.db.summary_sums import assert_the_summary_adds_up
from tests.planned_chain import query, run, schedule, select_database
from tests.releases.stored import migration_digests, view_rows
from tests.workbench.reading import links, words

# The runs that `record.py` makes.
RECOMMENDED, OVERRIDDEN, WHAT_IF = 2, 3, 4


@pytest.fixture(scope="module")
def restored_template(release, new_database):
    restore(engine := new_database(), release / "backup.zip")
    return engine


@pytest.fixture
def restored(restored_template, new_database, monkeypatch):
    """The selected database, with the release's backup in it."""
    select_database(monkeypatch, engine := new_database(restored_template))
    return engine


def manifest(release):
    with zipfile.ZipFile(release / "backup.zip") as backup:
        return json.loads(backup.read("manifest.json"))


def assert_the_views_give_the_released_rows(engine, release):
    views = json.loads((release / "names.json").read_text(encoding="utf-8"))["views"]
    expected = json.loads(gzip.decompress((release / "views.json.gz").read_bytes()))
    with engine.begin() as connection:
        found = view_rows(connection, views)
    for view in views:
        assert expected[view]
        assert found[view] == expected[view], view


def sellthrough(line):
    done = CliRunner().invoke(build_app(), shlex.split(line), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def current_run(engine):
    return query(engine, "SELECT run_id FROM runs WHERE is_current").run_id.item()


def statuses(engine):
    rows = query(engine, "SELECT DISTINCT product_id, status FROM current_recommendations")
    return dict(rows.itertuples(index=False))


def test_released_migrations_are_unedited(release):
    released = json.loads((release / "migrations.json").read_text())
    assert released
    assert [
        name for name, digest in released.items() if migration_digests().get(name) != digest
    ] == []


def test_the_backup_restores_whole(restored, release):
    assert_the_views_give_the_released_rows(restored, release)


def test_the_backup_replaces_newer_data_and_survives_another_backup(
    restored, release, new_database, tmp_path
):
    sellthrough("override --product AW-004 --price 9.99 --reason test")
    restore(restored, release / "backup.zip", replace=True)
    back_up(restored, tmp_path / "again.zip")
    restore(second := new_database(), tmp_path / "again.zip")
    assert_the_views_give_the_released_rows(second, release)


def schema(connection):
    """Every column, constraint, index, view, trigger and function, as Postgres describes it."""
    return connection.exec_driver_sql(
        """SELECT concat_ws(' ', table_name, column_name, udt_name, numeric_precision,
                            numeric_scale, is_nullable, column_default, is_identity)
           FROM information_schema.columns WHERE table_schema = 'public'
           UNION ALL SELECT concat_ws(' ', conrelid::regclass, pg_get_constraintdef(oid))
           FROM pg_constraint WHERE connamespace = 'public'::regnamespace
           UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = 'public'
           UNION ALL SELECT viewname || definition FROM pg_views WHERE schemaname = 'public'
           UNION ALL SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE NOT tgisinternal
           UNION ALL SELECT proname FROM pg_proc WHERE pronamespace = 'public'::regnamespace"""
    ).scalars()


def test_a_database_that_the_release_left_is_upgraded_in_place(release, engine):
    listed = manifest(release)
    with engine.begin() as connection, zipfile.ZipFile(release / "backup.zip") as backup:
        command.downgrade(alembic_config(connection), listed["revision"])
        after_downgrade = set(schema(connection))
        connection.exec_driver_sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        command.upgrade(alembic_config(connection), listed["revision"])
        # A restore relies on this, since it goes back to the backup's schema by a downgrade.
        assert after_downgrade == set(schema(connection))
        cursor = connection.connection.cursor()
        for part in listed["parts"]:
            columns = ", ".join(f'"{column}"' for column in part["columns"])
            with cursor.copy(f"COPY {part['table']} ({columns}) FROM STDIN (FORMAT csv)") as copy:
                copy.write(backup.read(f"{part['table']}.csv"))
    upgrade(engine)
    assert_the_views_give_the_released_rows(engine, release)


def test_its_plan_can_be_approved_and_handed_over(restored, tmp_path):
    before = {"AW-001": "overridden", "AW-002": "approved", "AW-003": "rejected"}
    assert statuses(restored) == before | {"AW-004": "proposed"}
    sellthrough("approve --product AW-004 --reason test")
    assert statuses(restored) == before | {"AW-004": "approved"}

    sellthrough(f"handover {tmp_path} --approved-only")
    changes = query(restored, "SELECT * FROM current_price_changes")
    written = (tmp_path / "price_changes.csv").read_text(encoding="utf-8-sig")
    assert len(list(csv.DictReader(io.StringIO(written)))) == len(changes) > 0
    exported = list(csv.DictReader(io.StringIO(sellthrough("export current_schedule"))))
    assert len(exported) == len(schedule(restored, OVERRIDDEN))


@pytest.mark.parametrize("product", ["AW-001", "AW-002"], ids=["again", "zones and a target"])
def test_its_plan_can_be_overridden(restored, product):
    before = schedule(restored, OVERRIDDEN)
    sellthrough(f"override --product {product} --price 17.5 --reason test")
    assert current_run(restored) == WHAT_IF + 1
    after = schedule(restored, WHAT_IF + 1)
    assert set(after[after.is_decision & (after.product_id == product)].price) == {17.5}
    others = [plan[plan.product_id != product].reset_index(drop=True) for plan in (before, after)]
    assert others[0].equals(others[1])
    assert schedule(restored, OVERRIDDEN).equals(before)
    assert query(restored, "SELECT revenue_low, revenue_high FROM runs").isna().all(axis=None)
    assert statuses(restored)["AW-003"] == "rejected"


def test_its_runs_and_its_backtest_can_be_reported_and_compared(restored):
    for run_id in (RECOMMENDED, OVERRIDDEN, WHAT_IF):
        assert "AW-004" in write_run_report(restored, run_id).read_text(encoding="utf-8")
    revenue = query(restored, "SELECT revenue FROM backtest_results WHERE policy = 'heur1'")
    page = write_backtest_report(restored, 1).read_text(encoding="utf-8")
    assert f"{revenue.revenue.item():,.0f}" in page
    assert "1 of 4 products differ" in sellthrough(f"compare {RECOMMENDED} {OVERRIDDEN}")


def test_its_plan_has_a_summary_by_category(restored):
    summary = assert_the_summary_adds_up(restored)
    assert summary.rejected_markdown_spend.sum() > 0
    assert summary.last_season_end.isna().all()


def test_pruning_keeps_its_current_plan(restored):
    before = schedule(restored, OVERRIDDEN)
    sellthrough("db prune --keep 1")
    assert 1 not in set(query(restored, "SELECT run_id FROM runs").run_id)
    assert schedule(restored, OVERRIDDEN).equals(before)


def test_its_plan_and_its_record_open_in_the_workbench(restored, workbench):
    client = workbench.client()
    for path in ("/", "/products", "/parcels", "/handover", "/record"):
        page = client.get(path).raise_for_status()
        details = [each for each in links(page) if each.startswith(("/products/", "/parcels/"))]
        for link in details[:4]:
            client.get(link).raise_for_status()
    for reason in query(restored, "SELECT reason FROM review_actions").reason:
        assert reason in words(page)


def test_the_next_week_can_be_loaded_and_planned_with_its_settings(
    restored, prefect_server, tmp_path
):
    week = query(
        restored,
        """SELECT review_date AS date, store_id, product_id, price,
                  floor(expected_units)::integer AS units
           FROM current_schedule WHERE is_decision""",
    )
    week.to_csv(tmp_path / "sales.csv", index=False)
    sold = "SELECT sum(units) AS units FROM weekly_sales"
    before = query(restored, sold).units.item()
    load_folder(restored, tmp_path, Config().input)
    assert query(restored, sold).units.item() == before + week.units.sum()
    scored = query(restored, f"SELECT * FROM scorecard WHERE run_id = {OVERRIDDEN}")
    assert scored.actual_units.sum() == week.units.sum()
    forecast = schedule(restored, OVERRIDDEN).query("is_decision and product_id != 'AW-003'")
    assert scored.query("product_id != 'AW-003'").forecast_units.sum() == pytest.approx(
        forecast.expected_units.sum(), rel=1e-3
    )

    settings = query(restored, f"SELECT settings FROM runs WHERE run_id = {RECOMMENDED}")
    run(date(2025, 11, 3), **settings.settings.item())
    assert current_run(restored) == WHAT_IF + 1
    assert statuses(restored) == {f"AW-00{number}": "proposed" for number in (1, 2, 3, 4)}
    assert len(query(restored, "SELECT * FROM current_follow_up"))

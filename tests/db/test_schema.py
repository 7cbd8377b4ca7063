import pytest
from alembic import command
from sqlalchemy import CheckConstraint, inspect, text

from core.errors import SellthroughError
from db.engine import database_url
from db.models.base import Base
from db.schema import alembic_config, upgrade

PROMISED = {
    "current_schedule": "run_id product_id store_id review_date price discount_pct opening_stock "
    "expected_units expected_revenue",
    "current_transfers": "run_id product_id review_date from_store_id to_store_id units cost",
    "current_demand": "product_id store_id arrival_rate shape scale",
    "current_summary": "category markdown_spend expected_net_revenue margin sell_through "
    "leftover_units",
    "scorecard": "review_date product_id forecast_units actual_units",
    "trial_assignments": "trial_id product_id arm",
    "trial_results": "trial_id uplift_pct uplift_low_pct uplift_high_pct",
    "weekly_sales": "week_start store_id product_id units revenue",
    "backtest_results": "backtest_id policy revenue revenue_low revenue_high sell_through",
}


def test_the_migrations_match_the_models(engine):
    with engine.begin() as connection:
        command.check(alembic_config(connection))
        # Alembic does not compare check constraints.
        for table in Base.metadata.sorted_tables:
            stored = {
                check["name"] for check in inspect(connection).get_check_constraints(table.name)
            }
            assert stored == {c.name for c in table.constraints if isinstance(c, CheckConstraint)}


def test_a_downgrade_removes_everything_and_an_upgrade_brings_it_back(engine):
    before = inspect(engine).get_view_names()
    with engine.begin() as connection:
        command.downgrade(alembic_config(connection), "base")
    assert inspect(engine).get_table_names() == ["alembic_version"]
    assert inspect(engine).get_view_names() == []
    upgrade(engine)
    assert sorted(inspect(engine).get_view_names()) == sorted(before)


def test_the_views_have_the_promised_columns_and_explain_every_one(engine):
    inspector = inspect(engine)
    for view, promised in PROMISED.items():
        assert set(promised.split()) <= {column["name"] for column in inspector.get_columns(view)}
    for view in inspector.get_view_names():
        assert [c["name"] for c in inspector.get_columns(view) if not c["comment"]] == [], view


def test_a_newer_schema_is_refused(engine):
    with engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(SellthroughError, match="newer than this Sellthrough"):
        upgrade(engine)


@pytest.mark.parametrize(
    "url",
    [
        "mysql://me:hush@127.0.0.1/x",
        "hush",
        "postgres://me:a@hush@127.0.0.1/x",
        "postgres://me:a@b:hush@127.0.0.1/x",
        "postgres://me:hush/x",
    ],
)
def test_a_url_that_is_not_postgres_s_is_refused_without_being_repeated(url, monkeypatch):
    monkeypatch.setenv("SELLTHROUGH_DATABASE_URL", url)
    with pytest.raises(SellthroughError, match="not a Postgres URL") as refusal:
        database_url()
    assert "hush" not in str(refusal.value)

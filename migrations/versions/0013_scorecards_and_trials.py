"""The scorecard, and holdout trials."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.backtest_comparisons_0013 import add_comparisons, drop_comparisons
from migrations.result_views_0013 import VIEWS
from migrations.views import create_view, drop_views

revision = "0013"
down_revision = "0012"

KEEP_THE_DRAW = """
CREATE FUNCTION keep_the_draw() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP = 'UPDATE' AND OLD.stopped_on IS NULL
       AND to_jsonb(NEW) - 'stopped_on' = to_jsonb(OLD) - 'stopped_on' THEN
        RETURN NEW;
    END IF;
    RAISE integrity_constraint_violation USING MESSAGE = 'A trial''s draw cannot be changed.';
END $$
"""


def _required(kind: Any, names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names.split()]


def _create_scores(table: str, key: str, *more: sa.Column[Any]) -> None:
    review = sa.ForeignKey("scored_reviews.review_date", ondelete="CASCADE")
    op.create_table(
        table,
        sa.Column("review_date", sa.Date, review, primary_key=True),
        sa.Column(key, sa.Text, primary_key=True),
        *_required(sa.Double, "forecast_units actual_units"),
        *_required(sa.Integer, "price_changes price_changes_made price_changes_ignored"),
        *_required(sa.Integer, "transfers transfers_made transfers_ignored"),
        *_required(sa.Numeric, "ignored_cost"),
        *more,
    )


def upgrade() -> None:
    op.create_table(
        "scored_reviews",
        sa.Column("review_date", sa.Date, primary_key=True),
        *_required(sa.BigInteger, "run_id last_action"),
        *_required(sa.Boolean, "is_whole"),
        *_required(sa.ARRAY(sa.Text), "unreported"),
    )
    _create_scores(
        "product_scores",
        "product_id",
        *_required(sa.Double, "markdown_units markdown_forecast_units markdown_base_units"),
        *_required(sa.Boolean, "fell_flat"),
        *_required(sa.Numeric, "transfer_cost"),
    )
    _create_scores("store_scores", "store_id")
    op.create_table(
        "trials",
        sa.Column("trial_id", sa.BigInteger, sa.Identity(), primary_key=True),
        *_required(sa.Date, "start_date end_date"),
        sa.Column("stopped_on", sa.Date),
        sa.Column("category", sa.Text),
        *_required(sa.Double, "holdout_pct detectable_pct"),
        *_required(sa.BigInteger, "seed"),
        *_required(sa.Text, "started_by"),
        sa.Column(
            "started_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()
        ),
        *_required(sa.ARRAY(sa.Text), "product_ids"),
        *_required(sa.ARRAY(sa.Integer), "units holdouts"),
        sa.CheckConstraint("start_date <= end_date AND stopped_on <= end_date", "period"),
        sa.CheckConstraint("cardinality(product_ids) = cardinality(units)", "draw"),
    )
    op.execute(KEEP_THE_DRAW)
    op.execute(
        "CREATE TRIGGER keep_the_draw BEFORE UPDATE OR DELETE ON trials "
        "FOR EACH ROW EXECUTE FUNCTION keep_the_draw()"
    )
    op.create_table(
        "trial_outcomes",
        sa.Column("trial_id", sa.BigInteger, sa.ForeignKey("trials.trial_id"), primary_key=True),
        *_required(sa.ARRAY(sa.Double), "baseline"),
        sa.Column("sales_to", sa.Date),
        sa.Column("plan_value", sa.Numeric),
        sa.Column("holdout_value", sa.Numeric),
        sa.Column("uplift_pct", sa.Double),
        sa.Column("uplift_low_pct", sa.Double),
        sa.Column("uplift_high_pct", sa.Double),
    )
    for name, view in VIEWS.items():
        create_view(name, *view)
    add_comparisons()


def downgrade() -> None:
    drop_comparisons()
    drop_views(*reversed(VIEWS))
    for table in ("trial_outcomes", "trials", "store_scores", "product_scores", "scored_reviews"):
        op.drop_table(table)
    op.execute("DROP FUNCTION keep_the_draw")

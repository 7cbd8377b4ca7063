"""What each plan promises, over the fit's uncertainty."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.promise_views_0012 import EARLIER_RUNS, VIEWS
from migrations.replacing_views import create_or_replace_view
from migrations.views import create_view, drop_views

revision = "0012"
down_revision = "0011"

_COLUMNS: dict[str, dict[str, Any]] = {
    "product_fits": {
        "uncertainty": sa.JSON,
        "past_calendar": sa.ARRAY(sa.Double),
        "usual_calendar": sa.ARRAY(sa.Double),
    },
    "product_plans": {"outcomes": sa.LargeBinary, "gain_low": sa.Numeric, "gain_high": sa.Numeric},
}


def upgrade() -> None:
    for table, columns in _COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    # Kept out of the row, so that summing the styles' other figures stays quick.
    op.execute("ALTER TABLE product_plans ALTER outcomes SET STORAGE EXTERNAL")
    run = sa.ForeignKey("plan_runs.run_id", ondelete="CASCADE")
    op.create_table(
        "promised_figures",
        sa.Column("run_id", sa.BigInteger, run, primary_key=True),
        sa.Column("figure", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Numeric, nullable=False) for name in ("expected", "low", "high")),
        sa.Column("baseline", sa.Text),
    )
    for name, view in VIEWS.items():
        create_or_replace_view(name, *view)


def downgrade() -> None:
    drop_views(*reversed(VIEWS))  # Postgres cannot take a column from a view in place
    create_view("runs", *EARLIER_RUNS)
    op.drop_table("promised_figures")
    for table, columns in _COLUMNS.items():
        for name in columns:
            op.drop_column(table, name)

"""The input tables, the record of loads, and the view of sales by week."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

from migrations.views import create_view, drop_views

revision = "0001"
down_revision = None

MONEY = sa.Numeric(18, 4)

WEEKLY_SALES = """
SELECT CASE WHEN days = 7 THEN date
            ELSE date - (extract(isodow FROM date)::int - week.starts_on + 7) % 7 END,
       store_id, product_id, sum(units), sum(revenue)
FROM sales, (
    SELECT coalesce((SELECT week_starts_on FROM loads WHERE week_starts_on IS NOT NULL
                     ORDER BY load_id DESC LIMIT 1), 1) AS starts_on
) AS week
GROUP BY 1, 2, 3
"""


def upgrade() -> None:
    _create_catalogue()
    _create_history()
    _create_loads()
    create_view(
        "weekly_sales",
        WEEKLY_SALES,
        "Recorded sales by week, store and product, whether loaded as days or as weeks.",
        {
            "week_start": "First day of the week. Days are grouped like the latest weekly file, "
            "or from Monday if there has been none.",
            "store_id": "The store.",
            "product_id": "The product.",
            "units": "Units sold in the week, net of returns.",
            "revenue": "Takings in the input's currency; null where no price was recorded.",
        },
    )


def downgrade() -> None:
    drop_views("weekly_sales")
    for table in ("rejected_rows", "loads", "inventory", "sales", "products", "stores"):
        op.drop_table(table)


def _create_catalogue() -> None:
    op.create_table(
        "stores",
        sa.Column("store_id", sa.Text, primary_key=True),
        sa.Column("name", sa.Text),
        sa.Column("region", sa.Text),
        sa.Column("attributes", JSONB, nullable=False, server_default=sa.text("'{}'")),
    )
    op.create_table(
        "products",
        sa.Column("product_id", sa.Text, primary_key=True),
        sa.Column("name", sa.Text),
        sa.Column("category", sa.Text),
        sa.Column("list_price", MONEY, nullable=False),
        sa.Column("unit_cost", MONEY),
        sa.Column("salvage_value", MONEY),
        sa.Column("season_start", sa.Date),
        sa.Column("season_end", sa.Date),
        sa.CheckConstraint("list_price > 0 AND unit_cost >= 0 AND salvage_value >= 0", "amounts"),
        sa.CheckConstraint("season_start <= season_end", "season"),
    )


def _create_history() -> None:
    op.create_table(
        "sales",
        sa.Column("product_id", sa.Text, primary_key=True),
        sa.Column("store_id", sa.Text, primary_key=True),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("days", sa.SmallInteger, nullable=False),
        sa.Column("units", sa.Integer, nullable=False),
        sa.Column("price", MONEY),
        sa.Column("revenue", MONEY),
        sa.Column("on_hand", sa.Integer),
        sa.Column("covariates", JSONB),
        sa.CheckConstraint("days IN (1, 7)", "days"),
        sa.CheckConstraint("units >= 0 AND on_hand >= 0", "quantities"),
        sa.CheckConstraint("price > 0 AND revenue >= 0", "amounts"),
    )
    op.create_index("ix_sales_date", "sales", ["date"])
    op.create_table(
        "inventory",
        sa.Column("product_id", sa.Text, primary_key=True),
        sa.Column("store_id", sa.Text, primary_key=True),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("on_hand", sa.Integer, nullable=False),
        sa.Column("price", MONEY),
        sa.CheckConstraint("on_hand >= 0", "quantities"),
        sa.CheckConstraint("price > 0", "amounts"),
    )
    op.create_index("ix_inventory_date", "inventory", ["date"])


def _create_loads() -> None:
    op.create_table(
        "loads",
        sa.Column("load_id", sa.BigInteger, sa.Identity(), primary_key=True),
        sa.Column(
            "loaded_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()
        ),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("file", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("rows_read", sa.Integer, nullable=False),
        sa.Column("rows_rejected", sa.Integer, nullable=False),
        sa.Column("week_starts_on", sa.SmallInteger),
        sa.CheckConstraint("kind IN ('stores', 'products', 'sales', 'inventory')", "kind"),
    )
    op.create_table(
        "rejected_rows",
        sa.Column(
            "load_id",
            sa.BigInteger,
            sa.ForeignKey("loads.load_id", ondelete="CASCADE"),
            primary_key=True,
            comment="The entry in loads, which says when.",
        ),
        sa.Column("file", sa.Text, nullable=False, comment="The file's name."),
        sa.Column("row_number", sa.Integer, primary_key=True, comment="As a spreadsheet shows it."),
        sa.Column("reason", sa.Text, nullable=False, comment="Why the row was not loaded."),
        sa.Column("content", JSONB, nullable=False, comment="The row's cells as text, by header."),
    )

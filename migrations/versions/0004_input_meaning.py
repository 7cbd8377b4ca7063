"""Returns, ticket prices, unknown stock, closed stores, and what each load covered and replaced.

Sales stored before this revision were netted of their returns, so they keep `returned` at zero.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0004"
down_revision = "0003"

MONEY = sa.Numeric(18, 4)

# Replaced in place, which keeps its comments, its grants and any view that a user built on it.
WEEKLY_SALES = """
CREATE OR REPLACE VIEW weekly_sales (week_start, store_id, product_id, units, revenue) AS
SELECT CASE WHEN days = 7 THEN date
            ELSE date - (extract(isodow FROM date)::int - week.starts_on + 7) % 7 END,
       store_id, product_id, sum({units}), sum({revenue})
FROM sales, (
    SELECT coalesce((SELECT week_starts_on FROM loads WHERE week_starts_on IS NOT NULL {standing}
                     ORDER BY load_id DESC LIMIT 1), 1) AS starts_on
) AS week
GROUP BY 1, 2, 3
"""
CHECKS = {
    "products": ("current_price", "current_price > 0"),
    "sales": ("details", "returned >= 0 AND refunds >= 0 AND ticket_price > 0"),
}


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    return {
        "stores": [sa.Column("closed_on", sa.Date), sa.Column("fulfilled_from", sa.Text)],
        "products": [sa.Column("current_price", MONEY)],
        "sales": [
            sa.Column("returned", sa.Integer, nullable=False, server_default="0"),
            sa.Column("refunds", MONEY),
            sa.Column("ticket_price", MONEY),
            sa.Column("invalid_stock", sa.Integer),
            sa.Column("load_number", sa.Integer),
        ],
        "inventory": [
            sa.Column("counted_at", sa.Time),
            sa.Column("invalid_stock", sa.Integer),
            sa.Column("load_number", sa.Integer),
        ],
        "loads": [
            sa.Column("load_number", sa.Integer),
            sa.Column("undone_at", sa.DateTime(timezone=True)),
            sa.Column("currency", sa.Text),
            sa.Column("tax_included", sa.Boolean),
        ],
    }


def upgrade() -> None:
    for table, columns in _new_columns().items():
        for column in columns:
            op.add_column(table, column)
    for table, (name, condition) in CHECKS.items():
        op.create_check_constraint(name, table, condition)
    op.alter_column("inventory", "on_hand", nullable=True)
    _create_tables()
    op.execute(
        WEEKLY_SALES.format(
            units="units - returned",
            revenue="revenue - coalesce(refunds, 0)",
            standing="AND undone_at IS NULL",
        )
    )


def downgrade() -> None:
    op.execute(WEEKLY_SALES.format(units="units", revenue="revenue", standing=""))
    op.execute(
        """
        UPDATE sales SET units = greatest(units - returned, 0),
                         revenue = revenue - least(coalesce(refunds, 0), revenue)
        WHERE returned > 0 OR refunds > 0
        """
    )
    op.execute("UPDATE inventory SET on_hand = greatest(invalid_stock, 0) WHERE on_hand IS NULL")
    op.alter_column("inventory", "on_hand", nullable=False)
    for table in ("replaced_rows", "coverage", "stock_movements"):
        op.drop_table(table)
    for table, columns in _new_columns().items():
        for column in columns:
            op.drop_column(table, column.name)


def _create_tables() -> None:
    op.create_table(
        "stock_movements",
        sa.Column("product_id", sa.Text, primary_key=True),
        sa.Column("store_id", sa.Text, primary_key=True),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("days", sa.SmallInteger, nullable=False),
        sa.Column("units", sa.Integer, nullable=False),
        sa.Column("load_number", sa.Integer),
    )
    op.create_table(
        "coverage",
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("store_id", sa.Text, primary_key=True),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("days", sa.Integer, primary_key=True),
        sa.Column("load_number", sa.Integer, primary_key=True),
        sa.Column("all_products", sa.Boolean),
        sa.CheckConstraint("kind IN ('sales', 'inventory')", "kind"),
    )
    op.create_table(
        "replaced_rows",
        sa.Column("load_number", sa.Integer, primary_key=True),
        sa.Column("table_name", sa.Text, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("content", JSONB, nullable=False),
    )

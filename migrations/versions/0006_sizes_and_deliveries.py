"""Styles and their sizes, and deliveries."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

KINDS = "'stores', 'products', 'sales', 'inventory'"


def upgrade() -> None:
    op.add_column("products", sa.Column("style_id", sa.Text))
    op.add_column("products", sa.Column("size", sa.Text))
    op.create_table(
        "deliveries",
        sa.Column("product_id", sa.Text, primary_key=True),
        sa.Column("store_id", sa.Text, primary_key=True),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("from_store_id", sa.Text, primary_key=True, server_default=""),
        sa.Column("units", sa.Integer, nullable=False),
        sa.Column("sent_on", sa.Date),
        sa.Column("load_number", sa.Integer),
        sa.CheckConstraint("units > 0", "quantities"),
        sa.CheckConstraint("from_store_id <> store_id AND sent_on <= date", "journey"),
    )
    _allow_loads_of(f"{KINDS}, 'deliveries'")


def downgrade() -> None:
    op.execute("DELETE FROM loads WHERE kind = 'deliveries'")
    op.execute("DELETE FROM replaced_rows WHERE table_name = 'deliveries'")
    _allow_loads_of(KINDS)
    op.drop_table("deliveries")
    op.drop_column("products", "size")
    op.drop_column("products", "style_id")


def _allow_loads_of(kinds: str) -> None:
    op.drop_constraint("kind", "loads", type_="check")
    op.create_check_constraint("kind", "loads", f"kind IN ({kinds})")

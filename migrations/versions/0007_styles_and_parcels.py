"""Plans stored by style and read by size, and the parcels that transfers travel in."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.plan_views_0002 import VIEWS as VIEWS_0002
from migrations.plan_views_0005 import VIEWS as VIEWS_0005
from migrations.plan_views_0007 import VIEWS
from migrations.replacing_views import create_or_replace_view
from migrations.views import create_view, drop_views

revision = "0007"
down_revision = "0006"

ROUTE = ["run_id", "product_id", "from_store_id", "to_store_id"]


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    def by_size(name: str, kind: Any) -> sa.Column[Any]:
        return sa.Column(f"size_{name}", sa.ARRAY(kind))

    def zero_unless_given(name: str, kind: Any) -> sa.Column[Any]:
        return sa.Column(name, kind, nullable=False, server_default="0")

    return {
        "plan_runs": [sa.Column("later_parcels", sa.JSON)],
        "product_fits": [
            sa.Column("label", sa.Text),
            sa.Column("category_lowest_price", sa.Double),
        ],
        "demand_fits": [
            by_size("shares", sa.Double),
            by_size("prices", sa.Numeric),
            by_size("lowest_prices", sa.Numeric),
        ],
        "product_plans": [
            by_size("shares", sa.Double),
            by_size("values", sa.Numeric),
            by_size("hold_values", sa.Numeric),
            by_size("stakes", sa.Numeric),
        ],
        "store_plans": [
            by_size("current_prices", sa.Numeric),
            by_size("current_stock", sa.Integer),
            by_size("opening_stock", sa.Double),
            by_size("expected_units", sa.Double),
            by_size("values", sa.Numeric),
            by_size("hold_values", sa.Numeric),
        ],
        "shipments": [
            sa.Column("position", sa.Integer, nullable=False, server_default="1"),
            zero_unless_given("transfer_days", sa.Integer),
            sa.Column("gain", sa.Numeric),
            zero_unless_given("parcel_cost", sa.Numeric),
            zero_unless_given("parcel_share", sa.Numeric),
        ],
    }


def upgrade() -> None:
    for table, columns in _new_columns().items():
        for column in columns:
            op.add_column(table, column)
    _key_shipments_by(*ROUTE, "position")
    op.create_table(
        "style_sizes",
        sa.Column("run_id", sa.BigInteger, primary_key=True),
        sa.Column("product_id", sa.Text, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("size_id", sa.Text, nullable=False),
        sa.Column("style_id", sa.Text),
        sa.Column("size", sa.Text),
        sa.ForeignKeyConstraint(
            ["run_id", "product_id"],
            ["product_fits.run_id", "product_fits.product_id"],
            ondelete="CASCADE",
        ),
    )
    op.execute("INSERT INTO style_sizes SELECT run_id, product_id, 1, product_id FROM product_fits")
    op.create_index("ix_style_sizes_size", "style_sizes", ["run_id", "size_id"], unique=True)
    op.execute("ANALYZE style_sizes")
    for name, view in VIEWS.items():
        create_or_replace_view(name, *view)


def downgrade() -> None:
    earlier = VIEWS_0002 | VIEWS_0005
    # Postgres cannot take a column from a view in place.
    drop_views(*VIEWS)
    # The earlier schema has no way to hold the plan of several sizes.
    op.execute(
        """DELETE FROM product_fits f USING style_sizes z
           WHERE (z.run_id, z.product_id, z.position) = (f.run_id, f.product_id, 2)"""
    )
    op.drop_table("style_sizes")
    _key_shipments_by(*ROUTE)
    for table, columns in _new_columns().items():
        for column in columns:
            op.drop_column(table, column.name)
    for name in VIEWS:
        if name in earlier:
            create_view(name, *earlier[name])


def _key_shipments_by(*columns: str) -> None:
    op.drop_constraint("pk_shipments", "shipments")
    op.create_primary_key("pk_shipments", "shipments", list(columns))

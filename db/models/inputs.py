"""The tables that loads fill: catalogue, sales, stock, and the record of each load.

Every stored amount is on the same tax basis as `list_price`. A row's `load_number` is that of the
load that wrote it, and null if it was written before loads were numbered.
"""

import datetime as dt
from decimal import Decimal
from typing import Any

from sqlalchemy import (
    BigInteger,
    CheckConstraint,
    ForeignKey,
    Identity,
    Index,
    Numeric,
    SmallInteger,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from db.models.base import Base

MONEY = Numeric(18, 4)


class Store(Base):
    __tablename__ = "stores"

    store_id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str | None]
    region: Mapped[str | None]
    attributes: Mapped[dict[str, str]] = mapped_column(JSONB, server_default=text("'{}'"))
    closed_on: Mapped[dt.date | None]  # it sells and receives nothing from this day
    fulfilled_from: Mapped[str | None]  # the store whose stock it sells


class Product(Base):
    __tablename__ = "products"
    __table_args__ = (
        CheckConstraint("list_price > 0 AND unit_cost >= 0 AND salvage_value >= 0", name="amounts"),
        CheckConstraint("season_start <= season_end", name="season"),
        CheckConstraint("current_price > 0", name="current_price"),
    )

    product_id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str | None]
    category: Mapped[str | None]
    list_price: Mapped[Decimal] = mapped_column(MONEY)
    unit_cost: Mapped[Decimal | None] = mapped_column(MONEY)
    salvage_value: Mapped[Decimal | None] = mapped_column(MONEY)
    season_start: Mapped[dt.date | None]
    season_end: Mapped[dt.date | None]
    current_price: Mapped[Decimal | None] = mapped_column(MONEY)  # chain-wide, and undated
    style_id: Mapped[str | None]  # products that share one are its sizes
    size: Mapped[str | None]
    department: Mapped[str | None]  # the level above the category


class Sale(Base):
    """One product's sales in one store over a day or a week.

    `units`, `revenue` and the average `price` paid are before returns, which are in `returned`
    and `refunds`. `ticket_price` is the price before coupons and other discounts at the till,
    where the file states it. A negative or placeholder stock figure is in `invalid_stock`, and
    leaves `on_hand` null.

    Foreign keys fire a trigger for every row, which makes COPY several times slower. So neither
    this table nor `inventory` has any: a load checks each distinct identifier once, under the
    load lock, and never deletes a store or a product.
    """

    __tablename__ = "sales"
    __table_args__ = (
        CheckConstraint("days IN (1, 7)", name="days"),
        CheckConstraint("units >= 0 AND on_hand >= 0", name="quantities"),
        CheckConstraint("price > 0 AND revenue >= 0", name="amounts"),
        CheckConstraint("returned >= 0 AND refunds >= 0 AND ticket_price > 0", name="details"),
        Index("ix_sales_date", "date"),
    )

    product_id: Mapped[str] = mapped_column(primary_key=True)
    store_id: Mapped[str] = mapped_column(primary_key=True)
    date: Mapped[dt.date] = mapped_column(primary_key=True)
    days: Mapped[int] = mapped_column(SmallInteger)
    units: Mapped[int]
    price: Mapped[Decimal | None] = mapped_column(MONEY)
    revenue: Mapped[Decimal | None] = mapped_column(MONEY)
    on_hand: Mapped[int | None]
    covariates: Mapped[dict[str, float] | None] = mapped_column(JSONB(none_as_null=True))
    returned: Mapped[int] = mapped_column(server_default="0")
    refunds: Mapped[Decimal | None] = mapped_column(MONEY)
    ticket_price: Mapped[Decimal | None] = mapped_column(MONEY)
    invalid_stock: Mapped[int | None]
    load_number: Mapped[int | None]


class Inventory(Base):
    """Stock at the opening of a day, or at the time `counted_at` on it.

    A null `on_hand` is unknown stock: the file had the negative or placeholder `invalid_stock`.
    """

    __tablename__ = "inventory"
    __table_args__ = (
        CheckConstraint("on_hand >= 0", name="quantities"),
        CheckConstraint("price > 0", name="amounts"),
        Index("ix_inventory_date", "date"),
    )

    product_id: Mapped[str] = mapped_column(primary_key=True)
    store_id: Mapped[str] = mapped_column(primary_key=True)
    date: Mapped[dt.date] = mapped_column(primary_key=True)
    on_hand: Mapped[int | None]
    price: Mapped[Decimal | None] = mapped_column(MONEY)
    counted_at: Mapped[dt.time | None]
    invalid_stock: Mapped[int | None]
    load_number: Mapped[int | None]


class StockMovement(Base):
    """Net units that came in (or left, if negative) other than by sales and returns."""

    __tablename__ = "stock_movements"

    product_id: Mapped[str] = mapped_column(primary_key=True)
    store_id: Mapped[str] = mapped_column(primary_key=True)
    date: Mapped[dt.date] = mapped_column(primary_key=True)
    days: Mapped[int] = mapped_column(SmallInteger)
    units: Mapped[int]
    load_number: Mapped[int | None]


class Delivery(Base):
    """Stock that arrived or is due during `date`. `from_store_id` is empty for a supplier's."""

    __tablename__ = "deliveries"
    __table_args__ = (
        CheckConstraint("units > 0", name="quantities"),
        CheckConstraint("from_store_id <> store_id AND sent_on <= date", name="journey"),
    )

    product_id: Mapped[str] = mapped_column(primary_key=True)
    store_id: Mapped[str] = mapped_column(primary_key=True)
    date: Mapped[dt.date] = mapped_column(primary_key=True)
    from_store_id: Mapped[str] = mapped_column(primary_key=True, server_default="")
    units: Mapped[int]
    sent_on: Mapped[dt.date | None]
    load_number: Mapped[int | None]


class Coverage(Base):
    """`days` days from `date` for which a load counted a store's stock. `kind` is `inventory`.

    `all_products` is true if the user said that the files list every product, false if only some,
    and null if nobody said. Rows stored before loads were numbered have no coverage.
    """

    __tablename__ = "coverage"
    __table_args__ = (CheckConstraint("kind IN ('sales', 'inventory')", name="kind"),)

    kind: Mapped[str] = mapped_column(primary_key=True)
    store_id: Mapped[str] = mapped_column(primary_key=True)
    date: Mapped[dt.date] = mapped_column(primary_key=True)
    days: Mapped[int] = mapped_column(primary_key=True)
    load_number: Mapped[int] = mapped_column(primary_key=True)
    all_products: Mapped[bool | None]


class ReplacedRow(Base):
    """A row as it was before a load changed or removed it, kept so that the load can be undone."""

    __tablename__ = "replaced_rows"

    load_number: Mapped[int] = mapped_column(primary_key=True)
    table_name: Mapped[str] = mapped_column(primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[dict[str, Any]]


class Load(Base):
    """One loaded file. The files of one load share `loaded_at` and `load_number`."""

    __tablename__ = "loads"
    __table_args__ = (
        CheckConstraint(
            "kind IN ('stores', 'products', 'sales', 'inventory', 'deliveries')", name="kind"
        ),
    )

    load_id: Mapped[int] = mapped_column(BigInteger, Identity(), primary_key=True)
    loaded_at: Mapped[dt.datetime] = mapped_column(server_default=func.now())
    kind: Mapped[str]
    file: Mapped[str]
    digest: Mapped[str]
    rows_read: Mapped[int]
    rows_rejected: Mapped[int]
    week_starts_on: Mapped[int | None] = mapped_column(SmallInteger)  # ISO; weekly sales only
    load_number: Mapped[int | None]
    undone_at: Mapped[dt.datetime | None]
    currency: Mapped[str | None]  # the code or sign that the file showed
    tax_included: Mapped[bool | None]  # in the stored amounts; null if the file did not show
    loaded_by: Mapped[str | None]  # the workbench's user; null for a command or the schedule
    undone_by: Mapped[str | None]


class RejectedRow(Base):
    __tablename__ = "rejected_rows"

    load_id: Mapped[int] = mapped_column(
        BigInteger,
        ForeignKey("loads.load_id", ondelete="CASCADE"),
        primary_key=True,
        comment="The entry in loads, which says when.",
    )
    file: Mapped[str] = mapped_column(comment="The file's name.")
    row_number: Mapped[int] = mapped_column(primary_key=True, comment="As a spreadsheet shows it.")
    reason: Mapped[str] = mapped_column(comment="Why the row was not loaded.")
    content: Mapped[dict[str, str]] = mapped_column(
        JSONB, comment="The row's cells as text, by header."
    )

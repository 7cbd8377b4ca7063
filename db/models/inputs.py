"""The tables that loads fill: catalogue, sales, stock, and the record of each file."""

import datetime as dt
from decimal import Decimal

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


class Product(Base):
    __tablename__ = "products"
    __table_args__ = (
        CheckConstraint("list_price > 0 AND unit_cost >= 0 AND salvage_value >= 0", name="amounts"),
        CheckConstraint("season_start <= season_end", name="season"),
    )

    product_id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str | None]
    category: Mapped[str | None]
    list_price: Mapped[Decimal] = mapped_column(MONEY)
    unit_cost: Mapped[Decimal | None] = mapped_column(MONEY)
    salvage_value: Mapped[Decimal | None] = mapped_column(MONEY)
    season_start: Mapped[dt.date | None]
    season_end: Mapped[dt.date | None]


class Sale(Base):
    """One product's sales in one store over a day or a week.

    Foreign keys fire a trigger for every row, which makes COPY several times slower. So neither
    this table nor `inventory` has any: a load checks each distinct identifier once, under the
    load lock, and never deletes a store or a product.
    """

    __tablename__ = "sales"
    __table_args__ = (
        CheckConstraint("days IN (1, 7)", name="days"),
        CheckConstraint("units >= 0 AND on_hand >= 0", name="quantities"),
        CheckConstraint("price > 0 AND revenue >= 0", name="amounts"),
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


class Inventory(Base):
    """Stock at the opening of a day."""

    __tablename__ = "inventory"
    __table_args__ = (
        CheckConstraint("on_hand >= 0", name="quantities"),
        CheckConstraint("price > 0", name="amounts"),
        Index("ix_inventory_date", "date"),
    )

    product_id: Mapped[str] = mapped_column(primary_key=True)
    store_id: Mapped[str] = mapped_column(primary_key=True)
    date: Mapped[dt.date] = mapped_column(primary_key=True)
    on_hand: Mapped[int]
    price: Mapped[Decimal | None] = mapped_column(MONEY)


class Load(Base):
    """One loaded file. The files of one load share `loaded_at`."""

    __tablename__ = "loads"
    __table_args__ = (
        CheckConstraint("kind IN ('stores', 'products', 'sales', 'inventory')", name="kind"),
    )

    load_id: Mapped[int] = mapped_column(BigInteger, Identity(), primary_key=True)
    loaded_at: Mapped[dt.datetime] = mapped_column(server_default=func.now())
    kind: Mapped[str]
    file: Mapped[str]
    digest: Mapped[str]
    rows_read: Mapped[int]
    rows_rejected: Mapped[int]
    week_starts_on: Mapped[int | None] = mapped_column(SmallInteger)  # ISO; weekly sales only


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

"""What a run stores. Analysts read it through the views, which hide unfinished runs.

Fits belong to a weekly run. A product's plan belongs to the run that made that revision of it: the
weekly run, or an override's. The view `plan_revisions` says which revision each run has.

A style is fitted and planned whole, and stored under the `product_id` of its first size. A product
with no style is a style of one size. The `size_` arrays are in the order of `StyleSize.position`,
and are null where there is only one size.
"""

import datetime as dt
from decimal import Decimal
from typing import Any

from sqlalchemy import (
    ARRAY,
    JSON,
    BigInteger,
    CheckConstraint,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Identity,
    Index,
    Integer,
    Numeric,
    Text,
    func,
)
from sqlalchemy.orm import Mapped, mapped_column

from db.models.base import Base


def _part_of(table: str, run: str = "run_id") -> ForeignKeyConstraint:
    return ForeignKeyConstraint(
        [run, "product_id"], [f"{table}.run_id", f"{table}.product_id"], ondelete="CASCADE"
    )


class _OfProduct:
    run_id: Mapped[int] = mapped_column(BigInteger, primary_key=True, sort_order=-2)
    product_id: Mapped[str] = mapped_column(primary_key=True, sort_order=-1)


class Run(Base):
    __tablename__ = "plan_runs"
    __table_args__ = (
        CheckConstraint(
            "status IN ('running', 'published', 'what-if', 'failed', 'held')", name="status"
        ),
    )

    run_id: Mapped[int] = mapped_column(BigInteger, Identity(), primary_key=True)
    first_run_id: Mapped[int] = mapped_column(BigInteger)
    """The run itself or, for one made by an override, the recommendation that it revises."""
    status: Mapped[str]
    as_of: Mapped[dt.date]
    policy: Mapped[str]
    seed: Mapped[int] = mapped_column(BigInteger)
    version: Mapped[str]
    settings: Mapped[dict[str, Any]]
    data_cutoff: Mapped[dt.date | None]
    last_load_id: Mapped[int | None] = mapped_column(BigInteger)
    started_at: Mapped[dt.datetime] = mapped_column(server_default=func.now())
    finished_at: Mapped[dt.datetime | None]
    error: Mapped[str | None]
    forced: Mapped[bool] = mapped_column(server_default="false")
    later_parcels: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    """What the styles' plans assume of later reviews' parcels, so that an override does too."""


class CheckResult(Base):
    __tablename__ = "check_results"

    run_id: Mapped[int] = mapped_column(
        BigInteger, ForeignKey("plan_runs.run_id", ondelete="CASCADE"), primary_key=True
    )
    name: Mapped[str] = mapped_column(primary_key=True)
    position: Mapped[int]
    passed: Mapped[bool]
    warning: Mapped[bool]
    detail: Mapped[str]


class ProductFit(_OfProduct, Base):
    """One row for every style: its problem, or the reason that it has none."""

    __tablename__ = "product_fits"
    __table_args__ = (
        ForeignKeyConstraint(["run_id"], ["plan_runs.run_id"], ondelete="CASCADE"),
        CheckConstraint("(problem IS NULL) <> (reason IS NULL)", name="outcome"),
    )

    label: Mapped[str | None]
    """What analysts call the style. Null for a product with none, which goes by its id."""
    list_price: Mapped[Decimal]
    problem: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    reason: Mapped[str | None]
    notes: Mapped[str | None]
    observed_price: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    observed_units: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    observed_weight: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    # Its `TrackRecord`, if it has a problem.
    best_week_units: Mapped[float | None]
    recent_units: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    recent_prices: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    forecast_units: Mapped[float | None]
    category_lowest_price: Mapped[float | None]
    """Its list price, at a discount as deep as its category has been seen at."""
    # What the summary by category adds up. The next three are of a style that has a problem, or
    # of one of last season's as it stood the same number of days before its end.
    category: Mapped[str | None]
    department: Mapped[str | None]
    units_sold: Mapped[int | None] = mapped_column(BigInteger)
    stock_units: Mapped[int | None] = mapped_column(BigInteger)
    stock_cost: Mapped[Decimal | None]
    # Its `Outcome`, if it is one of last season's.
    past_season_end: Mapped[dt.date | None]
    past_net_revenue: Mapped[Decimal | None]
    past_markdown_spend: Mapped[Decimal | None]
    past_season_markdown_spend: Mapped[Decimal | None]
    past_leftover_units: Mapped[float | None]
    past_calendar: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    # The `Outlook` of a style that has a problem. Without a calendar, one is assumed.
    uncertainty: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    usual_calendar: Mapped[list[float] | None] = mapped_column(ARRAY(Double))


class StyleSize(_OfProduct, Base):
    """One row for every product, which is `size_id`: its place in its style, as the run saw it."""

    __tablename__ = "style_sizes"
    __table_args__ = (
        _part_of("product_fits"),
        Index("ix_style_sizes_size", "run_id", "size_id", unique=True),
    )

    position: Mapped[int] = mapped_column(primary_key=True)  # from 1, as Postgres's arrays count
    size_id: Mapped[str]
    style_id: Mapped[str | None]
    size: Mapped[str | None]


class DemandFit(_OfProduct, Base):
    __tablename__ = "demand_fits"
    __table_args__ = (
        _part_of("product_fits"),
        CheckConstraint("arrival_rate >= 0 AND shape > 0 AND scale > 0", name="parameters"),
    )

    store_id: Mapped[str] = mapped_column(primary_key=True)
    arrival_rate: Mapped[float]
    shape: Mapped[float]
    scale: Mapped[float]
    price: Mapped[Decimal]
    elasticity: Mapped[float | None]
    elasticity_low: Mapped[float | None]
    elasticity_high: Mapped[float | None]
    price_seen_min: Mapped[Decimal | None]
    price_seen_max: Mapped[Decimal | None]
    borrowed: Mapped[float | None]
    dispersion: Mapped[float | None]
    lowest_price_30_days: Mapped[Decimal | None]
    flags: Mapped[str | None]
    size_shares: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    size_prices: Mapped[list[Decimal] | None] = mapped_column(ARRAY(Numeric))
    size_lowest_prices: Mapped[list[Decimal] | None] = mapped_column(ARRAY(Numeric))


class ProductPlan(_OfProduct, Base):
    """A revision of a product's plan: what it is worth, or the reason that there is no plan."""

    __tablename__ = "product_plans"
    __table_args__ = (
        ForeignKeyConstraint(["run_id"], ["plan_runs.run_id"], ondelete="CASCADE"),
        _part_of("product_fits", run="first_run_id"),
        CheckConstraint("(value IS NULL) <> (reason IS NULL)", name="outcome"),
        Index("ix_product_plans_revisions", "first_run_id", "product_id"),
    )

    first_run_id: Mapped[int] = mapped_column(BigInteger)
    replaced_by: Mapped[int | None] = mapped_column(BigInteger)
    """The run that made the next revision."""
    problem: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    """The problem with its overrides. Null in the first revision, which solves the fit's."""
    money_at_stake: Mapped[Decimal | None]
    reason: Mapped[str | None]
    value: Mapped[Decimal | None]
    standard_error: Mapped[Decimal | None]
    hold_value: Mapped[Decimal | None]
    bound: Mapped[Decimal | None]
    lookahead_value: Mapped[Decimal | None]
    target_cost: Mapped[Decimal | None]
    notes: Mapped[str | None]
    stock_low: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    stock_high: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    size_shares: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    """Each size's share of the amounts that have no array of their own."""
    size_values: Mapped[list[Decimal] | None] = mapped_column(ARRAY(Numeric))
    size_hold_values: Mapped[list[Decimal] | None] = mapped_column(ARRAY(Numeric))
    size_stakes: Mapped[list[Decimal] | None] = mapped_column(ARRAY(Numeric))
    # Totals over its stores, so that summaries and lists need not read their schedules.
    markdown_spend: Mapped[Decimal | None]
    season_markdown_spend: Mapped[Decimal | None]
    leftover_units: Mapped[float | None]
    hold_leftover_units: Mapped[float | None]
    store_prices: Mapped[int | None]
    """Its stores times its sizes."""
    price_changes: Mapped[int | None]
    shipments: Mapped[int | None]
    units_moved: Mapped[int | None] = mapped_column(BigInteger)
    flags: Mapped[str | None]
    # Its `PriceMix`.
    mix_reviews: Mapped[list[int] | None] = mapped_column(ARRAY(Integer))
    mix_prices: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    mix_stock: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    mix_units: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    outcomes: Mapped[bytes | None]
    """Its `Outcomes`, which db/promises.py writes and sums."""
    gain_low: Mapped[Decimal | None]
    gain_high: Mapped[Decimal | None]
    """An 80% interval for its gain over holding."""


class StorePlan(_OfProduct, Base):
    """A store's schedule. Arrays hold one figure a review, which saves a row for each."""

    __tablename__ = "store_plans"
    __table_args__ = (
        _part_of("product_plans"),
        CheckConstraint("current_price > 0 AND 0 < ALL (prices)", name="prices"),
        CheckConstraint("current_stock >= 0 AND 0 <= ALL (opening_stock)", name="stock"),
        Index("ix_store_plans_store", "run_id", "store_id"),
    )

    store_id: Mapped[str] = mapped_column(primary_key=True)
    current_price: Mapped[Decimal]
    current_stock: Mapped[int]
    prices: Mapped[list[Decimal]] = mapped_column(ARRAY(Numeric))
    opening_stock: Mapped[list[float]] = mapped_column(ARRAY(Double))
    expected_units: Mapped[list[float]] = mapped_column(ARRAY(Double))
    expected_revenue: Mapped[list[Decimal]] = mapped_column(ARRAY(Numeric))
    value: Mapped[Decimal]
    hold_value: Mapped[Decimal]
    overridden: Mapped[bool]
    has_units: Mapped[bool] = mapped_column(server_default="true")
    """Whether it has any of the style to ticket: on the shelf, on the way, or at its supplier."""
    reason: Mapped[str]
    flags: Mapped[str | None]
    size_current_prices: Mapped[list[Decimal] | None] = mapped_column(ARRAY(Numeric))
    size_current_stock: Mapped[list[int] | None] = mapped_column(ARRAY(Integer))
    # These two hold all of the first size's reviews, and then the next size's.
    size_opening_stock: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    size_expected_units: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    size_values: Mapped[list[Decimal] | None] = mapped_column(ARRAY(Numeric))
    size_hold_values: Mapped[list[Decimal] | None] = mapped_column(ARRAY(Numeric))


class Shipment(_OfProduct, Base):
    """The units of one size on one route. All of a run's shipments on a route are a parcel."""

    __tablename__ = "shipments"
    __table_args__ = (
        _part_of("product_plans"),
        CheckConstraint("units > 0 AND cost >= 0 AND from_store_id <> to_store_id", name="move"),
    )

    from_store_id: Mapped[str] = mapped_column(primary_key=True)
    to_store_id: Mapped[str] = mapped_column(primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True, server_default="1")
    units: Mapped[int]
    cost: Mapped[Decimal]
    transfer_days: Mapped[int] = mapped_column(server_default="0")
    gain: Mapped[Decimal | None]
    """What the move is expected to add, after `cost` and before the parcel's."""
    parcel_cost: Mapped[Decimal] = mapped_column(server_default="0")
    parcel_share: Mapped[Decimal] = mapped_column(server_default="0")
    """The part of `parcel_cost` that was taken from the style's value for this shipment."""


class ReviewAction(Base):
    """An analyst's action, as it bears on one product. It outlives the run, as a record."""

    __tablename__ = "review_log"
    __table_args__ = (
        CheckConstraint("action IN ('approve', 'reject', 'override', 'undo')", name="action"),
        CheckConstraint("part IN ('prices', 'transfers')", name="part"),
        CheckConstraint("(action = 'override') = (price IS NOT NULL)", name="price"),
        Index("ix_review_log_product", "first_run_id", "product_id"),
        Index("ix_review_log_number", "action_number"),
    )

    action_id: Mapped[int] = mapped_column(BigInteger, Identity(), primary_key=True)
    first_run_id: Mapped[int] = mapped_column(BigInteger)
    run_id: Mapped[int] = mapped_column(BigInteger)
    action: Mapped[str]
    product_id: Mapped[str] = mapped_column(ForeignKey("products.product_id"))
    store_ids: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    price: Mapped[Decimal | None]
    cost: Mapped[Decimal | None]
    actor: Mapped[str]
    reason: Mapped[str]
    acted_at: Mapped[dt.datetime] = mapped_column(server_default=func.now())
    action_number: Mapped[int] = mapped_column(BigInteger)
    """The same in all the rows of one command or click."""
    part: Mapped[str | None]
    """What it covers, if not both prices and transfers. Two stores narrow that to a parcel."""
    from_store_id: Mapped[str | None]
    to_store_id: Mapped[str | None]
    in_bulk: Mapped[bool] = mapped_column(server_default="false")
    """An approval of whatever was undecided, so not of an overridden price."""
    carried: Mapped[bool] = mapped_column(server_default="false")
    """A copy, made when the week was run again."""
    undoes: Mapped[int | None] = mapped_column(BigInteger)
    undone_in: Mapped[int | None] = mapped_column(BigInteger)
    """The first run in which it no longer counts."""
    lapsed_in: Mapped[int | None] = mapped_column(BigInteger)
    """The run that changed what this approved."""

"""Reading the scorecard. A group's row has the sums of its figures, and goes by `name`."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, text

_COUNTS = (
    "price_changes",
    "price_changes_made",
    "price_changes_ignored",
    "transfers",
    "transfers_made",
    "transfers_ignored",
)
_SUMS = ", ".join(
    f"sum({name}) AS {name}"
    for name in ("forecast_units", "actual_units", *_COUNTS, "ignored_cost")
)
_REVIEWS = f"""
    SELECT review_date, run_id, unreported, totals.*
    FROM scored_reviews r, LATERAL (
        SELECT {_SUMS} FROM store_scores WHERE review_date = r.review_date) AS totals
    WHERE is_whole AND review_date <= :last AND forecast_units IS NOT NULL
    ORDER BY review_date DESC LIMIT :most
"""
_CATEGORIES = f"""
    SELECT category AS name, {_SUMS} FROM scorecard WHERE review_date = :review
    GROUP BY 1 ORDER BY sum(forecast_units) DESC, 1
"""
_STORES = f"""
    SELECT concat_ws(' ', store_id, name) AS name, {_SUMS}
    FROM store_scores JOIN stores USING (store_id) WHERE review_date = :review
    GROUP BY store_id, name
    ORDER BY sum(ignored_cost) DESC, sum(price_changes_ignored + transfers_ignored) DESC, store_id
"""
_STYLES = """
    SELECT coalesce(style_id, product_id) AS name, min(category) AS category,
           sum(markdown_units) AS sold, sum(markdown_forecast_units) AS forecast,
           sum(markdown_base_units) AS without_the_cut
    FROM scorecard WHERE review_date = :review AND fell_flat
    GROUP BY 1 ORDER BY sum(markdown_forecast_units - markdown_units) DESC, 1
"""
_ERRORS = """
    SELECT category, array_agg(forecast ORDER BY review_date DESC) AS forecast,
           array_agg(actual ORDER BY review_date DESC) AS actual
    FROM (SELECT category, review_date, sum(forecast_units) AS forecast, sum(actual_units) AS actual
          FROM scorecard WHERE review_date BETWEEN :first AND :last GROUP BY 1, 2) AS weeks
    GROUP BY 1 ORDER BY sum(forecast) DESC, 1
"""
_WAITING = """
    SELECT max(as_of) FROM plan_runs WHERE status = 'published' AND as_of > coalesce(
        (SELECT max(review_date) FROM scored_reviews WHERE is_whole), '-infinity')
"""

Rows = Sequence[Row[Any]]


def reviews(connection: Connection, last: date = date.max, most: int | None = None) -> Rows:
    """The chain's totals at each scored review up to `last`, the newest first."""
    return connection.execute(text(_REVIEWS), {"last": last, "most": most}).all()


def waiting_review(connection: Connection) -> date | None:
    """The newest review that has a plan, unless it has been scored."""
    day: date | None = connection.scalar(text(_WAITING))
    return day


def by_category(connection: Connection, review: date) -> Rows:
    return connection.execute(text(_CATEGORIES), {"review": review}).all()


def by_store(connection: Connection, review: date) -> Rows:
    """Those whose ignored advice cost most come first."""
    return connection.execute(text(_STORES), {"review": review}).all()


def flat_markdowns(connection: Connection, review: date) -> Rows:
    """By style, the largest shortfall first."""
    return connection.execute(text(_STYLES), {"review": review}).all()


def category_weeks(connection: Connection, first: date, last: date) -> Rows:
    """Each category's units `forecast` and `actual` at the scored reviews, the newest first."""
    return connection.execute(text(_ERRORS), {"first": first, "last": last}).all()

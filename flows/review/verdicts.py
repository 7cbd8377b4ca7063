"""Approving and rejecting products of the current plan."""

from collections.abc import Sequence
from typing import Literal

from sqlalchemy import Engine

from db.plans import planned_categories
from db.runs import finished_run, sole_run
from flows.review.actions import Signature, record_action, require_planned


def record_verdict(
    engine: Engine,
    action: Literal["approve", "reject"],
    products: Sequence[str],
    categories: Sequence[str],
    signature: Signature,
) -> tuple[int, int]:
    """Judge these products and categories, or with neither all. Gives the run and the count."""
    with sole_run(engine) as connection:
        run = finished_run(connection)
        planned = planned_categories(connection, run.run_id)
        require_planned(run, "product", products, planned)
        require_planned(run, "category", categories, planned.values())
        chosen = [
            product
            for product, category in planned.items()
            if product in products or category in categories or not (products or categories)
        ]
        record_action(connection, run, signature, action, chosen)
    return run.run_id, len(chosen)

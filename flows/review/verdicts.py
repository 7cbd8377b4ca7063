"""Approving and rejecting styles of the current plan."""

from collections.abc import Sequence
from typing import Literal

from sqlalchemy import Engine

from db.plans import planned_products
from db.runs import finished_run, sole_run
from flows.review.actions import Signature, names_of, record_action, require_planned


def record_verdict(
    engine: Engine,
    action: Literal["approve", "reject"],
    products: Sequence[str],
    categories: Sequence[str],
    signature: Signature,
) -> tuple[int, int]:
    """Judge these products and categories, or with neither all. Gives the run and the count.

    A style is named by its own id or by any of its products', and is judged in all its sizes.
    """
    with sole_run(engine) as connection:
        run = finished_run(connection)
        planned = planned_products(connection, run.run_id)
        require_planned(run, "product", products, names_of(planned))
        require_planned(run, "category", categories, (product.category for product in planned))
        named = {
            product.style_id or product.product_id
            for product in planned
            if product.product_id in products
            or product.style_id in products
            or product.category in categories
            or not (products or categories)
        }
        chosen = [p.product_id for p in planned if (p.style_id or p.product_id) in named]
        record_action(connection, run, signature, action, chosen)
    return run.run_id, len(chosen)

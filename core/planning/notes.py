"""Why a product has no plan, or what to bear in mind about the one that it has."""

from collections.abc import Sequence
from datetime import date

from core.demand import Catalogue
from core.planning.build_problem import Outlet, Terms
from core.planning.facts import name_some
from core.planning.left_out import LeftOut
from core.planning.position import Position
from core.planning.style_position import style_notes


def why_unplanned(as_of: date, terms: Terms, position: Position, left_out: LeftOut) -> str | None:
    """None if the product can be planned."""
    if terms.season_end < as_of:
        return "Its season has ended."
    if not len(position.stores):
        return "No store has a stock figure for it."
    if position.supply:
        return None
    return "It has sold out wherever its stock is known." if left_out.share else "It has sold out."


def product_notes(
    catalogue: Catalogue,
    terms: Terms,
    outlets: Sequence[Outlet],
    position: Position,
    left_out: LeftOut,
) -> str | None:
    missing = name_some(store.store_id for store in left_out.stores(outlets))
    flags = position.unconfirmed
    unsure = "" if flags is None else name_some(outlets[s].id for s in position.stores[flags])
    remarks = {
        f"Left out for lack of a stock figure: {missing} ({left_out.share:.0%} of its sales).": (
            missing
        ),
        f"The last sale was below the ticket, and was taken for a discount, in: {unsure}.": unsure,
        "floor_cost_share could not be applied: it has no unit_cost.": (
            terms.rules.floor_cost_share is not None and terms.unit_cost is None
        ),
        "No price on its ladder is allowed, so prices are held.": (
            not terms.rules.ladder(terms.list_price)
        ),
    }
    notes = [remark for remark, applies in remarks.items() if applies]
    return " ".join(notes + style_notes(catalogue, position, outlets)) or None

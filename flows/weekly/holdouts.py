"""The styles that a trial keeps out of a run's plan. They are still fitted."""

from datetime import date

from sqlalchemy import Connection

from core.demand import Catalogue, day_number
from db.trials import held_out

_HOLDOUT = "It is in the holdout of trial"


def holdout_reasons(connection: Connection, catalogue: Catalogue, as_of: date) -> dict[int, str]:
    """By each such style's first product, while its season lasts."""
    trial_of = held_out(connection, as_of)
    return {
        style[0]: f"{_HOLDOUT} {trial.trial_id} until {trial.end_date}. Price it as usual."
        for style in catalogue.styles
        for product in style
        if (trial := trial_of.get(catalogue.product_ids[product]))
        and catalogue.season_end[product] >= day_number(as_of)
    }


def is_holdout(reason: str | None) -> bool:
    return (reason or "").startswith(_HOLDOUT)

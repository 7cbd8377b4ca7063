"""Keeping one product's fault from stopping the rest."""

from pydantic import ValidationError
from sqlalchemy import Connection

from core.errors import SellthroughError
from db.plans import planned_categories, reason_with

_BUG = "a fault in Sellthrough"


def reason_for(step: str, error: Exception) -> str:
    if isinstance(error, SellthroughError):
        said = str(error)
    elif isinstance(error, ValidationError):
        fault = error.errors()[0]
        said = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
    else:
        said = f"{_BUG} ({type(error).__name__}: {error})"
    return f"It could not be {step}: {said.rstrip('.')}."


def refuse_a_broken_run(connection: Connection, run_id: int) -> None:
    """A fault that spares no product is the installation's, and must not replace a good plan."""
    if not planned_categories(connection, run_id) and (
        why := reason_with(connection, run_id, _BUG)
    ):
        raise SellthroughError(f"No product has a plan, so nothing was published. For one: {why}")

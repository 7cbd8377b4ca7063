"""Keeping one product's fault from stopping the rest."""

from pydantic import ValidationError
from sqlalchemy import Connection

from core.errors import SellthroughError
from db.plans import has_a_plan, reason_with
from flows.error_log import record
from flows.errors import summary

_BUG = "a fault in Sellthrough"
_COULD_NOT = "It could not be"


def reason_for(step: str, error: Exception) -> str:
    if isinstance(error, SellthroughError):
        said = str(error)
    elif isinstance(error, ValidationError):
        fault = error.errors()[0]
        said = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
    else:
        log = record(error)
        said = f"{_BUG} ({summary(error)})" + (f", whose details are in {log}" if log else "")
    return f"{_COULD_NOT} {step}: {said.rstrip('.')}."


def is_failure(reason: str | None) -> bool:
    """Whether a product that should have had a plan has none."""
    return (reason or "").startswith(_COULD_NOT)


def is_fault(reason: str | None) -> bool:
    """Whether that is the fault of the fit or the program, and not of the product's rules."""
    return reason is not None and (reason.startswith(f"{_COULD_NOT} fitted") or _BUG in reason)


def refuse_a_broken_run(connection: Connection, run_id: int) -> None:
    """A fault that spares no product is the installation's, and must not replace a good plan."""
    if not has_a_plan(connection, run_id) and (why := reason_with(connection, run_id, _BUG)):
        raise SellthroughError(f"No product has a plan, so nothing was published. For one: {why}")

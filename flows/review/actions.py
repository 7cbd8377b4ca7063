"""What every review action has: a signature, a subject in the plan, and a line in the log."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, insert

from core.errors import SellthroughError
from db.models.plans import ReviewAction
from db.plans import PlannedProduct
from flows.config.section import suggestion


@dataclass(frozen=True)
class Signature:
    """Who acted, and why."""

    actor: str
    reason: str

    def __post_init__(self) -> None:
        if not (self.actor.strip() and self.reason.strip()):
            raise SellthroughError("An action is recorded with who and why. Neither may be blank.")


def record_action(
    connection: Connection,
    run: Row[Any],
    signature: Signature,
    action: str,
    products: Sequence[str],
    **details: Any,
) -> None:
    entry = {"run_id": run.run_id, "first_run_id": run.first_run_id, **vars(signature), **details}
    if products:
        entries = [{**entry, "action": action, "product_id": product} for product in products]
        connection.execute(insert(ReviewAction), entries)


def names_of(planned: Iterable[PlannedProduct]) -> list[str | None]:
    """The ids by which an action may name them: their own, and their styles'."""
    return [name for product in planned for name in (product.product_id, product.style_id)]


def require_planned(
    run: Row[Any], kind: str, names: Sequence[str], planned: Iterable[str | None]
) -> None:
    known = sorted(set(filter(None, planned)))
    for name in names:
        if name not in known:
            advice = f" {suggestion(name, known)}" if known else ""
            raise SellthroughError(f'Run {run.run_id} has no plan for {kind} "{name}".{advice}')

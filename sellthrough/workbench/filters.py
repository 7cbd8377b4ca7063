"""The worklist's search, filters and order, which the address holds."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from pydantic import BaseModel
from sqlalchemy import Connection, Row

from db.worklist import Style, WorkItem, ids_and_names

Matcher = Callable[[Style | Row[Any]], bool]

_SHOWN: dict[str, Callable[[Style], bool]] = {
    "": lambda style: True,
    "flagged": lambda style: style.is_flagged,
    "repriced": lambda style: style.price_changes > 0,
    "moved": lambda style: style.shipments > 0,
}
_ORDERS: dict[str, Callable[[Style], Any]] = {
    "": lambda style: -style.money_at_stake,
    "gain": lambda style: -style.gain,
    "leftover": lambda style: -(style.leftover_units or 0),
    "id": lambda style: style.product_id.casefold(),
}


class Filters(BaseModel):
    q: str = ""
    status: Literal[
        "", "undecided", "approved", "overridden", "rejected", "unchanged", "unplanned"
    ] = ""
    category: str = ""
    department: str = ""
    show: Literal["", "flagged", "repriced", "moved"] = ""
    order: Literal["", "gain", "leftover", "id"] = ""
    page: int = 1

    def query(self) -> dict[str, Any]:
        """Those that are set."""
        return self.model_dump(include=set(Filters.model_fields), exclude_defaults=True)

    def matcher(self, connection: Connection, run: Row[Any]) -> Matcher:
        """Whether a style, planned or not, fits the search, the category and the department."""
        words = self.q.casefold().split()
        sizes = ids_and_names(connection, run) if words else {}

        def matches(style: Style | Row[Any]) -> bool:
            if self.category and not _same(self.category, style.category):
                return False
            if self.department and not _same(self.department, style.department):
                return False
            if not words:
                return True
            known = (style.product_id, style.category, style.department)
            text = " ".join(filter(None, (*known, sizes[style.stored_under]))).casefold()
            return all(word in text for word in words)

        return matches

    def of_any_status(self, items: Sequence[WorkItem], matches: Matcher) -> list[WorkItem]:
        shown, place = _SHOWN[self.show], _ORDERS[self.order]
        found = (item for item in items if matches(item.style) and shown(item.style))
        return sorted(found, key=lambda item: place(item.style))

    def of_the_status(self, items: Sequence[WorkItem]) -> list[WorkItem]:
        return [item for item in items if self.status in ("", item.status)]


def _same(chosen: str, name: str | None) -> bool:
    """A browser sends a name's line ends in its own way."""
    return chosen.splitlines() == (name or "").splitlines()

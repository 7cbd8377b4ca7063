"""A long list, a page at a time. The macro `pager` shows the links."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection, Select, func, select

PAGE_ROWS = 50


@dataclass(frozen=True)
class Paged:
    rows: Sequence[Any]
    number: int
    total: int

    @classmethod
    def of_list(cls, rows: Sequence[Any], number: int) -> "Paged":
        page = cls.empty(number, len(rows))
        return replace(page, rows=rows[page.offset : page.offset + PAGE_ROWS])

    @classmethod
    def of_query(cls, connection: Connection, query: Select[Any], number: int) -> "Paged":
        count = select(func.count()).select_from(query.order_by(None).subquery())
        page = cls.empty(number, connection.execute(count).scalar_one())
        rows = connection.execute(query.offset(page.offset).limit(PAGE_ROWS)).all()
        return replace(page, rows=rows)

    @classmethod
    def empty(cls, number: int, total: int) -> "Paged":
        """The nearest page that exists, since a list may have shrunk since it was linked to."""
        return cls((), max(1, min(number, -(-total // PAGE_ROWS))), total)

    @property
    def offset(self) -> int:
        return (self.number - 1) * PAGE_ROWS

    @property
    def is_last(self) -> bool:
        return self.offset + PAGE_ROWS >= self.total

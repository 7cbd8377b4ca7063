"""From a folder of exported files to rows in Postgres.

A file becomes a `Sheet` of text cells (`files`), then typed `Rows` (`rows`), then a table ready
to store (`catalogue`, `inventory`, `sales`). `load` takes a folder through those steps in one
transaction. Only `flow` imports Prefect.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flows.ingest.flow import ingest

__all__ = ["ingest"]


def __getattr__(name: str) -> Any:
    if name != "ingest":
        raise AttributeError(name)
    from flows.ingest.flow import ingest

    return ingest

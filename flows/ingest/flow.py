"""The ingest flow."""

from pathlib import Path

from prefect import flow

from db.engine import open_database
from flows.config import Config
from flows.ingest.load import load_folder
from flows.ingest.summary import LoadSummary


@flow(name="ingest", persist_result=False)
def ingest(
    folder: str,
    config: Config | None = None,
    only_new: bool = False,
    stock_date: str | None = None,
    allow_removal: bool = False,
    by: str | None = None,
) -> LoadSummary:
    """Validate a folder's files and load them in one transaction.

    With `only_new`, files whose content is loaded already are passed over, and a folder with
    nothing new is no error. `stock_date` dates the stock files that have no dates, as 2025-10-27 or
    2025-10-27 18:00. `allow_removal` lets a load replace much more than it brings. `by` is the
    workbench's user, for the record.
    """
    settings = (config or Config()).input
    return load_folder(
        open_database(),
        Path(folder),
        settings,
        only_new=only_new,
        stock_date=stock_date,
        allow_removal=allow_removal,
        by=by,
    )

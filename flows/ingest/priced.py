"""Reading rows of planned prices, whose sales are to be forecast."""

from pathlib import Path

import pandas as pd

from flows.config.input import InputSettings
from flows.ingest.columns import schemas
from flows.ingest.columns.reading import read_rows
from flows.ingest.columns.rows import Rows
from flows.ingest.layouts import PRICED
from flows.ingest.limits import InputError


def read_priced_rows(path: Path, settings: InputSettings) -> tuple[Rows, pd.DataFrame]:
    """The file, and its data rows in order. A forecast skips no row, so a bad one is an error."""
    rows = read_rows(path, PRICED, settings)
    schemas.validate(rows, schemas.PRICED)
    if len(rows.faulty):
        raise InputError("\n".join(rows.causes(rows.faulty)[:5]))
    return rows, rows.kept()

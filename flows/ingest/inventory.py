"""Stock counts, ready to store."""

from collections.abc import Sequence

import pandas as pd

from db.load import Replacement
from flows.config.input import InputSettings
from flows.ingest import schemas
from flows.ingest.overlaps import merge_files
from flows.ingest.records import (
    Known,
    in_key_order,
    one_per_key,
    to_arrow,
    usable_stock,
    with_known_ids,
)
from flows.ingest.rows import Rows

COLUMNS = ("product_id", "store_id", "date", "on_hand", "price")


def prepare_inventory(files: Sequence[Rows], known: Known, settings: InputSettings) -> Replacement:
    parts = [(rows, _counts(rows, known)) for rows in files]
    if settings.overlapping_files == "sum":
        counts = pd.concat(frame for _, frame in parts).groupby(list(COLUMNS[:3]), as_index=False)
        parts = [(files[0], counts.agg({"on_hand": "sum", "price": "last", "days": "first"}))]
    frame, cover = merge_files(parts, _dates_counted, settings)
    return Replacement("inventory", to_arrow(frame, COLUMNS), to_arrow(cover, list(cover.columns)))


def _counts(rows: Rows, known: Known) -> pd.DataFrame:
    schemas.validate(rows, schemas.inventory(known))
    frame = with_known_ids(one_per_key(rows), known).reindex(columns=COLUMNS)
    zero = frame["price"] < schemas.SMALLEST_PRICE
    rows.count("Zero prices read as blank", zero)
    on_hand = usable_stock(rows, frame["on_hand"])
    return in_key_order(frame.assign(on_hand=on_hand, price=frame["price"].mask(zero), days=1))


def _dates_counted(frame: pd.DataFrame) -> pd.DataFrame:
    """A count speaks for its own day alone."""
    return frame[["store_id", "date", "days"]].drop_duplicates()

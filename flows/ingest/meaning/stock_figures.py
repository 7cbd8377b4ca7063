"""What a stock figure is worth: its place within the store, its time, and whether it is real."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.columns.dates import seconds_into_day
from flows.ingest.columns.rows import Rows
from flows.ingest.formats.sheet import Cells, Floats, Integers
from flows.ingest.meaning.records import whole

_PART = (
    r"(size|colou?r|variant|sku|ean|upc|gtin|barcode|bin|(sub|storage|stock|bin)?location)"
    r"(name|code|id|no)?"
)
_PLACE = r"(place|zone|area|room|floor|shelf|aisle|rack|lot|batch|serial)(name|code|id|no|number)?"
_PLENTY = [10**digits - 1 for digits in range(3, 10)] + [10**digits for digits in range(5, 10)]


def parts(rows: Rows, settings: InputSettings, states: Sequence[Cells] = ()) -> Integers | None:
    """A number for each row that tells a product's sizes, bins or states apart, if any do."""
    titled = rows.titled(_PART + (f"|{_PLACE}" if rows.layout.kind == "inventory" else ""))
    for position in titled:
        rows.readings.setdefault(position, "tells sizes or places apart")
    columns = [*titled.values(), *states]
    if (
        rows.cells("store_id")
        .where(np.isin(rows.cells("store_id").texts, [*settings.places]))
        .any()
    ):
        columns.append(rows.cells("store_id"))
    if not columns:
        return None
    texts = {i: pd.Categorical(c.texts.to_pylist()).take(c.codes) for i, c in enumerate(columns)}
    return pd.util.hash_pandas_object(pd.DataFrame(texts), index=False).to_numpy()


def times_of_day(rows: Rows) -> Floats | None:
    """Each row's seconds since midnight, from its date or a column of times, if any has some."""
    times = rows.titled("(count|transaction|sale|snapshot)?time(ofday)?")
    for position, cells in {
        rows.sheet.header.positions["date"]: rows.cells("date"),
        **times,
    }.items():
        if (seconds := seconds_into_day(cells)).any():
            rows.readings.setdefault(position, "the time of day")
            return np.asarray(np.minimum(seconds, 86399)[cells.codes])
    return None


def with_placeholders_apart(
    rows: Rows, lines: pd.DataFrame, settings: InputSettings
) -> pd.DataFrame:
    """The lines with `on_hand` in whole units, and any placeholder moved to `invalid_stock`."""
    on_hand = lines["on_hand"]
    placeholders = settings.placeholder_stock
    if placeholders is None:
        # 999 is a placeholder among figures of a few dozen, and stock among 940 and 1,020.
        placeholders = [
            figure
            for figure in on_hand[on_hand.isin(_PLENTY)].unique()
            if not (on_hand.between(figure / 2, figure * 2) & (on_hand != figure)).any()
        ]
    if (placeholder := on_hand.isin(placeholders)).any():
        rows.count("Placeholder stock figures, such as 9999, read as unknown", placeholder)
        lines = lines.assign(invalid_stock=on_hand.where(placeholder).clip(-(10**9), 10**9))
        on_hand = on_hand.mask(placeholder)
    if on_hand.notna().any():
        limits.enforce(
            f"{rows.sheet.place(on_hand.index[int(on_hand.argmax())])}: the stock",
            on_hand.max(),
            limits.UNITS,
            "units of a product in a store",
            "Correct the figure.",
        )
    return lines.assign(on_hand=whole(rows, on_hand.clip(lower=-limits.UNITS), "stock figures"))


def with_negatives_apart(rows: Rows, records: pd.DataFrame) -> pd.DataFrame:
    """Book stock below zero shows a receipt that was never booked, not an empty shelf."""
    if "on_hand" not in records or not (negative := records["on_hand"] < 0).any():
        return records
    rows.count("Negative stock figures, read as unknown", negative)
    invalid = records["on_hand"].clip(lower=-limits.UNITS)
    return records.assign(
        invalid_stock=invalid.where(negative, records.get("invalid_stock", np.nan)),
        on_hand=records["on_hand"].mask(negative),
    )

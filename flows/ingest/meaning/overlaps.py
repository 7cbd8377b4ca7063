"""Joining the files of one load so that nothing is counted twice."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from flows.config.input import InputSettings
from flows.ingest.columns.dates import as_date
from flows.ingest.columns.rows import Rows
from flows.ingest.formats.sheet import quoted
from flows.ingest.limits import InputError
from flows.ingest.meaning.cover import overlapping, within
from flows.ingest.meaning.records import in_key_order, keys


def merge_files(
    parts: Sequence[tuple[Rows, pd.DataFrame]],
    covered: Callable[[pd.DataFrame], pd.DataFrame],
    settings: InputSettings,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All the files' records, and the stretches that they cover. Each frame is in key order."""
    merged: list[tuple[Rows, pd.DataFrame]] = []
    covers = []
    for rows, frame in parts:
        if len(frame):
            covers.append(covered(frame))
            merged = [
                (earlier, _yielding(earlier, records, rows, frame, covers[-1], settings))
                for earlier, records in merged
            ]
            merged.append((rows, frame))
    if not merged:
        return parts[0][1], parts[0][1][["store_id", "date", "days"]]
    if len(merged) == 1:
        return merged[0][1], covers[0]
    frames = pd.concat([frame for _, frame in merged], ignore_index=True)
    return in_key_order(frames), pd.concat(covers).drop_duplicates()


def _yielding(
    earlier: Rows,
    old: pd.DataFrame,
    later: Rows,
    new: pd.DataFrame,
    cover: pd.DataFrame,
    settings: InputSettings,
) -> pd.DataFrame:
    """An earlier file's records, less those that a later file holds too."""
    if (
        old.empty
        or old["date"].max() + 7 <= new["date"].min()
        or new["date"].max() + 7 <= old["date"].min()
    ):
        return old
    doubled = overlapping(keys(old), old["days"], keys(new), new["days"])
    if not doubled.any():
        return old
    doubling = overlapping(keys(new), new["days"], keys(old), old["days"])
    if _agree(old[doubled], new[doubling]):
        earlier.count(f"Rows that {later.sheet.file} also holds, counted once", doubled)
        return old[~doubled]
    if settings.overlapping_files != "last":
        first = old[doubled].iloc[0]
        raise InputError(
            f"{earlier.sheet.file} and {later.sheet.file} overlap and disagree. The overlap begins "
            f"with product {quoted(first['product_id'])} in store {quoted(first['store_id'])} on "
            f"{as_date(first['date'])}. Load the correction by itself, or under [input] set "
            f'overlapping_files = "last" to let {later.sheet.file} win, or "sum" if they are '
            "different tills' rows for the same periods."
        )
    replaced = within(old, cover)
    if settings.replace == "listed-products":
        replaced &= old["product_id"].isin(new["product_id"].unique()).to_numpy()
    if later.layout.kind == "inventory" and settings.stock_counts == "partial":
        replaced = doubled
    replaced = replaced | doubled
    earlier.count(f"Rows that {later.sheet.file} replaces", replaced)
    return old[~replaced]


def _agree(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    """Whether both say the same: row for row, or in units where one has days and one weeks."""
    if old["days"].iloc[0] == new["days"].iloc[0]:
        old, new = (frame.assign(returned=frame.get("returned", 0.0)) for frame in (old, new))
        shared = [name for name in old if name in new]
        old, new = (frame[shared].reset_index(drop=True).round(4) for frame in (old, new))
        return old.equals(new)
    weeks, days = (old, new) if old["days"].iloc[0] > 1 else (new, old)
    week = np.searchsorted(keys(weeks), keys(days), "right") - 1
    by_day, by_week = (frame["units"] - frame.get("returned", 0) for frame in (days, weeks))
    return np.array_equal(np.bincount(week, by_day, len(weeks)), by_week)

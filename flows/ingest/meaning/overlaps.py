"""The period that a file speaks for, and joining files so that nothing is counted twice."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from flows.config.input import InputSettings
from flows.ingest.columns.dates import as_date
from flows.ingest.columns.rows import Rows
from flows.ingest.formats.sheet import Integers, Mask, quoted
from flows.ingest.limits import InputError
from flows.ingest.meaning.records import DAY_SPAN, codes, in_key_order, keys

LONGEST_GAP = 28  # days without a row that a file is still taken to speak for


def period_covered(frame: pd.DataFrame) -> pd.DataFrame:
    """The stretches (`store_id`, `date`, `days`) whose stored rows the frame replaces.

    A store's stretch runs from its first row to its last, and at least as far as half of the
    stores' do, since a vanished row may have been its first or last. Other stores' late rows, or
    one mistyped year, must not widen it; hence the half, and the cut at long gaps.
    """
    days = int(frame["days"].iloc[0])
    dates = np.unique(frame["date"].to_numpy())
    starts = dates[np.diff(dates, prepend=-np.inf) > LONGEST_GAP + days]
    stretch = np.searchsorted(starts, frame["date"].to_numpy(), "right")
    spans = frame["date"].groupby([stretch, frame["store_id"]]).agg(["min", "max"])
    usual = spans.groupby(level=0)
    first = np.minimum(spans["min"], usual["min"].transform("quantile", 0.5, "lower"))
    last = np.maximum(spans["max"], usual["max"].transform("quantile", 0.5, "higher"))
    # Whole periods only, as stores' weeks may start on different days.
    first = spans["min"] - (spans["min"] - first) // days * days
    last = spans["max"] + (last - spans["max"]) // days * days
    cover = pd.DataFrame({"date": first, "days": last - first + days})
    return cover.reset_index("store_id").reset_index(drop=True)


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
    doubled = _overlapping(keys(old), old["days"], keys(new), new["days"])
    if not doubled.any():
        return old
    doubling = _overlapping(keys(new), new["days"], keys(old), old["days"])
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
    replaced = _overlapping(_store_keys(old), old["days"], _store_keys(cover), cover["days"])
    if settings.replace == "listed-products":
        replaced &= old["product_id"].isin(new["product_id"].unique()).to_numpy()
    earlier.count(f"Rows that {later.sheet.file} replaces", replaced)
    return old[~replaced]


def _store_keys(frame: pd.DataFrame) -> Integers:
    return codes(frame, "store_id") * DAY_SPAN + frame["date"].to_numpy(np.int64)


def _overlapping(
    starts: Integers, days: "pd.Series[int]", other_starts: Integers, other_days: "pd.Series[int]"
) -> Mask:
    """Which stretches share a day with one of the others, which share none among themselves."""
    other_ends = np.sort(other_starts + other_days.to_numpy(np.int64))
    begun = np.searchsorted(np.sort(other_starts), starts + days.to_numpy(np.int64), "left")
    return begun > np.searchsorted(other_ends, starts, "right")


def _agree(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    """Whether both say the same: row for row, or in units where one has days and one weeks."""
    if old["days"].iloc[0] == new["days"].iloc[0]:
        shared = [name for name in old if name in new]
        old, new = (frame[shared].reset_index(drop=True).round(4) for frame in (old, new))
        return old.equals(new)
    weeks, days = (old, new) if old["days"].iloc[0] > 1 else (new, old)
    week = np.searchsorted(keys(weeks), keys(days), "right") - 1
    return np.array_equal(np.bincount(week, days["units"], len(weeks)), weeks["units"])

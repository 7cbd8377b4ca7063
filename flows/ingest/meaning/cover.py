"""Which stores and periods a file restates in full, and which of its rows are only strays.

A missing row means "none" only where the file speaks for the whole store and period. A back-dated
return, or one late line, must not be taken to say that nothing else was sold that day.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flows.ingest.formats.sheet import Integers, Mask
from flows.ingest.meaning.records import DAY_SPAN, codes


@dataclass(frozen=True)
class CoverRule:
    """Chosen by judgement, to err towards keeping stored rows. None was fitted to data."""

    full_share: float = 0.5  # of the usual rows of a period, above which one is complete
    late_share: float = 0.75  # the same, for a store's period that the other stores lack
    few_rows: int = 3  # a store with no more in a period can have a period with none
    longest_gap_days: int = 3  # without a row, inside a store's run of days

    def __post_init__(self) -> None:
        if not 0 < self.full_share <= self.late_share <= 1:
            raise ValueError("Shares must be above 0 and at most 1, the late one the larger.")
        if min(self.few_rows, self.longest_gap_days) < 0:
            raise ValueError("Counts cannot be negative.")


RULE = CoverRule()


def periods_restated(records: pd.DataFrame, *, runs: bool = True) -> pd.DataFrame:
    """The stretches (`store_id`, `date`, `days`) whose stored rows the records replace.

    A store's period is restated if it has about as many rows as the store's others in the file.
    With `runs`, as for sales, so are the thinner periods between such ones.
    """
    if len(records) < 2:
        return _stretches(records, np.empty(0, np.int64), 1)
    days = int(records["days"].iloc[0])
    cells = pd.Series(store_keys(records)).value_counts().sort_index()
    key, rows = cells.index.to_numpy(), cells.to_numpy()
    store, date = np.divmod(key, DAY_SPAN)
    by_date = np.bincount(date, rows)
    busy_dates = by_date > RULE.full_share * _usual(by_date[by_date > 0])
    usual = cells.groupby(store).transform(lambda counts: _usual(counts.to_numpy())).to_numpy()
    chain = np.sort(rows)[len(rows) // 2]
    total = np.bincount(store, rows)[store]

    full = rows > RULE.full_share * usual
    full &= busy_dates[date] | (rows >= max(2, RULE.late_share * chain))
    full &= (total > RULE.few_rows) | (rows > RULE.full_share * chain)
    if not runs:
        return _stretches(records, key[full], days, join=False)

    step = np.diff(key, prepend=-DAY_SPAN)
    run = np.cumsum(step > days + max(RULE.longest_gap_days, days))
    full &= (rows > 1) | (np.bincount(run)[run] > 1)  # a row all by itself is a correction
    if len(few := store[total <= RULE.few_rows]):  # so are a few, each of another product
        own = records.loc[np.isin(codes(records, "store_id"), few)]
        products = own["product_id"].groupby(codes(own, "store_id")).nunique()
        full &= (rows > 1) | (products.reindex(store).to_numpy() != total)
    after = pd.Series(full).groupby(run).cummax().to_numpy()
    before = pd.Series(full[::-1]).groupby(run[::-1]).cummax().to_numpy()[::-1]
    restated = full | (after & ((rows >= RULE.full_share * usual) | (before & busy_dates[date])))
    found = [key[restated]]
    # A small store may have sold nothing on a day for which the other stores have rows.
    joined = restated & np.roll(restated, 1) & (run == np.roll(run, 1)) & (usual <= RULE.few_rows)
    for back in range(days, max(RULE.longest_gap_days, days) + 1, days):
        silent = key[joined & (step > back) & (np.arange(len(key)) > 0)] - back
        found.append(silent[busy_dates[silent % DAY_SPAN]])
    return _stretches(records, np.unique(np.concatenate(found)), days)


def days_listed(records: pd.DataFrame) -> pd.DataFrame:
    """Every store and day that has a row."""
    return _stretches(records, np.unique(store_keys(records)), 1, join=False)


def are_apart(covers: Sequence[pd.DataFrame]) -> bool:
    """Whether no two of the covers share a store's day."""
    stretches = pd.concat(covers)
    starts = np.concatenate([store_keys(cover) for cover in covers])
    ends = np.sort(starts + stretches["days"].to_numpy(np.int64))
    return bool((np.sort(starts)[1:] >= ends[:-1]).all())


def within(records: pd.DataFrame, cover: pd.DataFrame) -> Mask:
    return overlapping(store_keys(records), records["days"], store_keys(cover), cover["days"])


def store_keys(frame: pd.DataFrame) -> Integers:
    return codes(frame, "store_id") * DAY_SPAN + frame["date"].to_numpy(np.int64)


def overlapping(
    starts: Integers, days: "pd.Series[int]", other_starts: Integers, other_days: "pd.Series[int]"
) -> Mask:
    """Which stretches share a day with one of the others."""
    other_ends = np.sort(other_starts + other_days.to_numpy(np.int64))
    begun = np.searchsorted(np.sort(other_starts), starts + days.to_numpy(np.int64), "left")
    return begun > np.searchsorted(other_ends, starts, "right")


def _usual(counts: np.ndarray) -> float:
    """The size of the period that the middle row is in, which many small strays cannot move."""
    counts = np.sort(counts)
    return float(counts[np.searchsorted(np.cumsum(counts), counts.sum() / 2, "right")])


def _stretches(
    records: pd.DataFrame, keys: Integers, days: int, *, join: bool = True
) -> pd.DataFrame:
    """Periods of `days` days at the sorted store keys, those end to end joined into one."""
    opens = (np.diff(keys, prepend=-DAY_SPAN) != days) | (not join)
    store, date = np.divmod(keys[opens], DAY_SPAN)
    return pd.DataFrame(
        {
            "store_id": pd.Categorical.from_codes(store, records["store_id"].cat.categories),
            "date": date,
            "days": np.diff(np.flatnonzero(opens), append=len(keys)) * days,
        }
    )

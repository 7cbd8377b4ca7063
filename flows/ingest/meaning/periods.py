"""Whether a sales file's rows are days or weeks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from db.load import LatestSale
from flows.config.input import InputSettings
from flows.ingest.columns.dates import as_date, day_number
from flows.ingest.columns.rows import Rows
from flows.ingest.layouts import is_last_day, squeezed
from flows.ingest.limits import InputError
from flows.ingest.meaning.records import codes, keys
from flows.ingest.meaning.stock_figures import times_of_day

DAY, WEEK = 1, 7

_STRAY_SHARE = 0.05
_STORED_WEEKDAY_SHARE = 0.8  # no daily file has so many of its lines on one weekday
_SETTING = 'Say which under [input]: period = "day" or "week".'


@dataclass(frozen=True)
class Grain:
    days: int
    reason: str


def settle_periods(
    files: Sequence[tuple[Rows, pd.DataFrame]], latest: LatestSale | None, settings: InputSettings
) -> list[pd.DataFrame]:
    """Each file's lines with `days`, and with `date` the first day of the period."""
    grains = [_own_grain(rows, lines, latest, settings) for rows, lines in files]
    # A folder of one file a day, or one a week, shows its grain only as a whole.
    unsettled = [
        _selling(lines) for (_, lines), grain in zip(files, grains, strict=True) if grain is None
    ]
    together = _spacing(pd.concat(unsettled)) if len(unsettled) > 1 else None
    neighbours = {grain.days for grain in grains if grain}
    if together is None and len(neighbours) == 1:
        together = Grain(neighbours.pop(), "like the other files")
    return [
        _dated(
            rows, lines, grain or together or _lone_date(rows, _selling(lines), latest), settings
        )
        for (rows, lines), grain in zip(files, grains, strict=True)
    ]


def _title(rows: Rows) -> str:
    return squeezed(rows.sheet.header.title("date"))


def _own_grain(
    rows: Rows, lines: pd.DataFrame, latest: LatestSale | None, settings: InputSettings
) -> Grain | None:
    if rows.sheet.preset:
        return Grain(DAY, "since rows are orders' lines")
    if rows.week_labels:
        return Grain(WEEK, "as labelled")
    if settings.period:
        return Grain(DAY if settings.period == "day" else WEEK, "as the settings say")
    if lines.empty:
        return None
    _refuse_other_periods(rows, np.unique(lines["date"].to_numpy(np.int64), return_counts=True))
    title = _title(rows)
    if re.search(r"week|^wk|^w[ec](date)?$", title):
        return Grain(WEEK, "as the header says")
    if (seconds := times_of_day(rows)) is not None:
        moments = lines["date"] * 86400 + seconds[lines.index]
        if moments.nunique() > lines["date"].nunique():
            return Grain(DAY, "since rows have times of day")
    if _is_incidental(lines).all() and latest and _share_on_stored_weekday(lines, latest) < 1:
        return Grain(DAY, "since it holds only returns or stock movements")
    if latest or _selling(lines)["date"].nunique() >= 3:
        lines = _selling(lines)
    spacing = _spacing(lines)
    if spacing and latest and _share_on_stored_weekday(lines, latest) >= _STORED_WEEKDAY_SHARE:
        return Grain(WEEK, "like the stored sales")
    if spacing is None and (title == "day" or settings.week_label):
        return Grain(DAY, "as the header says") if title == "day" else Grain(WEEK, "as labelled")
    if spacing and spacing.days == WEEK and latest and latest.days == DAY:
        _refuse_a_few_days(rows, lines, latest)
    return spacing


def _is_incidental(lines: pd.DataFrame) -> "pd.Series[bool]":
    """Returns and transfers often keep their own dates, even in a file of weekly totals."""
    return (lines["units"] < 0) | lines.get("movement", False)


def _selling(lines: pd.DataFrame) -> pd.DataFrame:
    incidental = _is_incidental(lines)
    return lines[~incidental] if incidental.any() and not incidental.all() else lines


def _share_on_stored_weekday(lines: pd.DataFrame, latest: LatestSale) -> float:
    """The share of lines that could carry on from the stored weeks. 0 if days are stored."""
    aligned = (lines["date"] - day_number(latest.date)) % WEEK == 0
    return float(aligned.mean()) if latest.days == WEEK else 0.0


def _refuse_a_few_days(rows: Rows, lines: pd.DataFrame, latest: LatestSale) -> None:
    """Three Mondays of a daily feed, read as weeks, would replace the days between them."""
    if lines["date"].nunique() <= 3 and lines["units"].mean() < 2 * latest.units:
        raise InputError(
            f"{rows.sheet.file} has a few dates whole weeks apart, but its units are like those "
            f"of the stored daily sales. Its rows could be days or weeks. {_SETTING}"
        )


def _days_off_weekday(lines: pd.DataFrame) -> np.ndarray:
    """How many days after its store's commonest weekday each line is."""
    stores, weekdays = codes(lines, "store_id"), lines["date"].to_numpy(np.int64) % WEEK
    votes = np.where(_is_incidental(lines), 1e-9, 1.0)
    tally = np.bincount(stores * WEEK + weekdays, votes, (stores.max() + 1) * WEEK).reshape(
        -1, WEEK
    )
    # A store with nothing but a return goes by the others.
    tally[tally.sum(axis=1) < 1] = tally.sum(axis=0)
    return np.asarray((weekdays - tally.argmax(axis=1)[stores]) % WEEK)


def _spacing(lines: pd.DataFrame) -> Grain | None:
    """What the dates show, if there is more than one."""
    dates = np.flatnonzero(np.bincount(lines["date"].to_numpy(np.int64)))
    if len(dates) < 2:
        return None
    weekly = Grain(WEEK, "since the dates are whole weeks apart")
    if not (np.diff(dates) % WEEK).any():
        return weekly
    # A few mistyped dates, or stores whose weeks start on different days, leave a file weekly.
    # A sparse daily file can look the same by chance, but not over several weeks of each store.
    stray = _days_off_weekday(lines) > 0
    weeks = lines["date"][~stray].groupby(lines["store_id"][~stray]).nunique()
    if stray.mean() <= _STRAY_SHARE and (weeks - 1).sum() >= 3 and weeks.median() >= 2:
        return weekly
    return Grain(DAY, "since the dates are not whole weeks apart")


def _refuse_other_periods(rows: Rows, tally: tuple[np.ndarray, np.ndarray]) -> None:
    dates, counts = tally
    gaps = np.diff(dates)
    month_edge = all(1 in (as_date(day).day, as_date(day + 1).day) for day in dates)
    if len(dates) > 2 and month_edge and gaps.min() >= 28:
        raise InputError(
            f"{rows.sheet.file} looks monthly, and a sales row must cover a day or a week. "
            f"Export it by week or by day. If it is one of those already: {_SETTING}"
        )
    # Weeks followed by days: read as either, one part would be wrong sevenfold.
    busy = counts >= max(np.median(counts) / 2, 1)
    busy_gaps = np.diff(dates[busy])

    def first_run(gap: int, length: int) -> int | None:
        at = (busy_gaps == gap).tobytes().find(b"\x01" * length)
        return int(dates[busy][at]) if at >= 0 else None

    weeks, days = first_run(WEEK, 3), first_run(DAY, 2)
    if weeks is not None and days is not None:
        between = (dates > weeks) & (dates < weeks + 3 * WEEK) & ((dates - weeks) % WEEK != 0)
        if not between.any():
            raise InputError(
                f"{rows.sheet.file} seems to mix weekly rows (from {as_date(weeks)}) with daily "
                f"rows (from {as_date(days)}). Put each in a file of its own. If they are all "
                f"alike: {_SETTING}"
            )


def _lone_date(rows: Rows, lines: pd.DataFrame, latest: LatestSale | None) -> Grain:
    """One date shows nothing, so the file is taken to carry on from what is stored."""
    if lines.empty:
        return Grain(WEEK, "")
    date = int(lines["date"].iloc[0])
    if latest is None:
        if len(np.unique(keys(lines))) < len(lines):
            return Grain(DAY, "since it has one date and several lines to a product")
        # The safer guess: if it is wrong, the next day's file does not fit and is refused.
        rows.remarks.append(
            "It has one date and no sales are stored, so each row is assumed to be a week. "
            'If it is a day, load it again with period = "day" under [input].'
        )
        return Grain(WEEK, "by assumption")
    if latest.days == WEEK and (as_date(date) - latest.date).days % WEEK:
        raise InputError(
            f"{rows.sheet.file} has the one date {as_date(date)}, a {as_date(date):%A}, and the "
            f"stored sales are weeks that start on a {latest.date:%A}. Its rows could be days or "
            f'weeks. {_SETTING} For weeks labelled by their last day: week_label = "last-day".'
        )
    _question_size(rows, lines, latest)
    return Grain(latest.days, "like the stored sales")


def _question_size(rows: Rows, lines: pd.DataFrame, latest: LatestSale) -> None:
    """Speak up if rows taken for days sell like weeks, or the reverse."""
    pairs = len(np.unique(keys(lines)))
    units = lines["units"].sum() / pairs
    larger, smaller = (units, latest.units) if latest.days == DAY else (latest.units, units)
    if not 4.5 * smaller < larger < 10 * smaller:
        return
    stored, other = ("day", "week") if latest.days == DAY else ("week", "day")
    doubt = f"has one date and the stored rows are {stored}s, but its units are like a {other}'s."
    # A new period may be a holiday; a correction that large, of many rows, is hardly one.
    if pairs >= 20 and as_date(lines["date"].iloc[0]) <= latest.date:
        raise InputError(f"{rows.sheet.file} {doubt} {_SETTING}")
    rows.remarks.append(f'It {doubt} If it is one, load it again with period = "{other}".')


def _may_end_weeks(rows: Rows, lines: pd.DataFrame) -> bool:
    """Retail weeks mostly end on a Saturday or a Sunday."""
    said = re.search("start|begin|commenc|^wc", _title(rows))
    return not said and as_date(lines["date"].max()).isoweekday() >= 6


def _dated(rows: Rows, lines: pd.DataFrame, grain: Grain, settings: InputSettings) -> pd.DataFrame:
    if lines.empty:
        return lines.assign(days=np.int8(grain.days))
    reading = f"; a row is a {'day' if grain.days == DAY else 'week'}, {grain.reason}"
    if grain.days == WEEK:
        label = "first-day" if rows.week_labels else settings.week_label
        ending = label == "last-day" or (label is None and is_last_day(_title(rows)))
        if (off := _days_off_weekday(lines)).any():
            incidental = _is_incidental(lines).to_numpy()
            lines = lines.assign(
                date=lines["date"] + incidental * (-off % WEEK if ending else -off)
            )
            stray, why = (off > 0) & ~incidental, "The store's other weeks fall on another weekday."
            rows.reject(lines.index[stray], why, "date")
            lines = lines[~stray]
        if ending:
            lines = lines.assign(date=lines["date"] - (WEEK - 1))
            reading += ", labelled by its last day"
        elif label is None and _may_end_weeks(rows, lines):
            rows.remarks.append(
                f"Each date is taken as its week's first day, a {as_date(lines['date'].max()):%A}. "
                'If it is the last, load it again with week_label = "last-day" under [input].'
            )
        rows.week_starts_on = as_date(lines["date"].max()).isoweekday()
    rows.period = "daily" if grain.days == DAY else "weekly"
    rows.readings[rows.sheet.header.positions["date"]] += reading
    return lines.assign(days=np.int8(grain.days))

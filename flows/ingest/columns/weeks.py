"""Dates written as weeks: by the fiscal calendar if there is one, and by ISO's only if not."""

import math
import re

import numpy as np
import pandas as pd

from flows.config.fiscal import FiscalCalendar
from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.columns.dates import Dates, day_number
from flows.ingest.columns.rows import Rows
from flows.ingest.formats.sheet import Cells, quoted
from flows.ingest.layouts import squeezed
from flows.ingest.limits import InputError

_FISCAL = "fiscal|fisc|retail|trading|financial|fin|accounting|merch|fy|fw|454|445|544"
_YEAR = r"(?:(?:fy|f) ?(?P<short>\d\d)|(?:fy|f)? ?(?P<year>\d{4}))"
_WEEK = r"(?:f?w|wk|week) ?(?P<week>\d\d?)"
_LABELS = (
    rf"{_YEAR}[-/_ ]*(?:(?:p|m|period) ?(?P<period>\d\d?)[-/_ ]*)?{_WEEK}",
    rf"{_WEEK}[-/_, ]+{_YEAR}",
)
_BARE_LABEL = rf"{_YEAR}(?:[-/_ .]|(?=\d\d$))(?P<week>\d\d?)"  # under another title, a month


def join_week_columns(rows: Rows, settings: InputSettings) -> None:
    """Make one label of a week's number and the columns of its year and period."""
    position = rows.sheet.header.positions.get("date")
    if position is None or settings.fiscal_calendar is None:
        return
    weeks = rows.sheet.columns[position]
    numbered = weeks.matching(r"^(f?w|wk|week)? ?\d\d?$")
    if not numbered.any():
        return
    years = rows.titled(f"({_FISCAL})?(year|yr)|fy")
    if not years:
        raise InputError(
            f'{rows.sheet.file}: "{rows.sheet.header.title("date")}" holds week numbers with no '
            "year. Add a column Fiscal Year, or write them like 2025-W31."
        )
    periods = rows.titled(f"({_FISCAL})?(period|month)(no|number)?")
    parts = {"FY": next(iter(years.values()))}
    for cells in periods.values():
        if cells.matching(r"^[a-z]* ?\d\d?$")[numbered].all():
            parts[" P"] = cells
    labels = pd.Series("", range(len(numbered)))
    for prefix, cells in (parts | {" W": weeks}).items():
        digits = np.array([re.sub(r"\D", "", text) for text in cells.texts.to_pylist()], object)
        labels = labels + prefix + digits[cells.codes]
    joined = Cells.holding(np.where(numbered, labels.to_numpy(object), weeks.by_row()))
    rows.sheet = rows.sheet.with_cells(position, joined)
    rows.readings.update(dict.fromkeys([*years, *periods], "part of the week's label"))


def with_week_labels(rows: Rows, name: str, dates: Dates, settings: InputSettings) -> Dates:
    """The dates, with each label such as 2025-W31 or FY25 P08 W1 as its week's first day."""
    title = squeezed(rows.sheet.header.title(name))
    forms = (*_LABELS, _BARE_LABEL) if re.search("week|wk|^fw", title) else _LABELS
    candidates = dates.cells.texts.to_pylist() if _may_hold_labels(dates.cells) else []
    labels = {
        code: found
        for code, text in enumerate(candidates)
        for form in forms
        if (found := re.fullmatch(form, text.lower())) and not re.fullmatch(r"\d{5}", text)
    }
    if not labels:
        return dates
    rows.week_labels |= name == "date"
    calendar = None if "iso" in title else settings.fiscal_calendar
    if calendar is None:
        _require_iso(rows, name, dates.cells, labels)
        return dates
    days = {order: values.copy() for order, values in dates.days.items()}
    for code, label in labels.items():
        for values in days.values():
            values[code] = _first_day(calendar, label) + (6 if name == "season_end" else 0)
    rows.remarks.append(f"Its weeks are read by the {calendar.pattern} fiscal calendar.")
    return Dates(dates.cells, days)


def _may_hold_labels(cells: Cells) -> bool:
    """A quick test, which spares a column of timestamps the slower one."""
    return bool(cells.matching(r"^f|w(k|eek)? ?\d|^\d{4}[-/_ .]?\d\d?$").any())


def _first_day(calendar: FiscalCalendar, label: re.Match[str]) -> float:
    year = int(label["year"]) if label["year"] else 2000 + int(label["short"])
    period = label.groupdict().get("period")
    if year not in limits.YEARS:
        return math.nan
    start = calendar.week_start(year, int(label["week"]), int(period) if period else None)
    return math.nan if start is None else day_number(start)


def _require_iso(rows: Rows, name: str, cells: Cells, labels: dict[int, re.Match[str]]) -> None:
    """A fiscal week read as ISO's would be about five weeks out."""
    title = rows.sheet.header.title(name)
    if "iso" in squeezed(title):
        return
    fiscal = re.search(_FISCAL, squeezed(title)) or rows.titled(f"({_FISCAL})(year|period|month)")
    for code, label in labels.items():
        if fiscal or label[0].startswith("f") or label.groupdict().get("period"):
            row = int(np.argmax(cells.codes == code))
            raise InputError(
                f"{rows.sheet.place(row)}: {title} is {quoted(cells[row])}, a fiscal week, and "
                "the configuration has no fiscal calendar. Add [input.fiscal_calendar] with "
                'pattern = "4-5-4" and starts = the first day of any one fiscal year.'
            )
    rows.remarks.append(
        f'The weeks under "{title}" are assumed to be ISO weeks. If they are fiscal weeks, set '
        "[input.fiscal_calendar] and load it again."
    )

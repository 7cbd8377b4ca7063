"""Reading one input file: through its preset if it has one, and with what its columns lack."""

import datetime as dt
import re

from flows.config.input import InputSettings
from flows.ingest import presets
from flows.ingest.columns.reading import check_mapping, read_values
from flows.ingest.columns.rows import Rows
from flows.ingest.files import InputFile
from flows.ingest.formats.header import HeaderError
from flows.ingest.formats.opening import open_sheet
from flows.ingest.formats.sheet import Cells, Sheet
from flows.ingest.layouts import LAYOUTS, Layout
from flows.ingest.limits import InputError
from flows.ingest.presets.export import Source

_YEAR_FIRST = re.compile(
    r"(?<!\d)(20\d\d)([-_.]?)(\d\d)\2(\d\d)"
    r"(?:[-_T ]([01]\d|2[0-3])[-_.:h]?([0-5]\d)(?:\d\d)?)?(?!\d)"
)
_YEAR_LAST = re.compile(r"(?<!\d)(\d\d?)[-_.](\d\d?)[-_.](20\d\d)(?!\d)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY, _MONTH = r"(?<!\d)(?P<day>\d\d?)", rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_MONTH_NAMED = (rf"{_DAY}[-_ ]?{_MONTH}[-_ ]?(20\d\d)", rf"{_MONTH}[-_ ]?{_DAY}[-_, ]+(20\d\d)")


def read_file(file: InputFile, settings: InputSettings, stock_date: str | None) -> Rows | None:
    """None for the stock in a catalogue that turns out to hold none."""
    layout = LAYOUTS[file.kind]
    check_mapping(layout, settings)
    counted = date_of_count(file, settings, stock_date) if file.kind == "inventory" else None
    lacking = {"date": counted, "store_id": settings.store if file.kind != "stores" else None}
    given = {name: text for name, text in lacking.items() if text and name in layout.key}
    sheet = _open(file, layout.without_need_of(*given), settings)
    if sheet is None:
        return None
    for name, text in given.items():
        if name not in sheet.header.positions:
            sheet = sheet.with_column(name, name, Cells.repeating(text, len(sheet.row_numbers)))
            sheet.remarks.append(f"It has no column for {name}, which is taken to be {text}.")
    if "date" in sheet.header.lacks(layout):
        raise InputError(
            f"{sheet.file} does not say when its stock was counted. Give the day with "
            "--stock-date, or in the file's name: inventory_2025-10-27.csv."
        )
    return read_values(sheet, layout, settings)


def date_of_count(file: InputFile, settings: InputSettings, stock_date: str | None) -> str | None:
    """The day, and perhaps the time, for a stock file without dates: as given, or in its name."""
    name = file.path.name
    if stock_date:
        return stock_date
    if found := _YEAR_FIRST.search(name):
        year, _, month, day, hour, minute = found.groups()
        date = _date(year, month, day)
        return f"{date} {hour}:{minute}" if date and hour else date
    if found := _YEAR_LAST.search(name):
        a, b, year = found.groups()
        readings = {"day-first": _date(year, b, a), "month-first": _date(year, a, b)}
        if name.startswith("wc-product-export"):
            return readings["day-first"]
        fitting = {date for order, date in readings.items() if settings.date_order in (None, order)}
        fitting.discard(None)
        return fitting.pop() if len(fitting) == 1 else None
    for form in _MONTH_NAMED:
        if found := re.search(form, name.lower()):
            return _date(found[3], str(_MONTHS.index(found["month"]) + 1), found["day"])
    return None


def _date(year: str, month: str, day: str) -> str | None:
    try:
        return dt.date(int(year), int(month), int(day)).isoformat()
    except ValueError:
        return None


def _open(file: InputFile, layout: Layout, settings: InputSettings) -> Sheet | None:
    if file.export:
        written = open_sheet(
            file.path, file.export.layout, settings.model_copy(update={"columns": {}})
        )
        sheet = file.export.rearrange(Source(written, settings), layout)
        if sheet is None and not file.secondary:
            raise InputError(f"{file.path.name} has no column of stock.")
        return sheet
    try:
        sheet = open_sheet(file.path, layout, settings)
    except HeaderError as error:
        if advice := presets.suggestion(file.path.name, error.titles):
            raise InputError(f"{advice}\n\n{error}") from None
        raise
    if advice := presets.suggestion("It", sheet.header.titles):
        sheet.remarks.append(advice)
    return sheet

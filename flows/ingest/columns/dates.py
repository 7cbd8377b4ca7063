"""Reading dates, with the order of day and month decided from the whole file."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from flows.config.input import DateOrder
from flows.ingest import limits
from flows.ingest.formats.sheet import Cells, Floats, Sheet, quoted
from flows.ingest.limits import InputError

_EPOCH = dt.date(1970, 1, 1)
_EXCEL_EPOCH = dt.date(1899, 12, 30)
_CLOCK = r"\d{1,2}(:\d\d(:\d\d([.,]\d+)?)?|\.\d\d\.\d\d(\.\d+)?) *((?i)[ap]\.?m\.?)?"
_ZONE = r"([Zz]|UTC|[A-Z]{2,3}T|[A-Z]\w+/[\w/]+)? *([-+]\d\d(:?\d\d)?)?( UTC)?"
_TIME = rf"([Tt_]|,? +){_CLOCK} *{_ZONE}$|(:\d\d){{3}}$|T\d{{6}}Z?$"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese, Dutch and Nordic
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # juin or juillet
}
_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first", "year-first")


@dataclass(frozen=True)
class Dates:
    """A column's dates as day numbers under each order: NaN where one does not fit."""

    cells: Cells
    days: dict[DateOrder, Floats]


def as_date(day: float) -> dt.date:
    return _EPOCH + dt.timedelta(int(day))


def day_number(date: dt.date) -> int:
    return (date - _EPOCH).days


def read_dates(cells: Cells) -> Dates:
    """A timestamp counts for the date that it shows, whatever its time zone."""
    bare = pc.replace_substring_regex(cells.texts, _TIME, "").dictionary_encode()
    readings = np.array([_readings(text) for text in bare.dictionary.to_pylist()], float)
    by_text = readings.reshape(-1, len(_ORDERS))[bare.indices.to_numpy()]
    return Dates(cells, dict(zip(_ORDERS, by_text.T, strict=True)))


def seconds_into_day(cells: Cells) -> Floats:
    """Each text's time of day, or zero where it shows none."""
    clock = pc.extract_regex(
        pc.utf8_lower(cells.texts),
        r"(?P<h>\d\d?):(?P<m>\d\d):?(?P<s>\d{0,2})[.\d ]*(?P<half>[ap]?)",
    )
    hours, minutes, seconds = (
        pc.utf8_lpad(clock.field(part), 1, "0").cast("float64").to_numpy() for part in "hms"
    )
    half = clock.field("half").to_numpy(zero_copy_only=False)
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    serial = pc.extract_regex(cells.texts, r"^[3-7]\d{4}[.,](?P<part>\d+)$").field("part")
    of_day = pc.binary_join_element_wise("0.", serial, "0", "").cast("float64").to_numpy()
    return np.asarray(hours * 3600 + minutes * 60 + seconds + (of_day * 86400).round())


def decide_order(sheet: Sheet, columns: Sequence[Dates]) -> DateOrder | None:
    """The one order that fits every date, or None where the order makes no difference."""
    if not columns:
        return None
    day_first, month_first, year_first = (
        np.concatenate([column.days[order] for column in columns]) for order in _ORDERS
    )

    def example(chosen: np.ndarray) -> tuple[str, str]:
        for column in columns:
            here, chosen = np.split(chosen, [len(column.cells.texts)])
            if here.any():
                row = int(column.cells.where(here).argmax())
                return sheet.place(row), quoted(column.cells[row])
        raise AssertionError("No date was chosen.")

    only_day = np.isnan(month_first) & ~np.isnan(day_first)
    only_month = np.isnan(day_first) & ~np.isnan(month_first)
    setting = 'Say which under [input]: date_order = "day-first"'
    if only_day.any() and only_month.any():
        (place, text), (other_place, other) = example(only_day), example(only_month)
        raise InputError(
            f"{place}: the date {text} is day-first, but {other} ({other_place}) is month-first. "
            f'{setting} or "month-first". Rows in the other order are then rejected.'
        )
    if not only_day.any() and not only_month.any():
        if not (differing := np.abs(day_first - month_first) > 0).any():
            return None
        place, text = example(differing)
        raise InputError(
            f"{place}: the date {text} can be read day-first or month-first, and so can every "
            f'other in the file. {setting} or "month-first".'
        )
    order: DateOrder = "day-first" if only_day.any() else "month-first"
    chosen = day_first if only_day.any() else month_first
    dated = ~np.isnan(chosen)
    # 24-01-15 and 24-01-22 are valid day-first, but seven years apart instead of seven days.
    if np.ptp(year_first[dated]) * 2 < np.ptp(chosen[dated]):
        place, text = example(np.abs(chosen - year_first) > 0)
        raise InputError(
            f"{place}: the date {text} can be read {order} or year-first. Say which under "
            f'[input]: date_order = "{order}" or "year-first".'
        )
    return order


def refuse_swapped(sheet: Sheet, dates: Dates) -> None:
    """Opening 11/03 and 13/03, a month-first spreadsheet makes the first November, and leaves the
    second as text. The sign is that all the converted dates fit far better turned round.
    """
    day_first, month_first = dates.days["day-first"], dates.days["month-first"]
    left = np.fmax(day_first, month_first)[np.isnan(day_first) != np.isnan(month_first)]
    converted = day_first == month_first
    if not len(left) or not converted.any() or (np.abs(day_first - month_first) > 0).any():
        return
    days = np.unique(day_first[converted])
    turned = [_day(str(d.year), str(d.day), str(d.month)) for d in map(as_date, days)]
    if np.ptp([*turned, *left]) < np.ptp([*days, *left]) - 28:
        row = int(dates.cells.where(day_first == days[np.abs(days - turned).argmax()]).argmax())
        raise InputError(
            f"{sheet.place(row)}: the date {quoted(dates.cells[row])} seems to have had its day "
            "and month swapped by a spreadsheet, which left the dates after the 12th as text. "
            "Load the file as it was exported, or write all its dates in one form."
        )


def _readings(text: str) -> tuple[float, ...]:
    """A text's day number in each of the orders."""
    if len(ends := re.split(r" (?:-|–|to) ", text)) == 2:  # a week, given as its first and last day
        firsts, lasts = map(_readings, ends)
        if 6 in np.subtract(lasts, firsts):
            return tuple(a if b - a == 6 else math.nan for a, b in zip(firsts, lasts, strict=True))
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    text = _WEEKDAY.sub("", text.lower().removeprefix("'"))
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    if (day := _self_evident(text)) is not None:
        return (day,) * len(_ORDERS)
    parts = re.fullmatch(r"(\d\d?) ?[-/. ] ?(\d\d?) ?[-/. ] ?(\d\d|\d{4})\.?", text)
    if not (parts := parts or re.fullmatch(r"(\d\d?)(\d\d)(\d{4})(?<=\d{7})", text)):
        return (math.nan,) * len(_ORDERS)
    a, b, c = parts.groups()
    return _day(c, b, a), _day(c, a, b), _day(a, b, c) if len(a) == 2 else math.nan


def _self_evident(text: str) -> float | None:
    """The day number of a form that has only one reading."""
    if parts := re.fullmatch(r"(\d{4}) ?[-/. 年] ?(\d\d?) ?[-/. 月] ?(\d\d?)[.日]?", text):
        return _day(*parts.groups())
    if parts := re.fullmatch(r"((?:19|20)\d\d)(0\d|1[012])(\d\d)(?:\d{6})?", text):
        return _day(*parts.groups())
    if serial := re.fullmatch(r"([3-7]\d{4})([.,]\d+)?", text):
        return float((_EXCEL_EPOCH - _EPOCH).days + int(serial[1]))
    if week := re.fullmatch(r"(\d{4})-?w(\d\d)", text):
        try:
            return float((dt.date.fromisocalendar(int(week[1]), int(week[2]), 1) - _EPOCH).days)
        except ValueError:
            return math.nan
    for form in (
        r"(?P<day>\d\d?)[-/. ]*(?P<month>[a-z]+)[-/., ]*(?P<year>\d\d|\d{4})",
        r"(?P<month>[a-z]+)[-/. ]*(?P<day>\d\d?)[-/., ]+(?P<year>\d\d|\d{4})",
        r"(?P<year>\d{4})[-/. ]*(?P<month>[a-z]+)[-/. ]*(?P<day>\d\d?)",
    ):
        if parts := re.fullmatch(form, text):
            return _day(parts["year"], str(_MONTHS.get(parts["month"], 0)), parts["day"])
    return None


def _day(year: str, month: str, day: str) -> float:
    full_year = int(year)
    if len(year) == 2:
        full_year += 1900 if 1900 + full_year in limits.YEARS else 2000
    try:
        return float((dt.date(full_year, int(month), int(day)) - _EPOCH).days)
    except ValueError:
        return math.nan

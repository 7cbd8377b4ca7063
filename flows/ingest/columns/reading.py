"""Reading a file's cells as the values that its layout asks for."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.columns.currency import read_currency
from flows.ingest.columns.dates import as_date, decide_order, read_dates, refuse_swapped
from flows.ingest.columns.numbers import Numbers, is_documented_form, read_numbers, shown_mark
from flows.ingest.columns.rows import Rows, other_column
from flows.ingest.columns.weeks import join_week_columns, with_week_labels
from flows.ingest.formats.opening import open_sheet
from flows.ingest.formats.sheet import Cells, Floats, Mask, Sheet, quoted
from flows.ingest.layouts import Layout, snake_case, squeezed
from flows.ingest.limits import InputError

NOT_STOCKED = r"^(not (stocked|carried|ranged|listed))$"
NOT_TRACKED = r"^((inventory )?not tracked|untracked|unlimited|infinite|∞|unknown|parent)$"

_PROMOTION = {"promo", "promo_flag", "promotion_flag", "on_promo", "on_promotion", "is_promo"}
_LABEL = re.compile(
    r"(^|_)(id|no|nr|number|code|name|receipt|transaction|line|till)$|^unnamed|^index"
)
_ORDER = r"(order|receipt|transaction|invoice)(id|no|nr|number|name)?"
_ORDER_STATE = r"(financial|order|payment)status|cancell?ed(at|on)"
_MARK_NAMES = {".": "decimal point", ",": "decimal comma"}


def read_rows(path: Path, layout: Layout, settings: InputSettings) -> Rows:
    """A file's rows in order. Those with a value that cannot be read come back rejected."""
    check_mapping(layout, settings)
    return read_values(open_sheet(path, layout, settings), layout, settings)


def read_values(sheet: Sheet, layout: Layout, settings: InputSettings) -> Rows:
    rows = Rows(_with_orders_filled(sheet, layout), layout)
    for name, title in settings.columns.get(layout.kind, {}).items():
        if squeezed(title) not in map(squeezed, rows.sheet.header.titles):
            rows.remarks.append(f'It has no column "{title}", which the settings give for {name}.')
    _fill_down(rows, settings)
    _read_texts(rows)
    _read_dates(rows, settings)
    file_mark = _read_numbers(rows, settings)
    read_currency(rows)
    for position, name in _other_columns(rows, settings).items():
        if layout.others == "covariates":
            _read_covariate(rows, position, name, file_mark, settings)
        else:
            rows.frame[other_column(name)] = _categorical(rows.sheet.columns[position])
            rows.others.append(name)
            rows.readings.setdefault(position, f"attribute {name}")
    return rows


def check_mapping(layout: Layout, settings: InputSettings) -> None:
    names = [field.name for field in layout.fields]
    names += {
        "products": ["colour"],
        "inventory": ["stock_state", "place", "time", "size", "colour", "in_transit", "due_date"],
        "deliveries": ["size", "colour"],
    }.get(layout.kind, [])
    for name in settings.columns.get(layout.kind, {}):
        if name not in names and (layout.others == "ignored" or name != snake_case(name)):
            raise InputError(
                f'[input.columns.{layout.kind}] has the key "{name}". Each key is one of '
                f'{", ".join(names)}, and its value is your header: {names[0]} = "{name}".'
            )


def _present(rows: Rows, *types: str) -> dict[str, int]:
    positions = rows.sheet.header.positions
    fields = [f.name for f in rows.layout.fields if f.type in types and f.name in positions]
    return {name: positions[name] for name in fields}


def _live(rows: Rows, position: int) -> Cells:
    """A column in which rows already left out are blank, so that they sway no decision."""
    cells, usable = rows.sheet.columns[position], rows.usable
    if usable.all():
        return cells
    used = np.bincount(cells.codes[usable], minlength=len(cells.texts)) > 0
    return Cells(pc.if_else(used, cells.texts, ""), cells.codes, cells.typed)


def _categorical(cells: Cells) -> "pd.Categorical[str]":
    # Trimming, or a number beside the same digits as text, can leave a text in `texts` twice.
    distinct = pc.if_else(pc.equal(cells.texts, ""), None, cells.texts).dictionary_encode()
    codes = distinct.indices.fill_null(-1).to_numpy()[cells.codes]
    return pd.Categorical.from_codes(codes, pd.Index(distinct.dictionary, dtype="str"))


def _with_orders_filled(sheet: Sheet, layout: Layout) -> Sheet:
    """Order exports often give an order's date, store and status on its first line alone."""
    titles = [squeezed(title) for title in sheet.header.titles]
    pattern = _ORDER + ("|name" if "lineitemquantity" in titles else "")
    orders = [i for i, title in enumerate(titles) if re.fullmatch(pattern, title)]
    if layout.kind != "sales" or not orders or not len(sheet.row_numbers):
        return sheet
    numbers = sheet.columns[orders[0]]
    # Receipt numbers recur from till to till, so only neighbouring lines make one order.
    opens = (np.diff(numbers.codes, prepend=-1) != 0) | numbers.blank()
    first = np.flatnonzero(opens)[np.cumsum(opens) - 1]
    date, store, product = (sheet.header.positions[name] for name in layout.key)
    later = ~opens & ~sheet.columns[product].blank()
    states = [i for i, title in enumerate(titles) if re.fullmatch(_ORDER_STATE, title)]
    for position in (date, store, *states):
        cells = sheet.columns[position]
        codes = np.where(later & cells.blank(), cells.codes[first], cells.codes)
        sheet = sheet.with_cells(position, replace(cells, codes=codes))
    return sheet


def _fill_down(rows: Rows, settings: InputSettings) -> None:
    """A pivot table names each group once. A row with no label further right is a subtotal."""
    columns, positions = list(rows.sheet.columns), rows.sheet.header.positions
    labelled = np.zeros(len(rows.frame), bool)
    for name in sorted(rows.layout.key, key=positions.__getitem__, reverse=True):
        cells = columns[positions[name]]
        blank = cells.blank()
        gaps = blank & labelled & rows.usable
        if settings.fill_down:
            named = np.where(~blank & rows.usable, np.arange(len(blank)), -1)
            above = np.maximum.accumulate(named)
            gaps &= above >= 0
            codes = np.where(gaps, cells.codes[above], cells.codes)
            columns[positions[name]] = replace(cells, codes=codes)
            rows.count(f"Blank cells of {name} filled from above", gaps)
        else:
            advice = "It is needed. If it means the one above, set fill_down = true under [input]."
            rows.reject(gaps, advice, name)
        labelled |= ~blank
    rows.sheet = replace(rows.sheet, columns=columns)


def _read_texts(rows: Rows) -> None:
    for name, position in _present(rows, "identifier", "text").items():
        rows.frame[name] = _categorical(rows.cells(name))
        rows.readings[position] = f"{name}, as text"
    for name in _present(rows, "identifier"):
        cells, limit = rows.cells(name), limits.IDENTIFIER_CHARACTERS
        long = cells.where(pc.greater(pc.utf8_length(cells.texts), limit))
        rows.reject(long, f"Expected at most {limit} characters.", name)
        rounded = cells.matching(r"^\d[.,]\d+E\+\d\d$")
        rows.count(f"Cells of {name} that a spreadsheet seems to have rounded (4.1E+12)", rounded)


def _read_dates(rows: Rows, settings: InputSettings) -> None:
    positions = _present(rows, "date")
    join_week_columns(rows, settings)
    columns = {
        name: with_week_labels(rows, name, read_dates(_live(rows, position)), settings)
        for name, position in positions.items()
    }
    order = settings.date_order or decide_order(rows.sheet, list(columns.values()))
    for name, dates in columns.items():
        refuse_swapped(rows.sheet, dates)
        days = dates.days[order or "day-first"]
        advice = f"Expected a date, {order} or like 2025-03-17." if order else "Expected a date."
        if rows.week_labels:
            advice = "Expected a week that the calendar has."
        _store(rows, name, dates.cells, days, advice)
        known = days[~np.isnan(days)]
        span = f", {as_date(known.min())} to {as_date(known.max())}" if len(known) else ""
        matters = not np.array_equal(dates.days["day-first"], dates.days["month-first"], True)
        rows.readings[positions[name]] = f"{name}, as {f'{order} ' if matters else ''}dates{span}"


def _read_numbers(rows: Rows, settings: InputSettings) -> str | None:
    """Read the fields that are numbers, and return the decimal mark that they show."""
    positions = _present(rows, "quantity", "money")
    columns = {name: read_numbers(_live(rows, position)) for name, position in positions.items()}
    rows.currencies.update(mark for column in columns.values() for mark in column.currencies)
    file_mark = shown_mark(columns.values())
    for name, numbers in columns.items():
        money = rows.layout[name].type == "money"
        values, mark = _values(rows, positions[name], numbers, file_mark, settings, money=money)
        advice = f"Expected a number{f' with a {_MARK_NAMES[mark]}' if mark == ',' else ''}."
        if numbers.currencies and not money:
            raise InputError(
                f'{rows.sheet.file}: "{rows.sheet.header.title(name)}" holds money, so it cannot '
                f"be {name}. Name the right column under [input.columns.{rows.layout.kind}]."
            )
        if name == "units":  # the accounting format writes zero as a dash
            values = np.where(numbers.cells.dashes(), 0.0, values)
        if name == "on_hand":
            numbers = replace(numbers, cells=_without_stock_words(numbers.cells))
        _store(rows, name, numbers.cells, values, advice)
        details = [f"{name}, as numbers", *sorted(numbers.currencies)]
        if mark and (numbers.with_point != numbers.with_comma)[numbers.readable].any():
            details.insert(1, _MARK_NAMES[mark])
        rows.readings[positions[name]] = ", ".join(details)
    return file_mark


def _values(
    rows: Rows,
    position: int,
    numbers: Numbers,
    file_mark: str | None,
    settings: InputSettings,
    *,
    money: bool,
) -> tuple[Floats, str | None]:
    """Each text's value. The setting decides the mark, else the column, else its neighbours."""
    mark = settings.decimal or shown_mark([numbers]) or file_mark
    if mark is None and numbers.ambiguous.any():
        if rows.sheet.semicolons or not is_documented_form(numbers, money=money):
            row = int(numbers.cells.where(numbers.ambiguous).argmax())
            code = numbers.cells.codes[row]
            raise InputError(
                f"{rows.sheet.place(row)}: {rows.sheet.header.titles[position]} is "
                f"{quoted(numbers.cells[row])}, which is {numbers.with_point[code]:g} with a "
                f"decimal point and {numbers.with_comma[code]:g} with a decimal comma, and no "
                'other number settles it. Say which under [input]: decimal = "." or ",".'
            )
        mark = "."
    return numbers.under(mark, strictly=settings.decimal is not None), mark


def _without_stock_words(cells: Cells) -> Cells:
    words = pc.match_substring_regex(cells.texts, f"{NOT_STOCKED}|{NOT_TRACKED}", ignore_case=True)
    return replace(cells, texts=pc.if_else(words, "", cells.texts))


def _unreadable(cells: Cells, values: Floats) -> Mask:
    return cells.where(np.isnan(values) & ~cells.no_value())


def _store(rows: Rows, name: str, cells: Cells, values: Floats, advice: str) -> None:
    if rows.layout[name].lenient:
        rows.count(
            f"Cells of {name} that cannot be read, taken as blank", _unreadable(cells, values)
        )
    else:
        rows.reject(_unreadable(cells, values), advice, name)
    rows.frame[name] = values[cells.codes]


def _other_columns(rows: Rows, settings: InputSettings) -> dict[int, str]:
    """The name under which each column that is no field may be kept, by position."""
    header, layout = rows.sheet.header, rows.layout
    if layout.others == "ignored":
        return {}
    # A store's closing date stays an attribute too, since rules may name it as one.
    fields = {field.name for field in layout.fields if not field.lenient}
    lenient = (
        {field.name for field in layout.fields}
        - fields
        - set(settings.columns.get(layout.kind, {}))
    )
    mapped = {position: name for name, position in header.positions.items() if name not in lenient}
    names = {i: mapped.get(i, snake_case(title)) for i, title in enumerate(header.titles)}
    names = {i: name for i, name in names.items() if name and name not in fields}
    if layout.others == "covariates":
        names = {i: name for i, name in names.items() if i in mapped or not _LABEL.search(name)}
        promotions = [i for i, name in names.items() if name in _PROMOTION]
        if promotions and "promotion" not in names.values():
            names[promotions[0]] = "promotion"
    for position, name in names.items():
        if list(names.values()).count(name) > 1:
            raise InputError(
                f'{rows.sheet.file} has two columns called "{header.titles[position]}". '
                "Remove or rename one."
            )
    return names


def _read_covariate(
    rows: Rows, position: int, name: str, file_mark: str | None, settings: InputSettings
) -> None:
    """Keep a column of numbers. One that is mostly words is no covariate, and is ignored."""
    numbers = read_numbers(cells := _live(rows, position), covariate=True)
    counts = cells.counts()
    if counts[numbers.readable].sum() <= counts[~numbers.readable & ~cells.no_value()].sum():
        return
    values, _ = _values(rows, position, numbers, file_mark, settings, money=True)
    rows.count(f"Cells of {name} that are no number, read as blank", _unreadable(cells, values))
    rows.frame[other_column(name)] = values[cells.codes]
    rows.others.append(name)
    rows.readings[position] = f"covariate {name}"

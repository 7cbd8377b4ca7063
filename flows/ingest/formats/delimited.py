"""Reading CSV and its relatives, packed with gzip or not."""

import csv
import gzip
import io
import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.formats.encodings import to_utf8
from flows.ingest.formats.header import Header, find_header, require_fields
from flows.ingest.formats.sheet import CODED_TEXT, Cells, Sheet
from flows.ingest.layouts import Layout
from flows.ingest.limits import InputError

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_SAMPLE_BYTES = 2 * limits.LINE_BYTES


def read_delimited(path: Path, packed: bool, layout: Layout, settings: InputSettings) -> Sheet:
    file = path.name
    data, encoding, remarks = to_utf8(file, _contents(path, packed), settings.encoding)
    start = data[:_SAMPLE_BYTES].decode(errors="ignore")
    samples = {d: _first_rows(file, start, d) for d in _DELIMITERS if d in start or d == ","}
    headers = {d: find_header(rows, layout, settings) for d, (rows, _) in samples.items()}
    delimiter = max(headers, key=lambda d: headers[d].score)
    header, (sample, ends) = headers[delimiter], samples[delimiter]
    limits.enforce_shape(file, 0, len(header.titles))
    require_fields(file, header, layout, sample, settings)

    titled = len(header.titles)
    header = _as_wide_as_rows(header, sample[header.index + 1 :])
    width = len(header.titles)
    body = pa.py_buffer(data)[len(start[: ends[header.index]].encode()) :]
    first_row = header.index + 2
    table, ragged = _parse(file, body, delimiter, width, first_row)
    numbers = np.arange(first_row, first_row + len(table) + len(ragged), dtype=np.int32)
    faults: dict[int, str] = {}
    if ragged:
        mended, faults, short = _mend(file, ragged, delimiter, header, layout)
        table = pa.concat_tables([table, pa.table(mended, schema=table.schema)])
        numbers = np.concatenate([np.setdiff1d(numbers, list(ragged)), list(ragged)])
        if short:
            remarks.append(f"Rows that end early, their last cells read as blank: {short:,}.")
    columns = [Cells.of(column) for column in table.columns]
    if ragged:
        order = np.argsort(numbers, kind="stable")
        columns, numbers = [cells.take(order) for cells in columns], numbers[order]

    for cells in columns[titled:]:
        overflowing = numbers[~cells.blank()].tolist()
        faults |= dict.fromkeys(overflowing, f"The row has more cells than the header's {titled}.")

    form = f"{encoding} text with {_DELIMITERS[delimiter]}{', gzip' if packed else ''}"
    sheet = Sheet(file, form, header, columns, numbers, faults, remarks, delimiter == ";")
    _refuse_swallowed_rows(sheet, delimiter)
    return sheet


def _contents(path: Path, packed: bool) -> bytes:
    """The file's bytes, once a pass that holds almost none of them has found it within limits."""
    opener = gzip.open if packed else open
    size = lines = cells = since_line_end = 0
    may_be_too_wide = packed or path.stat().st_size > limits.CELLS
    with opener(path, "rb") as stream:
        while block := stream.read(limits.LINE_BYTES // 4):
            size += len(block)
            lines += block.count(b"\n") or block.count(b"\r")
            if may_be_too_wide:
                cells += max(block.count(delimiter.encode()) for delimiter in _DELIMITERS)
                limits.enforce_cells(path.name, cells)
            last_end = max(block.rfind(b"\n"), block.rfind(b"\r"))
            since_line_end = len(block) - last_end - 1 + (since_line_end if last_end < 0 else 0)
            if packed:
                limits.enforce_unpacked(path.name, size, path.stat().st_size, limits.UNPACKED_BYTES)
            limits.enforce_shape(path.name, lines - 1, 1)
            limits.enforce(
                f"{path.name}, line {lines + 1}",
                since_line_end,
                limits.LINE_BYTES,
                "bytes in a line",
                "Check that the file is a table, and shorten any very long cell.",
            )
        stream.seek(0)
        return bytes(stream.read(size))


def _first_rows(file: str, text: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows among which the header may be, and where in the text each ends."""
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    ends = []
    try:
        for row in itertools.islice(reader, limits.ROWS_ABOVE_HEADER + 1):
            rows.append(row[: limits.COLUMNS + 1])
            ends.append(stream.tell())
    except csv.Error:
        # A cell too long for the csv module, which may be the wrong delimiter's doing.
        if not rows:
            limits.enforce_cell(f"{file}, row 1", csv.field_size_limit())
    return rows, ends


def _as_wide_as_rows(header: Header, rows: Sequence[Sequence[str]]) -> Header:
    """Some exports end every row but the header with a delimiter, or the header alone."""
    widths = {len(row) for row in rows if row}
    if len(widths) != 1 or any(header.titles[(width := widths.pop()) :]):
        return header
    return replace(header, titles=[*header.titles, *[""] * width][:width])


def _parse(
    file: str, body: pa.Buffer, delimiter: str, width: int, first_row: int
) -> tuple[pa.Table, dict[int, str]]:
    """The rows as wide as the header, and the text of the others by row number."""
    schema = pa.schema([(str(position), CODED_TEXT) for position in range(width)])
    ragged: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.number + first_row - 1] = row.text
        return "skip" if len(ragged) <= limits.RAGGED_ROWS else "error"

    batches, rows = [], 0
    try:
        if body.size:
            for batch in pyarrow.csv.open_csv(
                body,
                pyarrow.csv.ReadOptions(
                    column_names=schema.names, use_threads=False, block_size=4 * limits.LINE_BYTES
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=delimiter,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                    invalid_row_handler=set_aside,
                ),
                pyarrow.csv.ConvertOptions(column_types=schema, check_utf8=False),
            ):
                batches.append(batch)
                rows += len(batch)
                limits.enforce_shape(file, rows + len(ragged), width)
    except pa.ArrowInvalid:
        what, advice = "rows wider or narrower than the header", "Give each column a title."
        limits.enforce(file, len(ragged), limits.RAGGED_ROWS, what, advice)
        raise _open_quote(f"{file}, at or after row {first_row + rows + len(ragged)}") from None
    limits.enforce_shape(file, rows + len(ragged), width)
    return pa.Table.from_batches(batches, schema), ragged


def _mend(
    file: str, ragged: dict[int, str], delimiter: str, header: Header, layout: Layout
) -> tuple[list[Sequence[str]], dict[int, str], int]:
    """Ragged rows cut or padded into columns, the faults, and how many were harmlessly short."""
    width = len(header.titles)
    essential = [f.name for f in layout.fields if f.needed or f.name in layout.either]
    least = 1 + max(header.positions.get(name, 0) for name in essential)
    rows, faults, short = [], {}, 0
    for number, text in ragged.items():
        try:
            stream = io.StringIO(text, newline="")
            cells = next(csv.reader(stream, delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            limits.enforce_cell(f"{file}, row {number}", len(text))
            raise
        if len(cells) < least or any(cell.strip() for cell in cells[width:]):
            faults[number] = f"The row has {len(cells)} cells, and the header has {width}."
            cells[width - 1 :] = [delimiter.join(cells[width - 1 :])]
        elif any(header.titles[len(cells) :]):
            short += 1
        rows.append((cells + [""] * width)[:width])
    return list(zip(*rows, strict=True)), faults, short


def _refuse_swallowed_rows(sheet: Sheet, delimiter: str) -> None:
    """A quotation mark left open makes one cell of the rows below it, which would lose them."""
    whole_row = rf"[\r\n]([^\r\n{delimiter}]*[{delimiter}]){{{len(sheet.columns) - 1}}}"
    for cells in sheet.columns:
        swallowing = pc.match_substring_regex(cells.texts, whole_row)
        if pc.any(swallowing).as_py():
            raise _open_quote(sheet.place(int(cells.where(swallowing).argmax())))


def _open_quote(place: str) -> InputError:
    return InputError(
        f"{place}: a quotation mark opens a cell that runs on over the rows below. "
        "Close it or remove it."
    )

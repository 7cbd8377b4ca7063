"""A file's rows with their values read, and the record of every row that is not to be loaded."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from flows.ingest.formats.sheet import Cells, Integers, Mask, Sheet, quoted
from flows.ingest.layouts import Layout, squeezed

_USABLE, _SKIPPED = -1, -2
BLANK_OR_RULE = r"^$|^[-=_`]{3,}$"
TOTAL = (
    r"^(.* )?(sub-? ?)?totals?( .*|:)?$|^(sum|summe|summa|gesamt|gesamtergebnis|totaal|totale):?$"
)


@dataclass(frozen=True)
class Cause:
    """Why rows are left out. A `routine` cause is no sign of a bad file."""

    explanation: str
    column: int | None = None
    routine: bool = False


class Rows:
    """`frame` has a row for each of the sheet's, and a column for each field that the file has.

    Dates are day numbers, identifiers are categorical, and a missing value is NaN.
    """

    def __init__(self, sheet: Sheet, layout: Layout) -> None:
        self.sheet = sheet
        self.layout = layout
        self.frame = pd.DataFrame(index=pd.RangeIndex(len(sheet.row_numbers)))
        self.others: list[str] = []  # the frame's covariates or attributes
        self.readings: dict[int, str] = {}  # how each column was read, by position
        self.counts: Counter[str] = Counter()
        self.remarks = list(sheet.remarks)
        self.period = ""  # "daily" or "weekly", in a file of sales
        self.week_starts_on: int | None = None  # the ISO weekday, in a file of weekly sales
        self.week_labels = False  # whether dates were written as weeks, such as 2025-W31
        self.cancelled: Integers = np.empty(0, np.intp)  # the rows rejected as void
        self.currencies: set[str] = set()  # the codes and signs that the file shows
        self.tax_included: bool | None = None  # in the amounts as stored, if the file shows it
        self._causes: list[Cause] = []
        self._fates = np.full(len(self.frame), _USABLE, np.int32)
        self._skip_furniture()
        for fault in set(sheet.faults.values()):
            numbers = [number for number, found in sheet.faults.items() if found == fault]
            self.reject(np.isin(sheet.row_numbers, numbers), fault)

    @property
    def usable(self) -> Mask:
        return np.asarray(self._fates == _USABLE)

    @property
    def read(self) -> int:
        return int((self._fates != _SKIPPED).sum())

    @property
    def rejected(self) -> Integers:
        return np.flatnonzero(self._fates >= 0)

    @property
    def faulty(self) -> Integers:
        """The rejected rows that count towards refusing the file."""
        rejected = self.rejected
        routine = np.array([cause.routine for cause in self._causes], bool)
        return np.asarray(rejected[~routine[self._fates[rejected]]])

    def cells(self, name: str) -> Cells:
        return self.sheet.columns[self.sheet.header.positions[name]]

    def titled(self, pattern: str) -> dict[int, Cells]:
        """By position, the columns that hold no field and whose squeezed title is the pattern."""
        header = self.sheet.header
        names = {position: name for name, position in header.positions.items()}
        fields = {field.name for field in self.layout.fields}
        return {
            position: self.sheet.columns[position]
            for position, title in enumerate(header.titles)
            if names.get(position) not in fields
            and re.fullmatch(pattern, squeezed(names.get(position, title)))
        }

    def kept(self) -> pd.DataFrame:
        usable = self.usable
        return self.frame.copy(deep=False) if usable.all() else self.frame[usable]

    def reject(
        self, rows: Any, explanation: str, field: str | None = None, *, routine: bool = False
    ) -> None:
        """Leave out the rows that a mask or an index picks. A row keeps its first cause."""
        chosen = np.asarray(rows)
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen.astype(np.intp)
        if len(chosen := chosen[self._fates[chosen] == _USABLE]):
            self._fates[chosen] = len(self._causes)
            column = self.sheet.header.positions.get(field) if field else None
            self._causes.append(Cause(explanation, column, routine))

    def pass_over(self, what: str, rows: Mask) -> None:
        """Leave out and count rows that are not data, even if a value in them was unreadable."""
        misplaced = np.isin(self.sheet.row_numbers, list(self.sheet.faults))
        rows = rows & (self._fates != _SKIPPED) & ~misplaced
        self.count(what, rows)
        self._fates[rows] = _SKIPPED

    def count(self, what: str, rows: Any) -> None:
        self.counts += Counter({what: int(np.sum(rows))})

    def reason(self, row: int) -> str:
        cause = self._causes[int(self._fates[row])]
        if cause.column is None:
            return cause.explanation
        text = self.sheet.columns[cause.column][row]
        title = self.sheet.header.titles[cause.column]
        return f"{title} is {quoted(text) if text else 'blank'}. {cause.explanation}"

    def causes(self, rows: Integers) -> list[str]:
        """A line for each cause among the rows, commonest first, showing its first row."""
        _, firsts, counts = np.unique(self._fates[rows], return_index=True, return_counts=True)
        return [
            f"{self.sheet.place(row)}{f' and {count - 1:,} more' if count > 1 else ''}: "
            f"{self.reason(row)}"
            for count, row in sorted(zip(counts, rows[firsts], strict=True), key=lambda c: -c[0])
        ]

    def rejections(self) -> pa.Table:
        """The rejected rows as the `rejected_rows` table holds them."""
        rows, titles = self.rejected, self.sheet.header.titles
        # A preset may make several rows of one in the file.
        rows = rows[np.unique(self.sheet.row_numbers[rows], return_index=True)[1]]
        keys = [t if t and titles.count(t) == 1 else f"{t} #{i + 1}" for i, t in enumerate(titles)]
        columns = [cells.texts.take(cells.codes[rows]).to_pylist() for cells in self.sheet.columns]
        contents = [
            json.dumps(dict(zip(keys, row, strict=True))) for row in zip(*columns, strict=True)
        ]
        return pa.table(
            {
                "row_number": self.sheet.row_numbers[rows],
                "reason": pa.array([self.reason(row) for row in rows], pa.string()),
                "content": pa.array(contents, pa.string()),
            }
        )

    def _skip_furniture(self) -> None:
        """Pass over what a report puts among its data: gaps, rules, headers, totals and notes."""
        columns, header = self.sheet.columns, self.sheet.header
        filled = np.zeros(len(self.frame), np.int16)
        for cells in columns:
            filled += ~cells.matching(BLANK_OR_RULE)
        self._fates[filled == 0] = _SKIPPED

        repeated = self.usable
        for name, position in header.positions.items():
            repeated &= columns[position].matching(f"^{re.escape(header.title(name))}$")
        self._skip("Repeats of the header skipped", repeated)

        keys = [self.cells(name) for name in self.layout.key]
        first = next(columns[i] for i, title in enumerate(header.titles) if title)
        # A store needs nothing but its identifier, so a lone "New York" is no note.
        words = r"\S+ \S+ \S+" if self.layout.kind == "stores" else r"\S+ \S+"
        note = (filled == 1) & first.matching(rf"^#|: |{words}")
        below_the_table = np.logical_and.accumulate((note | ~self.usable)[::-1])[::-1]
        if (filled[~below_the_table] > 1).any():
            self.reject(below_the_table, "A note below the table.", routine=True)
        self._skip("Totals rows skipped", self._totals(keys, first))

        for top in np.flatnonzero(self.usable)[:1]:
            texts = "".join(cells[top] for cells in columns)
            if not any(cells[top] for cells in keys) and not re.search(r"\d", texts):
                self.reject([top], "A second row of headings, which is not read.", routine=True)

    def _totals(self, keys: list[Cells], first: Cells) -> Mask:
        """A store or product may be called Total, so the word alone is never enough."""
        last = np.zeros(len(self.frame), bool)
        last[np.flatnonzero(self.usable)[-1:]] = True
        labels = sum(cells.matching(TOTAL).astype(np.int8) for cells in keys)
        blanks = sum(cells.blank().astype(np.int8) for cells in keys)
        if len(keys) > 1:
            labelled = ((labels > 0) | first.matching(TOTAL)) & (blanks > 0)
            dated = self.cells("date").matching(TOTAL)
            return np.asarray(labelled | dated | (last & (blanks == len(keys))))
        words = sum(cells.matching(r"\pL").astype(np.int8) for cells in self.sheet.columns)
        label = r"^(grand )?totals?:?$"
        alone = (keys[0].matching(label) | (first.matching(label) & (blanks > 0))) & (words == 1)
        for field in self.layout.fields:
            if field.type == "date" and field.name in self.sheet.header.positions:
                alone &= self.cells(field.name).blank()
        return np.asarray(last & alone)

    def _skip(self, what: str, rows: Mask) -> None:
        rows = rows & self.usable
        self.count(what, rows)
        self._fates[rows] = _SKIPPED


def other_column(name: str) -> str:
    """The frame's column for a covariate or attribute, whose name may be that of any other."""
    return f"+{name}"

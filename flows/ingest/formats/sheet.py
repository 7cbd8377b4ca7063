"""A file's cells as text, whatever format they came in."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from flows.ingest.formats.header import Header

Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]

CODED_TEXT = pa.dictionary(pa.int32(), pa.string())
NO_VALUE = ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", r"\n"]


@dataclass(frozen=True)
class Cells:
    """One column: row `i` holds `texts[codes[i]]`.

    Exports repeat themselves, so reading each distinct text once is far less work than reading
    each row. `typed` marks texts that were numbers in the file, so that their decimal mark is
    known to be a point.
    """

    texts: pa.StringArray
    codes: Integers
    typed: Mask

    @classmethod
    def of(cls, column: pa.ChunkedArray) -> Self:
        """From an Arrow column of any plain type."""
        if column.null_count == len(column):
            return cls(pa.array([""]), np.zeros(len(column), np.int32), np.zeros(1, bool))
        if not pa.types.is_dictionary(column.type):
            column = column.dictionary_encode()
        coded = column.unify_dictionaries().combine_chunks()
        values = coded.dictionary
        texts = pa.concat_arrays([_as_text(values), pa.array([""])])
        codes = coded.indices.cast(pa.int32()).fill_null(len(values)).to_numpy()
        typed = pa.types.is_floating(values.type) or pa.types.is_decimal(values.type)
        return cls(texts, codes, np.full(len(texts), typed))

    @classmethod
    def holding(cls, values: Iterable[str] | Floats) -> Self:
        """From a text or a number for each row."""
        if isinstance(values, np.ndarray) and values.dtype.kind == "f":
            return cls.of(pa.chunked_array([values.round(4)]))
        return cls.of(pa.chunked_array([pa.array(list(values), pa.string())]))

    @classmethod
    def repeating(cls, text: str, rows: int) -> Self:
        return cls(pa.array([text]), np.zeros(rows, np.int32), np.zeros(1, bool))

    def __getitem__(self, row: int) -> str:
        return str(self.texts[self.codes[row]])

    def take(self, rows: Mask | Integers) -> "Cells":
        """Those rows, without the texts that only other rows held."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        renumbered = np.cumsum(used, dtype=np.int32) - 1
        return Cells(self.texts.filter(used), renumbered[codes], self.typed[used])

    def by_row(self) -> NDArray[np.object_]:
        return np.asarray(self.texts.to_numpy(zero_copy_only=False)[self.codes])

    def filled_within(self, groups: "Cells") -> "Cells":
        """Blanks take the first text of their group, as an order's lines take its location."""
        blank, first = self.blank(), np.full(len(groups.texts), -1)
        stating = np.flatnonzero(~blank & ~groups.blank())[::-1]
        first[groups.codes[stating]] = self.codes[stating]
        found = first[groups.codes]
        return replace(self, codes=np.where(blank & (found >= 0), found, self.codes))

    def counts(self) -> Integers:
        """How many rows hold each text."""
        return np.bincount(self.codes, minlength=len(self.texts))

    def where(self, chosen: Mask | pa.BooleanArray) -> Mask:
        """The rows that hold one of the chosen texts."""
        return np.asarray(chosen, bool)[self.codes]

    def matching(self, pattern: str) -> Mask:
        return self.where(pc.match_substring_regex(self.texts, pattern, ignore_case=True))

    def blank(self) -> Mask:
        return self.where(pc.equal(self.texts, ""))

    def no_value(self) -> Mask:
        """The texts that stand for a missing number or date."""
        words = pc.is_in(pc.utf8_lower(self.texts), pa.array(NO_VALUE))
        return np.asarray(np.asarray(words) | self.dashes(), bool)

    def dashes(self) -> Mask:
        """The texts that are a dash, perhaps with a currency sign."""
        return np.asarray(pc.match_substring_regex(self.texts, r"^\p{Sc}? *[-–—] *\p{Sc}?$"), bool)


@dataclass(frozen=True)
class Sheet:
    """The rows below a header. `faults` says, by row number, why a row's cells are misplaced."""

    file: str
    format: str
    header: Header
    columns: Sequence[Cells]
    row_numbers: Integers
    faults: dict[int, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    semicolons: bool = False
    preset: str | None = None  # the system whose export was rearranged into this sheet

    def with_column(self, name: str, title: str, cells: Cells) -> "Sheet":
        """With one more column, which holds the field `name`."""
        header = replace(
            self.header,
            titles=[*self.header.titles, title],
            positions={**self.header.positions, name: len(self.columns)},
        )
        return replace(self, header=header, columns=[*self.columns, cells])

    def with_cells(self, position: int, cells: Cells) -> "Sheet":
        return replace(
            self, columns=[*self.columns[:position], cells, *self.columns[position + 1 :]]
        )

    def place(self, row: int) -> str:
        return f"{self.file}, row {self.row_numbers[row]}"


def quoted(text: str) -> str:
    """A user's text, made short and harmless enough to show in a message."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:60])
    return f'"{shown}{"…" if len(text) > 60 else ""}"'


def _as_text(values: pa.Array) -> pa.StringArray:
    if pa.types.is_floating(values.type):
        # Whole floats are often identifiers, which must not turn into 4.006381333931e+12.
        whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 1e18))
        digits = pc.if_else(whole, values, None).cast(pa.int64(), safe=False).cast(pa.string())
        return pc.coalesce(digits, pc.if_else(pc.is_nan(values), "", values.cast(pa.string())))
    texts = values.cast(pa.string()).fill_null("")
    # ="0017" is how exports stop Excel from dropping zeros; a space hides a quote from the parser.
    texts = pc.replace_substring_regex(texts, r'^(?:=| +)"([^"]*)" *$', r"\1")
    return pc.utf8_trim(pc.utf8_trim_whitespace(texts), "\ufeff\u200b")

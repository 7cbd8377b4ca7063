"""What a preset knows of one of its system's exports, and tools for rearranging one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from flows.config.input import FileKind, InputSettings, Preset
from flows.ingest.columns.numbers import read_numbers, shown_mark
from flows.ingest.columns.rows import BLANK_OR_RULE
from flows.ingest.formats.header import Header
from flows.ingest.formats.sheet import Cells, Floats, Integers, Sheet
from flows.ingest.layouts import Field, Layout, squeezed
from flows.ingest.meaning.identifiers import UNNAMED_STORE

Column = tuple[str, Cells]  # a title and its cells

# No export has these, so a user may have added them.
_OWN_COLUMNS = {
    "products": ("salvage_value", "season_start", "season_end"),
    "inventory": ("date", "due_date"),
}


@dataclass(frozen=True)
class Source:
    """An export as it was written."""

    sheet: Sheet
    settings: InputSettings

    def __len__(self) -> int:
        return len(self.sheet.row_numbers)

    def columns(self) -> Iterator[Column]:
        return zip(self.sheet.header.titles, self.sheet.columns, strict=True)

    def find(self, *titles: str) -> Column | None:
        """The first of those columns that the file has."""
        for wanted in map(squeezed, titles):
            for column in self.columns():
                if squeezed(column[0]) == wanted:
                    return column
        return None

    def column(self, *titles: str) -> Column:
        """The same, or a blank column."""
        return self.find(*titles) or (titles[0], Cells.repeating("", len(self)))

    def cells(self, *titles: str) -> Cells:
        return self.column(*titles)[1]

    def numbers(self, *titles: str) -> Floats:
        """NaN where a cell is blank or unreadable."""
        numbers = read_numbers(cells := self.cells(*titles))
        mark = self.settings.decimal or shown_mark([numbers])
        return numbers.under(mark, strictly=False)[cells.codes]

    @property
    def default_store(self) -> str:
        return self.settings.store or UNNAMED_STORE

    def store(self, locations: Column) -> Column:
        """The locations, with the default store where there is none."""
        title, cells = locations
        return title, Cells.holding(np.where(cells.blank(), self.default_store, cells.by_row()))

    def product(self, titles: Sequence[str], names: np.ndarray) -> dict[str, Column]:
        """The SKU, or the name where there is none, and the column `by_name` that marks those."""
        title, skus = self.column(*titles)
        return {
            "product_id": (title, Cells.holding(np.where(skus.blank(), names, skus.by_row()))),
            "by_name": ("Name, where no SKU", Cells.holding(np.where(skus.blank(), names, ""))),
        }


@dataclass(frozen=True)
class Rearranged:
    """An export's columns by field. `rows` is each row's source row, if they differ."""

    columns: Mapping[str, Column | None]
    rows: Integers | None = None
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Export:
    """It is recognised by having every title of its `signature`, where a|b allows either.

    The first of its `readers` gives its kind. A catalogue may hold stock too.
    """

    preset: Preset
    description: str
    signature: tuple[str, ...]
    readers: Mapping[FileKind, Callable[[Source], Rearranged | None]]

    def fits(self, titles: Sequence[str]) -> bool:
        present = set(map(squeezed, titles))
        return all(present & set(map(squeezed, wanted.split("|"))) for wanted in self.signature)

    @property
    def kind(self) -> FileKind:
        return next(iter(self.readers))

    @property
    def layout(self) -> Layout:
        """For finding the header of the file as it was written."""
        titles = (" ".join(map(squeezed, wanted.split("|"))) for wanted in self.signature)
        fields = (Field(f"column {n}", "text", True, usual) for n, usual in enumerate(titles))
        return Layout(self.kind, tuple(fields))

    def rearrange(self, source: Source, layout: Layout) -> Sheet | None:
        """The sheet that a plain file of that kind would be. Columns in the settings prevail."""
        source = replace(source, sheet=_data_rows(source.sheet))
        if (found := self.readers[layout.kind](source)) is None:
            return None
        columns = {name: column for name, column in found.columns.items() if column}
        added = [(name, name) for name in _OWN_COLUMNS.get(layout.kind, ())]
        for name, title in [*added, *source.settings.columns.get(layout.kind, {}).items()]:
            if column := source.find(title):
                columns[name] = (
                    column if found.rows is None else (title, column[1].take(found.rows))
                )
        sheet = source.sheet
        header = Header(
            sheet.header.index,
            [title for title, _ in columns.values()],
            {name: position for position, name in enumerate(columns)},
        )
        return replace(
            sheet,
            format=f"{self.description}, {sheet.format}",
            header=header,
            columns=[cells for _, cells in columns.values()],
            row_numbers=sheet.row_numbers if found.rows is None else sheet.row_numbers[found.rows],
            remarks=[*sheet.remarks, *found.remarks],
            preset=self.preset,
        )


def _data_rows(sheet: Sheet) -> Sheet:
    """Without gaps, rules, pictures' rows and a total, which filling in a store would disguise."""
    telling = [sheet.columns[position] for position in sheet.header.positions.values()]
    kept = np.sum([~cells.matching(BLANK_OR_RULE) for cells in telling], axis=0) > 1
    last = np.flatnonzero(kept)[-1:]
    kept[last] = ~sheet.columns[0].matching(r"^(grand )?totals?:?$")[last]
    kept |= np.isin(sheet.row_numbers, list(sheet.faults)) & ~sheet.columns[1].blank()
    columns = [cells.take(kept) for cells in sheet.columns]
    return replace(sheet, columns=columns, row_numbers=sheet.row_numbers[kept])


def with_variant(names: np.ndarray, variants: np.ndarray, *plain: str) -> np.ndarray:
    """Names such as "Coat - M". The `plain` variants are those of a product that has only one."""
    alone = np.isin(variants, ["", *plain]) | (names == "")
    return np.where(alone, names, names + " - " + variants)


def stacked(
    source: Source, product: Mapping[str, Column], places: Mapping[str, Mapping[str, np.ndarray]]
) -> Rearranged:
    """A stock file's rows, from one with columns for each place. `places` gives their texts."""
    rows = np.tile(np.arange(len(source)), len(places))
    columns = {name: (title, cells.take(rows)) for name, (title, cells) in product.items()}
    columns["store_id"] = ("Location", Cells.holding(np.repeat(list(places), len(source))))
    for name in next(iter(places.values())):
        columns[name] = (name, Cells.holding(np.concatenate([p[name] for p in places.values()])))
    return Rearranged(columns, rows)

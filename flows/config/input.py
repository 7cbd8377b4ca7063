"""The `[input]` section: what the files themselves cannot settle."""

from typing import Literal

from pydantic import Field, field_validator

from flows.config.section import Section

FileKind = Literal["stores", "products", "sales", "inventory"]
DateOrder = Literal["day-first", "month-first", "year-first"]


class InputSettings(Section):
    """How to read input files. A clean file in the documented format needs none of these."""

    columns: dict[FileKind, dict[str, str]] = Field(
        default={}, description='By kind of file, the header of a column: units = "Menge".'
    )
    encoding: str | None = Field(
        default=None, description='The code page of files that are not Unicode, such as "cp1250".'
    )
    sheet: str | None = Field(default=None, description="The sheet to read in a workbook.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    date_order: DateOrder | None = Field(
        default=None, description="The order of dates such as 02/01/17."
    )
    period: Literal["day", "week"] | None = Field(
        default=None, description="What one sales row covers."
    )
    week_label: Literal["first-day", "last-day"] | None = Field(
        default=None, description="Which day of its week a weekly row's date is."
    )
    fill_down: bool = Field(
        default=False, description="Whether a blank date, store or product means the one above."
    )
    repeated_rows: Literal["sum", "once"] | None = Field(
        default=None, description="Whether repeated sales or stock rows add up or are copies."
    )
    overlapping_files: Literal["refuse", "last", "sum"] = Field(
        default="refuse",
        description="What to do where two sales or inventory files of one load disagree.",
    )
    replace: Literal["all-products", "listed-products"] = Field(
        default="all-products",
        description="Whose stored rows a file replaces, within its stores and period.",
    )
    max_rejected_share: float = Field(
        default=0.1, ge=0, le=1, description="The share of a file's rows that may be unusable."
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "a".encode(name)
            except LookupError:
                raise ValueError(f'"{name}" is not a known encoding; try "cp1252"') from None
        return name

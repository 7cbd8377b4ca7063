"""The `[input]` section: what the files themselves cannot settle."""

from typing import Literal

from pydantic import Field, field_validator

from flows.config.fiscal import FiscalCalendar
from flows.config.section import Section

FileKind = Literal["stores", "products", "sales", "inventory", "deliveries"]
DateOrder = Literal["day-first", "month-first", "year-first"]
Preset = Literal["shopify", "square", "woocommerce"]
LineType = Literal[
    "sale",
    "refunded",
    "return",
    "discount",
    "stock-in",
    "stock-out",
    "stock-change",
    "on-hand",
    "void",
    "ignore",
]
StockState = Literal["on-hand", "unavailable", "ignore"]


class InputSettings(Section):
    """How to read input files. A clean file in the documented format needs none of these."""

    preset: Preset | None = Field(
        default=None, description="The system whose own exports are to be read unedited."
    )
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
    stock_counts: Literal["full", "partial"] | None = Field(
        default=None, description="Whether a stock count lists everything that its store holds."
    )
    sizes: Literal["apart", "summed"] | None = Field(
        default=None, description="Whether a style's sizes are planned apart or added together."
    )
    line_types: dict[str, LineType] = Field(
        default={}, description='What a word in a sales file means: Layaway = "sale".'
    )
    stock_states: dict[str, StockState] = Field(
        default={}, description='What a word in a stock file means: Display = "on-hand".'
    )
    sales_sign: Literal["positive", "negative"] | None = Field(
        default=None, description="The sign of units sold. A stock ledger's is negative."
    )
    not_products: list[str] = Field(
        default=[], description="Identifiers of fees and the like, whose lines are passed over."
    )
    placeholder_stock: list[int] | None = Field(
        default=None, description="Stock figures that stand for unknown, such as 9999."
    )
    store: str | None = Field(
        default=None, description="The store of files, or of a preset's orders, that name none."
    )
    places: dict[str, str] = Field(
        default={}, description='The store that a place is part of: "North back room" = "North".'
    )
    prices_include_tax: bool | None = Field(
        default=None, description="Whether list prices, and so tickets, include tax."
    )
    add_tax_pct: float | None = Field(
        default=None, gt=0, le=100, description="The tax to add to sales files that state none."
    )
    currency: str | None = Field(
        default=None, pattern="^[A-Z]{3}$", description='The chain\'s currency, such as "EUR".'
    )
    fiscal_calendar: FiscalCalendar | None = Field(
        default=None, description="The calendar of week labels such as 2025-W31."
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

"""The sizes past which input is refused, and the error that refuses it."""

from core.errors import SellthroughError

MIB = 2**20

FILE_BYTES = 1024 * MIB
UNPACKED_BYTES = 1024 * MIB
WORKBOOK_BYTES = 400 * MIB
WORKBOOK_PART_BYTES = 64 * MIB  # of parts other than sheets, which are held in memory whole
PACKING_RATIO = 200  # real exports pack about tenfold
SMALL_BYTES = 32 * MIB  # below this, any ratio is harmless
LINE_BYTES = MIB
ROWS = 20_000_000
SHEET_ROWS = 2**20  # Excel's own
CELLS = 200_000_000
COLUMNS = 500
RAGGED_ROWS = 500_000
ROWS_ABOVE_HEADER = 100
CELL_CHARACTERS = 10_000
IDENTIFIER_CHARACTERS = 200
UNITS = 10_000_000
MONEY = 10**11
SEASON_WEEKS = 260
YEARS = range(1971, 2100)


class InputError(SellthroughError):
    """A file that cannot be loaded as it is."""


def enforce(where: str, amount: float, limit: int, what: str, advice: str) -> None:
    if amount > limit:
        raise InputError(f"{where} is past the limit of {limit:,} {what}. {advice}")


def enforce_shape(file: str, rows: int, columns: int) -> None:
    enforce(file, columns, COLUMNS, "columns", "Export only the columns that are needed.")
    enforce(file, rows, ROWS, "rows", "Load it in parts, each a shorter period.")
    enforce_cells(file, rows * columns)


def enforce_cells(file: str, cells: int) -> None:
    enforce(file, cells, CELLS, "cells", "Export fewer columns, or load it in parts.")


def enforce_unpacked(file: str, unpacked: int, packed: int, limit: int) -> None:
    advice = "Load it in parts, each a shorter period."
    enforce(file, unpacked / MIB, limit // MIB, "MiB unpacked", advice)
    if unpacked > SMALL_BYTES:
        advice = "If it is a real export, load it as plain CSV."
        enforce(file, unpacked / packed, PACKING_RATIO, "times its packed size unpacked", advice)


def enforce_cell(where: str, characters: int) -> None:
    advice = "Shorten the cell, or close the quotation mark that opens it."
    enforce(where, characters, CELL_CHARACTERS, "characters in a cell", advice)

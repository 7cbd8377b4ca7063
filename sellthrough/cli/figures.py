"""Printing the summary by category."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from rich.cells import cell_len, set_cell_size

from sellthrough.cli.options import out

if TYPE_CHECKING:
    from db.categories import SummaryRow

MOST_CATEGORIES = 12
_WIDEST_NAME = 28


def print_figures(groups: Iterable[tuple["SummaryRow", Mapping[str, Sequence[str]]]]) -> None:
    """Each group's lines under its name. No figure is cut short, however narrow the terminal."""
    from flows.report.figures import HEADINGS

    words = [heading.replace("-", "- ").split(" ", 1) for heading in HEADINGS]
    table: list[tuple[list[str], str | None]] = [
        (["", *(word[0] if word[1:] else "" for word in words)], "dim"),
        (["", *(word[-1] for word in words)], "dim"),
    ]
    for row, lines in groups:
        name = " ".join((row.name if row.level != "department" else f"{row.name}, all").split())
        for index, (label, cells) in enumerate(lines.items()):
            if index:
                table.append(([f"  {label}", *cells], "dim"))
            elif label == "Plan":
                table.append(([name, *cells], None if row.level == "category" else "bold"))
            else:
                table += [([name, *[""] * len(cells)], "bold"), ([f"  {label}", *cells], "dim")]
    widths = [max(map(cell_len, column)) for column in zip(*(c for c, _ in table), strict=True)]
    for (name, *cells), style in table:
        amounts = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        first = set_cell_size(name, min(widths[0], _WIDEST_NAME))
        out.print("  ".join([first, *amounts]).rstrip(), style=style)

"""Finding a file's header row, and the column that holds each field."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from flows.config.input import InputSettings
from flows.ingest.layouts import LAST_RESORTS, Layout, squeezed
from flows.ingest.limits import InputError


class HeaderError(InputError):
    """A header that does not fit the file's kind. It may be that of a known system's export."""

    def __init__(self, message: str, titles: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.titles = titles


@dataclass(frozen=True)
class Header:
    """A row of titles, `index` rows from the top, and the column that holds each field."""

    index: int
    titles: Sequence[str]
    positions: Mapping[str, int]
    rivals: Mapping[str, list[int]] = field(default_factory=dict)
    score: tuple[int, ...] = ()

    def title(self, name: str) -> str:
        return self.titles[self.positions[name]]

    def lacks(self, layout: Layout) -> list[str]:
        missing = [f.name for f in layout.fields if f.needed and f.name not in self.positions]
        if layout.either and not any(name in self.positions for name in layout.either):
            missing.append(" or ".join(layout.either))
        return missing


def find_header(rows: Sequence[Sequence[str]], layout: Layout, settings: InputSettings) -> Header:
    """The first row that names all that is needed, else the one that comes nearest."""
    mapping = settings.columns.get(layout.kind, {})
    best = Header(0, [], {})
    for index, row in enumerate(rows):
        header = _match(index, [title.strip() for title in row], rows[index + 1 :], layout, mapping)
        if header.score > best.score:
            best = header
        if len(best.positions) > 1 and not best.lacks(layout):
            break
    return best


def _match(
    index: int,
    titles: list[str],
    below: Sequence[Sequence[str]],
    layout: Layout,
    mapping: Mapping[str, str],
) -> Header:
    positions: dict[str, int] = {}
    rivals: dict[str, list[int]] = {}
    total = 0

    def claim(name: str, ranks: list[int], may_tie: bool = False) -> None:
        nonlocal total
        free = [0 if i in positions.values() else rank for i, rank in enumerate(ranks)]
        found = [i for i, rank in enumerate(free) if rank and rank == max(free)]
        if name == "date":  # of "Week" and "Week Ending", the one that holds dates
            dated = [i for i in found if not _is_undated(i, below)]
            found = dated or [i for i in found if squeezed(titles[i]) != "period"] or found
        if name == "store_id" and layout.kind == "inventory":  # a Location lies within a Store
            found = [i for i in found if not squeezed(titles[i]).startswith("loc")] or found
        if name == "product_id" and len(found) > 1:  # a Barcode lies within a Style
            codes = [i for i in found if re.fullmatch("upc|ean|gtin|barcode", squeezed(titles[i]))]
            found = [i for i in found if not (codes and squeezed(titles[i]) == "style")]
        if found:
            positions[name] = found[0]
            total += max(free)
        if len(found) > 1 and not may_tie:
            rivals[name] = found

    for name, wanted in mapping.items():
        claim(name, [3 * (squeezed(t) == squeezed(wanted)) + (t == wanted) for t in titles])
    for known in layout.fields:
        # The mapping serves every file of its kind, and some may use the usual names.
        if known.name not in positions:
            ranks = [known.rank(title) for title in titles]
            if (layout.kind, known.name) == ("deliveries", "date"):  # Date may be the order's
                ranks = [
                    1 if squeezed(t) == "date" else r for t, r in zip(titles, ranks, strict=True)
                ]
            claim(known.name, ranks, known.type == "text" or known.lenient)
    # "Sales" is units to some retailers and money to others: it is whichever the file lacks.
    if layout.kind == "sales" and len(unnamed := {"units", "revenue"} - set(positions)) == 1:
        claim(
            unnamed.pop(), [int(re.fullmatch("(?i)(total.?)?sales", t) is not None) for t in titles]
        )
    for known in LAST_RESORTS if layout.either else ():
        if not any(name in positions for name in layout.either):
            claim(known.name, [known.rank(title) for title in titles], may_tie=True)
    words = sum(
        re.fullmatch(r"\D+(\d \D+)?", title) is not None for title in titles
    )  # Option1 Name
    return Header(index, titles, positions, rivals, (len(positions), total, words, any(titles)))


def require_fields(
    file: str,
    header: Header,
    layout: Layout,
    sample: Sequence[Sequence[str]],
    settings: InputSettings,
) -> None:
    """Refuse a header that lacks a needed field or has two columns for one."""
    if not any(header.titles):
        raise HeaderError(f"{file} is empty. It needs at least a header row.")
    table = f"[input.columns.{layout.kind}]"
    for name, found in header.rivals.items():
        titles = " and ".join(f'"{header.titles[i]}"' for i in found)
        if header.titles[found[0]] == header.titles[found[1]]:
            raise InputError(f"{file}: {titles} could each be {name}. Remove or rename one.")
        raise InputError(
            f"{file}: {titles} could each be {name}. Remove or rename one, or choose under "
            f'{table} in the configuration: {name} = "{header.titles[found[0]]}".'
        )
    missing = header.lacks(layout)
    below = sample[header.index + 1 :]
    undated = "date" in header.positions and _is_undated(header.positions["date"], below)
    undated &= settings.fiscal_calendar is None
    if not missing and not undated:
        return
    lines = [f"{file} cannot be read as {layout.kind}."]
    if missing:
        lines.append(f"It has no column for: {', '.join(missing)}.")
    if "units" in missing and "sales" in map(squeezed, header.titles):
        lines.append('"Sales" could be units or money; if it is units, map it: units = "Sales".')
    if "date" in missing and sum(bool(re.search(r"\d\d", t)) for t in header.titles) > 2:
        lines.append("If it has a column for each period, export it with a row for each instead.")
    if undated:
        lines.append(
            f'It has no dates: "{header.title("date")}" holds week or day numbers, and date must '
            "be a calendar date such as 2025-03-17. For fiscal weeks, set [input.fiscal_calendar]."
        )
    if "date" in missing and layout.kind == "inventory":
        lines.append(
            "If it is one day's count, give that day with --stock-date, or in the file's name: "
            "inventory_2025-10-27.csv."
        )
    if "store_id" in missing and layout.kind != "stores":
        lines.append('If it is one store\'s file, say which under [input]: store = "its store_id".')
    meanings = {position: f" (read as {name})" for name, position in header.positions.items()}
    titles = ", ".join(
        f"{title[:40]!r}{meanings.get(i, '')}"
        for i, title in enumerate(header.titles[:30])
        if title
    )
    lines.append(f"Its header, taken to be row {header.index + 1}, has: {titles}.")
    if missing:
        lines.append(
            f"Add what is missing, or name its column under {table} in the configuration: "
            f'{missing[-1].split()[0]} = "its header".'
        )
    raise HeaderError("\n".join(lines), header.titles)


def _is_undated(position: int, rows: Sequence[Sequence[str]]) -> bool:
    """Whether a column holds only the numbers of weeks, or the names of weekdays."""
    cells = [row[position].strip() for row in rows if len(row) > position]
    label = r"(?i)(w|wk|week)? ?\d{0,3}|20\d\d[0-5]\d|(mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    return any(cells) and all(re.fullmatch(label, cell) for cell in cells)

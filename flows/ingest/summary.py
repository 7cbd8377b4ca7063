"""What a load did, or would do, in words."""

from dataclasses import dataclass, field

from db.load import Changes
from flows.ingest.columns.rows import Rows


@dataclass(frozen=True)
class FileSummary:
    file: str
    format: str
    period: str
    rows_read: int
    rows_rejected: int
    columns: list[tuple[str, str | None]]  # each header, and how it was read if it was
    notes: list[str]

    @classmethod
    def of(cls, rows: Rows) -> "FileSummary":
        sheet = rows.sheet
        columns = [
            (title or f"column {position + 1}", rows.readings.get(position))
            for position, title in enumerate(sheet.header.titles)
            if title or not sheet.columns[position].blank().all()
        ]
        counts = [f"{what}: {count:,}." for what, count in rows.counts.items()]
        causes = [f"Rejected {cause}" for cause in rows.causes(rows.rejected)]
        form = f"{sheet.format}, header in row {sheet.header.index + 1}"
        notes = rows.remarks + counts + causes
        return cls(sheet.file, form, rows.period, rows.read, len(rows.rejected), columns, notes)

    def lines(self, *, in_full: bool) -> list[str]:
        rows = f"{self.period} {'row' if self.rows_read == 1 else 'rows'}".strip()
        lines = [f"{self.file}: {self.rows_read:,} {rows} read, {self.rows_rejected:,} rejected"]
        details = []
        if in_full:
            width = max(len(title) for title, _ in self.columns)
            details += [self.format]
            details += [
                f"{title:{width}}  {reading or 'ignored'}" for title, reading in self.columns
            ]
        elif ignored := [title for title, reading in self.columns if reading is None]:
            details.append(f"Columns ignored: {', '.join(ignored)}.")
        return lines + [f"  {line}" for line in details + self.notes]


@dataclass
class LoadSummary:
    """`changes` is by table. A check has `planned` in its place: the rows that it would load."""

    files: list[FileSummary] = field(default_factory=list)
    changes: dict[str, Changes] = field(default_factory=dict)
    planned: dict[str, str] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    scorecard: str = ""

    @property
    def changed(self) -> bool:
        return any(changes.made for changes in self.changes.values())

    @property
    def rows_rejected(self) -> int:
        return sum(file.rows_rejected for file in self.files)

    def __str__(self) -> str:
        if not self.files:
            return "No new files."
        lines = [line for file in self.files for line in file.lines(in_full=bool(self.planned))]
        if self.passed_over:
            more = len(self.passed_over) - 5
            names = ", ".join(self.passed_over[:5]) + (f" and {more} more" if more > 0 else "")
            lines.append(f"Not read, since not named as input files: {names}.")
        lines += [*self.advice, ""]
        if self.planned:
            lines += [f"Would load {kind}: {plan}" for kind, plan in self.planned.items()]
            return "\n".join([*lines, "Nothing was written."])
        lines += [_change_line(kind, changes) for kind, changes in self.changes.items()]
        lines += [warning for kind, c in self.changes.items() for warning in _warnings(kind, c)]
        if self.scorecard:
            lines.append(f"Scorecard: {self.scorecard}")
        if not self.changed:
            lines.append("Nothing changed.")
        elif any(changes.changed or changes.removed for changes in self.changes.values()):
            lines.append("To take this load back: sellthrough ingest --undo")
        if self.rows_rejected:
            lines.append("To see the rejected rows: sellthrough export rejected_rows")
        return "\n".join(lines)


def _change_line(kind: str, changes: Changes) -> str:
    counts = {
        "added": changes.added,
        "changed": changes.changed,
        "removed": changes.removed,
        "unchanged": changes.unchanged,
    }
    told = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return f"{kind:<10} {told or 'no rows'}"


def _warnings(kind: str, changes: Changes) -> list[str]:
    warnings = []
    if changes.removed_unlisted:
        warnings.append(
            f"Of the {kind} rows removed, {changes.removed_unlisted:,} were of products that these "
            "files do not list. If your files are split by product, load the others again with "
            'replace = "listed-products" under [input].'
        )
    if changes.removed_straddling:
        warnings.append(
            f"Of the {kind} rows replaced, {changes.removed_straddling:,} were weeks that these "
            "files cover only in part. Load the rest of those weeks too."
        )
    if changes.left_out:
        warnings.append(
            f"Stray daily rows inside stored weeks, left out: {changes.left_out:,}. To correct "
            "those weeks, load them whole."
        )
    return warnings

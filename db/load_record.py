"""The record of which files were loaded, and of their rejected rows."""

from dataclasses import asdict, dataclass

import pyarrow as pa
from sqlalchemy import Connection, delete, insert, select

from db.bulk import copy_in
from db.models.inputs import Load, RejectedRow


@dataclass(frozen=True)
class Entry:
    kind: str
    file: str
    digest: str
    rows_read: int
    week_starts_on: int | None
    load_number: int
    currency: str | None
    tax_included: bool | None
    loaded_by: str | None


def find(connection: Connection, kind: str, file: str, digest: str) -> int | None:
    """How many rows were rejected when this content was loaded; None if it counts as new.

    It does if it was never loaded, or if other content has been loaded under its name since.
    """
    latest = connection.execute(
        select(Load.digest, Load.rows_rejected)
        .where(Load.kind == kind, (Load.digest == digest) | (Load.file == file))
        .order_by(Load.load_id.desc())
        .limit(1)
    ).first()
    return latest.rows_rejected if latest and latest.digest == digest else None


def add(connection: Connection, entry: Entry, rejections: pa.Table) -> None:
    """Its rejected rows take the place of those from earlier loads of the same content."""
    earlier = select(Load.load_id).where(Load.kind == entry.kind, Load.digest == entry.digest)
    connection.execute(delete(RejectedRow).where(RejectedRow.load_id.in_(earlier)))
    load_id = connection.scalar(
        insert(Load).values(**asdict(entry), rows_rejected=len(rejections)).returning(Load.load_id)
    )
    for name, value in (("load_id", load_id), ("file", entry.file)):
        rejections = rejections.append_column(name, pa.repeat(value, len(rejections)))
    copy_in(connection, "rejected_rows", rejections)

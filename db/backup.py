"""A backup: every table's rows from one snapshot, in a zip file with the schema's revision.

`pg_dump` cannot read a server newer than itself, and its output does not load into an older one.
This form moves between any servers that Sellthrough runs on, and leaves the schema to Alembic.
"""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from alembic import command
from psycopg import sql
from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection, Engine, MetaData, Table, exists, inspect, select, text

from core.errors import SellthroughError
from db import locks
from db.bulk import driver
from db.engine import snapshot
from db.home import replacing
from db.models import every_table
from db.models.workbench import ACCESS_TABLES, BrowserSession
from db.schema import alembic_config, known_revisions, migrating, require_known, revision, upgrade
from db.upkeep import bring_up_to_date
from db.users import keeping_users

_MANIFEST = "manifest.json"
_BLOCK_BYTES = 2**20
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,  # a file is missing from the archive
    ValidationError,
    psycopg.DataError,
    psycopg.IntegrityError,
    psycopg.errors.UndefinedTable,
    psycopg.errors.UndefinedColumn,
)


class Part(BaseModel):
    table: str
    columns: list[str]
    rows: int


class Manifest(BaseModel):
    """`parts` are in an order that satisfies the foreign keys."""

    revision: str
    parts: list[Part]

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)


def back_up(engine: Engine, path: Path) -> Manifest:
    """Write the file in one step, private to its owner. Loads and runs may go on meanwhile.

    It leaves the schema as it is, so it also saves a database that this release cannot work in.
    """
    with engine.connect() as connection:
        is_new = revision(connection) is None
    if is_new:
        upgrade(engine)
    try:
        with (
            replacing(path) as file,
            snapshot(engine) as connection,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            require_known(connection)
            parts = [
                _save(connection, table, archive)
                for table in _stored_tables(connection)
                if table.name != BrowserSession.__tablename__
            ]
            manifest = Manifest(revision=str(revision(connection)), parts=parts)
            archive.writestr(_MANIFEST, manifest.model_dump_json(indent=2))
    except OSError as error:
        raise SellthroughError(f"Cannot write {path}: {error.strerror}.") from error
    return manifest


def _stored_tables(connection: Connection) -> list[Table]:
    """Our tables as the database's revision has them, parents first."""
    ours = every_table()
    if revision(connection) == known_revisions()[0]:
        return ours.sorted_tables
    stored = MetaData()
    stored.reflect(connection, only=lambda name, _: name in ours.tables, resolve_fks=False)
    return stored.sorted_tables


def restore(engine: Engine, path: Path, *, replace: bool = False) -> Manifest:
    """Make the database hold the backup's rows, all or nothing. Only its own users stay."""
    with _reading(path):
        archive = zipfile.ZipFile(path)
    with archive, engine.begin() as connection:
        with _reading(path):
            manifest = Manifest.model_validate_json(archive.read(_MANIFEST))
        _refuse_a_newer_backup(path, manifest.revision)
        for lock in (locks.Lock.LOAD, locks.Lock.RUN, locks.Lock.MIGRATION):
            locks.take(connection, lock)
        _empty(connection, replace)
        with keeping_users(connection), migrating(connection):
            _fill_and_migrate(connection, manifest, archive, path)
        bring_up_to_date(connection)
    return manifest


def _fill_and_migrate(
    connection: Connection, manifest: Manifest, archive: zipfile.ZipFile, path: Path
) -> None:
    """The rows go into the schema that they came from, and are migrated from there."""
    command.downgrade(alembic_config(connection), manifest.revision)
    with _reading(path):
        for part in manifest.parts:
            _fill(connection, part, archive)
        # Postgres alters no table while checks of its rows are still deferred.
        driver(connection).execute("SET CONSTRAINTS ALL IMMEDIATE")
    _analyse(connection)
    if manifest.revision != known_revisions()[0]:
        command.upgrade(alembic_config(connection), "head")
        _analyse(connection)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Blames the file for faults in its content. Migrations stay outside: theirs would be ours."""
    try:
        yield
    except _DAMAGE as error:
        raise SellthroughError(
            f"{path} is not a Sellthrough backup, or is damaged. Nothing was changed."
        ) from error


def _copy(table: str, columns: list[str], direction: sql.SQL) -> sql.Composed:
    names = sql.SQL(", ").join(map(sql.Identifier, columns))
    return sql.SQL("COPY {} ({}) {} (FORMAT csv)").format(sql.Identifier(table), names, direction)


def _save(connection: Connection, table: Table, archive: zipfile.ZipFile) -> Part:
    columns = [column.name for column in table.columns]
    with (
        archive.open(f"{table.name}.csv", "w", force_zip64=True) as member,
        driver(connection).cursor() as cursor,
    ):
        block = bytearray()
        with cursor.copy(_copy(table.name, columns, sql.SQL("TO STDOUT"))) as copy:
            for row in copy:
                block += row
                if len(block) > _BLOCK_BYTES:
                    member.write(block)
                    block.clear()
        member.write(block)
        return Part(table=table.name, columns=columns, rows=cursor.rowcount)


def _refuse_a_newer_backup(path: Path, found: str) -> None:
    if found not in known_revisions():
        raise SellthroughError(
            f"{path} was made by a newer Sellthrough (schema revision {found}). Upgrade first."
        )


def _empty(connection: Connection, replace: bool) -> None:
    tables = [table for table in every_table().sorted_tables if table.name not in ACCESS_TABLES]
    if not replace and any(connection.scalar(select(exists(table.select()))) for table in tables):
        raise SellthroughError(
            "The database already holds data. Restore into a new SELLTHROUGH_HOME or database, "
            "or add --replace to discard what is there."
        )
    connection.execute(text(f"TRUNCATE {', '.join(table.name for table in tables)}"))


def _fill(connection: Connection, part: Part, archive: zipfile.ZipFile) -> None:
    table = sql.Identifier(part.table)
    with archive.open(f"{part.table}.csv") as member, driver(connection).cursor() as cursor:
        with cursor.copy(_copy(part.table, part.columns, sql.SQL("FROM STDIN"))) as copy:
            while block := member.read(_BLOCK_BYTES):
                copy.write(block)
        if cursor.rowcount != part.rows:
            raise zipfile.BadZipFile(f"{part.table} has {cursor.rowcount} of {part.rows} rows")
        for column in part.columns:
            found = cursor.execute("SELECT pg_get_serial_sequence(%s, %s)", [part.table, column])
            for (sequence,) in found.fetchall():
                if sequence:
                    # Never backwards: sequences outlive a rollback, and old reports bear run ids.
                    advance = "SELECT setval({0}, greatest(max({1}), nextval({0}) - 1)) FROM {2}"
                    statement = sql.SQL(advance + " HAVING count(*) > 0")
                    cursor.execute(statement.format(sequence, sql.Identifier(column), table))


def _analyse(connection: Connection) -> None:
    """Without statistics, migrations and the first queries would be badly planned."""
    for table in inspect(connection).get_table_names():
        driver(connection).execute(sql.SQL("ANALYZE {}").format(sql.Identifier(table)))

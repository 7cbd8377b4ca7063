"""What a release's folder records of its database: the views' rows and the migrations' text."""

import hashlib
import json
from pathlib import Path

import migrations

MIGRATIONS = Path(migrations.__file__).parent


def view_rows(connection, views):
    """Each view's rows, in the columns that `views` lists, in an order that depends on no plan."""
    connection.exec_driver_sql("SET LOCAL timezone = UTC")
    rows = {}
    for name, columns in views.items():
        listed = ", ".join(f'"{column}"' for column in columns)
        query = f"SELECT to_json(v)::text FROM (SELECT {listed} FROM {name.split()[1]}) v"
        found = connection.exec_driver_sql(query).scalars()
        rows[name] = sorted((json.loads(row, parse_float=_rounded) for row in found), key=repr)
    return rows


def _rounded(number):
    """The last digits of a sum depend on the order of its terms."""
    return float(f"{float(number):.11g}")


def migration_digests():
    """`env.py` is left out: it connects, and does not shape the schema."""
    return {
        file.relative_to(MIGRATIONS).as_posix(): hashlib.sha256(
            file.read_text(encoding="utf-8").encode()
        ).hexdigest()
        for file in sorted(MIGRATIONS.rglob("*.py"))
        if file.name not in ("env.py", "__init__.py")
    }

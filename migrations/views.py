"""Making a view together with the comments that analysts read."""

from collections.abc import Mapping

from alembic import op


def create_view(name: str, query: str, comment: str, columns: Mapping[str, str]) -> None:
    """`columns` names the query's columns in order, each with its meaning and unit."""
    names = ", ".join(f'"{column}"' for column in columns)
    _execute(f"CREATE VIEW {name} ({names}) AS {query}")
    _execute(f"COMMENT ON VIEW {name} IS {_literal(comment)}")
    for column, meaning in columns.items():
        _execute(f'COMMENT ON COLUMN {name}."{column}" IS {_literal(meaning)}')


def drop_views(*names: str) -> None:
    _execute(f"DROP VIEW {', '.join(names)}")


def _execute(statement: str) -> None:
    op.get_bind().exec_driver_sql(statement.replace("%", "%%"))


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"

"""Changing a view that an earlier migration made."""

from collections.abc import Mapping

from alembic import op


def create_or_replace_view(name: str, query: str, comment: str, columns: Mapping[str, str]) -> None:
    """Replacing in place keeps a view's grants, and any view that a user built on it."""
    names = ", ".join(f'"{column}"' for column in columns)
    comments = {f"VIEW {name}": comment}
    comments |= {f'COLUMN {name}."{column}"': meaning for column, meaning in columns.items()}
    statements = [f"CREATE OR REPLACE VIEW {name} ({names}) AS {query}"]
    for subject, words in comments.items():
        statements.append(f"COMMENT ON {subject} IS $${words}$$")
    op.get_bind().exec_driver_sql(";".join(statements).replace("%", "%%"))

"""From a folder of exported files to rows in Postgres.

`formats` turns bytes into cells, `columns` cells into values, and `meaning` values into the facts
that are stored. `load` takes a folder through those steps in one transaction. Only `flow` imports
Prefect.
"""

"""From a folder of exported files to rows in Postgres.

A file becomes a `Sheet` of text cells (`files`), then typed `Rows` (`rows`), then a table ready
to store (`catalogue`, `inventory`, `sales`). `load` takes a folder through those steps in one
transaction. Only `flow` imports Prefect.
"""

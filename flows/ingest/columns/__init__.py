"""Cells to values: a `Sheet` becomes `Rows` of numbers, dates and identifiers."""

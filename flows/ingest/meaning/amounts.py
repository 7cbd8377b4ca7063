"""Finding the columns that explain a sales line's amounts, which are also kept as covariates."""

from __future__ import annotations

import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from flows.ingest.columns.rows import Rows, other_column
from flows.ingest.layouts import Field
from flows.ingest.meaning.records import DAY_SPAN, keys

Amounts: TypeAlias = "pd.Series[float]"


def columns_for(rows: Rows, lines: pd.DataFrame, field: Field) -> dict[str, Amounts]:
    """By name and without their signs, the file's columns of numbers that have such a title."""
    names = sorted(filter(field.rank, rows.others), key=field.rank, reverse=True)
    for position, reading in rows.readings.items():
        if reading.removeprefix("covariate ") in names:
            rows.readings[position] = f"{field.name.replace('_', ' ')}, and {reading}"
    return {name: lines[other_column(name)].abs() for name in names}


def column_for(rows: Rows, lines: pd.DataFrame, field: Field) -> Amounts | None:
    return next(iter(columns_for(rows, lines, field).values()), None)


def title_has(rows: Rows, name: str, pattern: str) -> bool:
    """Whether the file has the field, and the pattern begins a word of its title."""
    header = rows.sheet.header
    if name not in header.positions:
        return False
    return re.search(rf"(?<![a-z])({pattern})", header.title(name).lower()) is not None


def nearest(lines: pd.DataFrame, values: Amounts) -> Amounts:
    """Gaps take the product's last value in that store, else its next. Lines are in key order."""
    pairs = keys(lines) // DAY_SPAN
    return values.groupby(pairs).ffill().groupby(pairs).bfill()


def agree(one: Amounts, other: Amounts, units: Amounts | float = 1.0) -> pd.Series[bool]:
    """Whether amounts are equal but for rounding: a cent, or half a cent for each unit."""
    close: pd.Series[bool] = (one - other).abs() < np.maximum(0.011, 0.0051 * units)
    return close

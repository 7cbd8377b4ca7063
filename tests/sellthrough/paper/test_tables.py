import csv
from pathlib import Path

import pytest

from sellthrough.api import Problem, upper_bound
from sellthrough.paper.tables import FIRST_STORE, SECOND_STORE, as_markdown, table_1, table_2


@pytest.fixture(scope="module")
def tables():
    return table_1(), table_2()


@pytest.mark.parametrize(("number", "cells", "points"), [(1, 56, 0.1), (2, 24, 0.45)])
def test_every_cell_is_close_to_the_printed_one(tables, number, cells, points):
    table = tables[number - 1]
    assert len(table) == cells
    assert max(abs(cell.recomputed_pct - cell.printed_pct) for cell in table) <= points


@pytest.mark.parametrize(
    ("number", "value", "yardstick", "precision"),
    [(1, "periodic_value", "continuous_value", 4e-6), (2, "heur1_value", "pooled_bound", 1e-4)],
)
def test_every_value_matches_an_independent_recomputation(
    tables, shared, number, value, yardstick, precision
):
    rows = csv.DictReader((shared / "reference" / f"table{number}.csv").read_text().splitlines())
    for cell, row in zip(tables[number - 1], rows, strict=True):
        assert (cell.stock, cell.periods) == (int(row["stock"]), int(row["periods"]))
        assert cell.printed_pct == float(row["printed_pct"])
        assert cell.value == pytest.approx(float(row[value]), rel=precision)
        assert cell.yardstick == pytest.approx(float(row[yardstick]), abs=0.002)


@pytest.mark.parametrize(("shape", "bound"), [(1.5, 266.0), (5, 200.8)])
def test_only_a_shape_of_one_and_a_half_gives_the_papers_bound_of_266(shape, bound):
    first = FIRST_STORE.model_copy(update={"shape": shape, "stock": 1})
    problem = Problem(periods=[1], stores=[first, SECOND_STORE])
    assert upper_bound(problem, "pooled") == pytest.approx(bound, abs=0.05)


def test_the_manual_shows_the_tables_as_they_come_out(tables):
    manual = (Path(__file__).parents[3] / "docs" / "paper.md").read_text(encoding="utf-8")
    assert all(as_markdown(table) in manual for table in tables)

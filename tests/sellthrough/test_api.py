import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sellthrough as st

MANUAL = Path(__file__).parents[2] / "docs" / "python.md"


def test_the_manuals_examples_give_the_results_shown():
    results = doctest.testfile(str(MANUAL), module_relative=False, encoding="utf-8")
    assert results.attempted > 10
    assert not results.failed


def test_the_manual_names_every_public_name_and_field():
    documented = set(re.findall(r"`(\w+)", MANUAL.read_text(encoding="utf-8")))
    fields = [name for model in (st.Problem, st.Store, st.Rules) for name in model.model_fields]
    assert not {*st.__all__, *fields} - documented


def test_the_solvers_come_without_prefect_or_sqlalchemy():
    code = "import sys, sellthrough; sellthrough.solve; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "sellthrough._core.policies.registry" in loaded
    assert not {"prefect", "sqlalchemy"} & set(loaded)


def test_an_unknown_bound_lists_the_known_ones():
    store = st.Store(id="A", stock=1, arrival_rate=1, shape=1, scale=1)
    with pytest.raises(st.SellthroughError, match="pooled, lagrangian"):
        st.upper_bound(st.Problem(periods=[1], stores=[store]), "fluid")

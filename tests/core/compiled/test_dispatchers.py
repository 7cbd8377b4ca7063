import re

import numpy as np
import pytest

from core.compiled import kernel, subroutine
from core.compiled.cache import KernelCache


@subroutine
def times(number, factor):
    return number * factor


@kernel
def total(values, factor):
    found = 0.0
    for value in values:
        found += times(value, factor)
    return found


@kernel
def totals(values):
    return total(values, 2) + total(values, 3)


@pytest.mark.slow
def test_a_kernel_shares_no_machine_code_and_compiles_a_callee_once(monkeypatch):
    """A function that two kernels both exported would be taken from the first to be loaded."""
    monkeypatch.setattr(KernelCache, "load_overload", lambda *_: None)
    monkeypatch.setattr(KernelCache, "save_overload", lambda *_: None)
    values = np.arange(100.0)
    assert (totals(values), total(values, 2), times(4, 2)) == (5 * 4950, 2 * 4950, 8)
    assert len(total._callee.signatures) == 1

    (code,) = totals.inspect_llvm().values()
    exported = re.findall(r"^define (?!internal).*?@(_ZN\w+)", code, re.M)
    assert exported
    assert all("6totals" in name for name in exported)

import pickle
import sys
from typing import NamedTuple

import numpy as np
import pytest

from core.compiled import allocating_kernel, by_reference, subroutine
from core.compiled.cache import KernelCache


class Span(NamedTuple):
    start: int
    stop: int


@by_reference
class Shelf(NamedTuple):
    is_open: bool
    units: np.ndarray
    span: Span
    price: float


@by_reference
class Shop(NamedTuple):
    halves: bool
    shelf: Shelf
    takings: np.ndarray
    same_takings: np.ndarray


@subroutine
def sell(shelf, takings):
    is_open, units, (start, stop), price = shelf
    for row in range(start, stop if is_open else start):
        for size in range(units.shape[1]):
            takings[row] += price * units[row, size]
            units[row, size] = 0


@allocating_kernel
def trade(shop):
    before = shop.same_takings.sum()
    sell(shop.shelf, shop[-2])
    return (shop.same_takings.sum() - before) / (2 if shop.halves else 1)


def random_shop(rng):
    units, takings = rng.integers(0, 9, (6, 8))[:, ::2], np.ones(6)
    shelf = Shelf(bool(rng.random() < 0.8), units, Span(*sorted(rng.choice(7, 2))), 2.5)
    return Shop(bool(rng.random() < 0.5), shelf, takings, takings)


@pytest.mark.slow
def test_a_kernel_reads_and_writes_through_a_reference_as_python_does(monkeypatch):
    monkeypatch.setattr(KernelCache, "load_overload", lambda *_: None)
    monkeypatch.setattr(KernelCache, "save_overload", lambda *_: None)
    for seed in range(30):
        ours, pythons = (random_shop(np.random.default_rng(seed)) for _ in range(2))
        assert trade(ours) == trade.py_func(pythons)
        assert ours.takings.tolist() == pythons.takings.tolist()
        assert ours.shelf.units.tolist() == pythons.shelf.units.tolist()

    held = sys.getrefcount(ours.takings), sys.getrefcount(ours.shelf)
    trade(ours)
    afterwards = sys.getrefcount(ours.takings), sys.getrefcount(ours.shelf)
    assert afterwards == held

    (signature,) = trade.signatures
    assert pickle.loads(pickle.dumps(signature)) == signature
    (code,) = trade.inspect_llvm().values()
    assert "dereferenceable(" in code

"""Each kernel, compiled and as Python, against the obvious sum or search, at every short length."""

import numpy as np
import pytest

from core.store import curves

LENGTHS = *range(1, 26), 70
GUARD = 9  # floats on each side of a curve, which must stay as they are


@pytest.fixture(params=["compiled", "Python"])
def in_place(request):
    def run(kernel, curve, *arguments):
        memory = np.pad(curve, GUARD, constant_values=-7.0)
        function = kernel if request.param == "compiled" else kernel.py_func
        with np.errstate(invalid="ignore"):  # lanes past the end hold infinities
            function(memory[GUARD:-GUARD], *arguments)
        assert (np.append(memory[:GUARD], memory[-GUARD:]) == -7).all()
        return memory[GUARD:-GUARD]

    return run


@pytest.mark.parametrize("count", [1, 7, 8, 9, 30])
def test_the_convolution_is_numpy_s(in_place, count):
    for length in LENGTHS:
        random = np.random.default_rng(length)
        (total, sequence), chances = random.normal(size=(2, length)), random.random(count)
        found = in_place(curves.add_convolution, total, np.pad(chances, (0, 7)), count, sequence)
        assert found == pytest.approx(total + np.convolve(sequence, chances)[:length])


@pytest.mark.parametrize(("sell", "buy"), [(14.0, 16.0), (-np.inf, 16.0), (14.0, np.inf)])
@pytest.mark.parametrize("least", [1, 2, 3, 11, 40])
def test_two_sweeps_find_the_best_trade_of_any_lawful_size(in_place, least, sell, buy):
    for length in LENGTHS:
        values = np.random.default_rng(length).uniform(0, 30, length).cumsum()
        expected = values.copy()
        for held, kept in np.ndindex(length, length):
            if abs(kept - held) >= least:
                value = values[kept] + (held - kept) * (sell if kept < held else buy)
                expected[held] = max(expected[held], value)
        found = in_place(curves.trade, values, sell, buy, least, np.empty(length))
        assert found == pytest.approx(expected)

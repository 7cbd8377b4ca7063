"""Eight floats at a time, for kernels whose loops are too short for the compiler to speed up.

A store's curve has a few dozen points. A loop that the compiler vectorises spends longer on its
checks and its last few points than on the work, and a loop over vectors does not.

Python runs the functions as they are written here. In a kernel each is the few instructions that
`vector_code.py` gives it, and a vector lives in registers. Vectors also have +, - and *, with a
vector or a float on the right.
"""

from typing import TypeAlias

import numpy as np

from core.arrays import Floats
from core.compiled import subroutine
from core.compiled import vector_code as code

LANES = code.LANES

Vector: TypeAlias = Floats


@code.load
def load(row: Floats, start: int) -> Vector:
    """Read from `row[start]` on. Lanes past the row's end are -inf."""
    return np.append(row[start : start + LANES], filled(-np.inf))[:LANES]


@code.save
def save(row: Floats, start: int, vector: Vector) -> None:
    """Write from `row[start]` on, and nothing past the row's end."""
    place = row[start : start + LANES]
    place[:] = vector[: len(place)]


@code.filled
def filled(value: float) -> Vector:
    return np.full(LANES, value, np.float64)


@code.counting_from
def counting_from(first: float) -> Vector:
    return first + np.arange(LANES, dtype=np.float64)


@code.maximum
def maximum(kept: Vector, other: Vector) -> Vector:
    return np.where(other > kept, other, kept)


@code.exceeds
def exceeds(vector: Vector, other: Vector) -> Vector:
    """1 in the lanes where it is the larger, and 0 in the rest."""
    return (vector > other).astype(np.float64)


@code.lanes
def lanes(low: Vector, high: Vector, first: int, step: int) -> Vector:
    """Lanes first, first + step, ... of two vectors laid end to end. Both must be constants."""
    return np.append(low, high)[first + step * np.arange(LANES)]


@subroutine
def running_max(earlier: Vector, vector: Vector) -> Vector:
    """The largest so far in each lane, carrying on from the last lane of `earlier`."""
    none = filled(-np.inf)
    vector = maximum(vector, lanes(none, vector, 7, 1))
    vector = maximum(vector, lanes(none, vector, 6, 1))
    vector = maximum(vector, lanes(none, vector, 4, 1))
    return maximum(vector, lanes(earlier, earlier, 7, 0))


@subroutine
def running_max_backwards(later: Vector, vector: Vector) -> Vector:
    """The largest from each lane on, carrying back from the first lane of `later`."""
    none = filled(-np.inf)
    vector = maximum(vector, lanes(vector, none, 1, 1))
    vector = maximum(vector, lanes(vector, none, 2, 1))
    vector = maximum(vector, lanes(vector, none, 4, 1))
    return maximum(vector, lanes(later, later, 0, 0))

"""The fit's inner loops, over tables too small for NumPy to be quick at.

Import this where it is used: numba is slow to import, and loading files needs none of it.

`features` is [products, stores, features, periods]. The store terms multiply the first features and
the responses the last, as `terms.py` says. An own vector is [responses + weeks].
"""

import numpy as np

from core.arrays import Floats
from core.compiled import kernel


@kernel
def fill_log_lift(features: Floats, own: Floats, local: Floats, first: int, lift: Floats) -> None:
    """Add each coefficient times its feature to `lift`. The responses begin at feature `first`."""
    products, stores, count, periods = features.shape
    for p in range(products):
        for s in range(stores):
            for f in range(count):
                coefficient = local[p, s, f] if f < local.shape[2] else 0.0
                coefficient += own[p, f - first] if f >= first else 0.0
                for t in range(periods):
                    lift[p, s, t] += coefficient * features[p, s, f, t]


@kernel
def fill_slopes(features: Floats, score: Floats, slopes: Floats) -> None:
    """Sum each feature times the score over the periods, into [products, stores, features]."""
    products, stores, count, periods = features.shape
    for p in range(products):
        for s in range(stores):
            for f in range(count):
                total = 0.0
                for t in range(periods):
                    total += features[p, s, f, t] * score[p, s, t]
                slopes[p, s, f] = total


@kernel
def fill_curvature(
    features: Floats,
    weight: Floats,
    first: int,
    blocks: Floats,
    cross: Floats,
    corner: Floats,
    weighted: Floats,
) -> None:
    """The weighted sums of products of features, laid out for `Arrowhead`.

    `blocks` and `cross` are overwritten. The responses' rows of the corner are added to
    `corner`. `weighted`, [periods], is room to work.
    """
    products, stores, count, periods = features.shape
    local, responses = blocks.shape[2], count - first
    weeks = cross.shape[3] - responses
    slots = periods // weeks
    for p in range(products):
        for s in range(stores):
            for f in range(count):
                for t in range(periods):
                    weighted[t] = features[p, s, f, t] * weight[p, s, t]
                for g in range(f, count):
                    total = 0.0
                    for t in range(periods):
                        total += weighted[t] * features[p, s, g, t]
                    if g < local:
                        blocks[p, s, f, g] = blocks[p, s, g, f] = total
                    if f < local and g >= first:
                        cross[p, s, f, g - first] = total
                    if g < local and f >= first:
                        cross[p, s, g, f - first] = total
                    if f >= first:
                        corner[p, f - first, g - first] += total
                        corner[p, g - first, f - first] += total * (g > f)
                for week in range(weeks if slots > 1 else 0):
                    total = 0.0
                    for slot in range(slots):
                        total += weighted[week * slots + slot]
                    weighted[week] = total
                for week in range(weeks if f < local else 0):
                    cross[p, s, f, np.uint64(responses + week)] = weighted[week]
                for week in range(weeks if f >= first else 0):
                    corner[p, f - first, np.uint64(responses + week)] += weighted[week]


@kernel
def sweep(matrices: Floats, pivots: Floats, column: Floats) -> bool:
    """Invert [count, n, n] in place, by Gauss-Jordan elimination on the lower triangles.

    It fills `pivots`, [count, n], whose product is the determinant. `column`, [n], is room to
    work. The result is False if a matrix is not positive definite.
    """
    count, size, _ = matrices.shape
    for m in range(count):
        for k in range(size):
            pivot = pivots[m, k] = matrices[m, k, k]
            if not 0 < pivot < np.inf:
                return False
            for i in range(size):
                column[i] = matrices[m, max(i, k), min(i, k)]
            for i in range(size):
                share = column[i] / pivot
                for j in range(i + 1):
                    matrices[m, i, j] -= share * column[j]
            for i in range(size):
                matrices[m, max(i, k), min(i, k)] = column[i] / pivot
            matrices[m, k, k] = -1 / pivot
        for i in range(size):
            for j in range(i + 1):
                matrices[m, i, j] = matrices[m, j, i] = -matrices[m, i, j]
    return True

"""A period's demand and a market's trades, applied to a curve of value by stock, in vectors."""

import numpy as np

from core.arrays import Floats
from core.compiled import kernel
from core.store.vectors import (
    LANES,
    counting_from,
    filled,
    lanes,
    load,
    maximum,
    running_max,
    running_max_backwards,
    save,
)


@kernel
def add_convolution(total: Floats, chances: Floats, count: int, sequence: Floats) -> None:
    """Add the sum of chances[j] * sequence[n - j], over j up to n and below `count`, to total[n].

    `chances` must go on with zeros to a whole number of vectors. Sum r gathers the terms r, r + 8,
    ..., so all eight share each read of the sequence, and is then moved r lanes along.
    """
    zero = filled(0.0)
    p1 = p2 = p3 = p4 = p5 = p6 = p7 = zero  # the previous vector's sums
    for n in range(0, len(total), LANES):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zero
        j, stop = 0, min(count, n + 1)
        while j < stop:  # unlike a range with a step, this shows the compiler that j >= 0
            x = load(sequence, n - j)
            s0, s1 = s0 + x * chances[j], s1 + x * chances[j + 1]
            s2, s3 = s2 + x * chances[j + 2], s3 + x * chances[j + 3]
            s4, s5 = s4 + x * chances[j + 4], s5 + x * chances[j + 5]
            s6, s7 = s6 + x * chances[j + 6], s7 + x * chances[j + 7]
            j += LANES
        near = s0 + lanes(p1, s1, 7, 1) + lanes(p2, s2, 6, 1) + lanes(p3, s3, 5, 1)
        far = lanes(p4, s4, 4, 1) + lanes(p5, s5, 3, 1) + lanes(p6, s6, 2, 1) + lanes(p7, s7, 1, 1)
        save(total, n, load(total, n) + near + far)
        p1, p2, p3, p4, p5, p6, p7 = s1, s2, s3, s4, s5, s6, s7


@kernel
def trade(values: Floats, sell: float, buy: float, least: int, scratch: Floats) -> None:
    """Add the option to sell or buy `least` steps or more at these prices: two linear sweeps.

    `buy` is no less than `sell`.
    """
    if (sell == -np.inf and buy == np.inf) or least >= len(values):
        return
    held = values
    if least > 1:  # or else a sale and a purchase could add up to less than the least
        held = scratch[: len(values)]
        for n in range(0, len(values), LANES):
            save(scratch, n, load(values, n))
    else:
        least = 0  # a trade of nothing changes nothing, and the vectors stay in line
    span = len(values) - least
    best, higher = filled(-np.inf), values[least:]
    for n in range(0, span if sell > -np.inf else 0, LANES):
        best = running_max(best, load(held, n) - counting_from(n) * sell)
        save(higher, n, maximum(load(higher, n), best + counting_from(n + least) * sell))
    best, higher = filled(-np.inf), held[least:]
    for n in range((span - 1) // LANES * LANES if buy < np.inf else -1, -1, -LANES):
        best = running_max_backwards(best, load(higher, n) - counting_from(n + least) * buy)
        save(values, n, maximum(load(values, n), best + counting_from(n) * buy))

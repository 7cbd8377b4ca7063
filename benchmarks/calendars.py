"""Searching for the best markdown calendar where each one has to be played to be valued."""

from functools import cache

import numpy as np


def best_nearby(revenue, path, rungs):
    """Climb from a falling `path` of rungs, by taking it a week earlier or later, or a rung up or
    down, while `revenue(path)` rises. Gives the revenue at the top.
    """
    revenue, path = cache(revenue), tuple(path)
    while True:
        steps = (np.clip(np.add(path, step), 0, rungs - 1).tolist() for step in (-1, 1))
        near = path, (path[0], *path[:-1]), (*path[1:], path[-1]), *map(tuple, steps)
        if (best := max(near, key=revenue)) == path:
            return revenue(path)
        path = best

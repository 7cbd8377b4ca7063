"""Which products the prior is learned from, so that its cost is bounded at any size of chain."""

import zlib
from collections import Counter

import numpy as np

from core.demand.data import WEEK, Catalogue

MOST_PRODUCTS = 400
MOST_ROWS = 600_000


def sampling_order(catalogue: Catalogue, as_of: int, history_weeks: int) -> list[int]:
    """The products that may have sales, so ordered that any first few represent the chain.

    Categories take turns. In each, a finished product, which has been through its markdowns,
    alternates with one still on sale. The order depends on identifiers alone, never on sales. A
    style is listed once, by its first size.
    """
    first = np.isin(np.arange(len(catalogue.product_ids)), [sizes[0] for sizes in catalogue.styles])
    too_old = catalogue.season_end < as_of - history_weeks * WEEK
    candidates = np.flatnonzero(first & ~too_old & ~(catalogue.season_start >= as_of)).tolist()
    shuffled = sorted(candidates, key=lambda p: zlib.crc32(catalogue.product_ids[p].encode()))
    taken: Counter[tuple[str | None, bool]] = Counter()
    turn = {}
    for product in shuffled:
        on_sale = not catalogue.season_end[product] < as_of
        stratum = catalogue.category[product], on_sale
        turn[product] = taken[stratum], on_sale
        taken[stratum] += 1
    # Sales can precede a stated season start, so those products come last and not never.
    unlaunched = np.flatnonzero(first & (catalogue.season_start >= as_of)).tolist()
    return [*sorted(shuffled, key=turn.__getitem__), *unlaunched]

"""Whether a stock count lists all that a store has, so that what it leaves out is gone.

Many stock reports omit zero balances, and a cycle count omits most of the range.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from core.planning.stock import STOCK


@dataclass(frozen=True)
class StoreCount:
    """One store's count on one day, of the products whose season had not ended."""

    store: int
    day: int
    hour: float
    """When its last row was counted; NaN for the opening."""
    listed: int
    has_zeros: bool
    missing: frozenset[int]
    """The products that it lacks, though earlier figures or recent sales say they were there."""
    declared: bool | None
    """Whether it was loaded as a full count; None if nobody said."""

    @property
    def share_listed(self) -> float:
        return self.listed / max(self.listed + len(self.missing), 1)


def full_counts(counts: Sequence[StoreCount]) -> list[StoreCount]:
    """Those of the counts that are full. Each is judged along with the others of its day."""
    found = []
    for day in {count.day for count in counts}:
        together = [count for count in counts if count.day == day]
        listed = sum(count.listed for count in together)
        expected = listed + sum(len(count.missing) for count in together)
        omits_zeros = not any(count.has_zeros for count in together)
        chain_wide = omits_zeros and listed >= STOCK.chain_count_share * expected
        needed = 0.5 if chain_wide else STOCK.full_count_share
        found += [
            count
            for count in together
            if (count.share_listed >= needed if count.declared is None else count.declared)
        ]
    return found


def passed_over(product: int, counts: Sequence[StoreCount], category_listed: bool) -> bool:
    """Whether a product that none of the full `counts` lists was left out of them, and not gone.

    Stock seldom vanishes from several stores at once, but a report is often run for part of the
    range. `category_listed` says that the counts have other products of its category.
    """
    lacking = [count for count in counts if product in count.missing]
    if all(count.declared for count in lacking):
        return False
    if not category_listed:
        return True
    share = sum(count.share_listed for count in lacking) / len(lacking)
    return len(lacking) > 1 and share < STOCK.chain_wide_gap_share

"""What a run found out about its data, for the checks and for the analyst."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from core.planning.tax import TaxDoubt

__all__ = ["LeftOutStore", "RunFacts", "TaxDoubt", "UnreportedStore", "name_some"]

_MOST_NAMES = 20


@dataclass(frozen=True)
class UnreportedStore:
    """A store whose sales stop before the chain's."""

    store_id: str
    last_day: date | None
    sales_share: float
    """Its usual share of the chain's units, 0 to 1. It is 0 for a store that seems closed."""


@dataclass(frozen=True)
class LeftOutStore:
    """A store that sells products of the plan, and has no usable stock figure for them."""

    store_id: str
    products: int
    sales_share: float
    """Those sales as a share of the planned products' units in the last four weeks, 0 to 1."""


@dataclass(frozen=True)
class RunFacts:
    last_day: date | None = None
    """The chain's last day of sales."""
    unreported: tuple[UnreportedStore, ...] = ()
    """The plan leaves their prices and stock alone."""
    left_out: tuple[LeftOutStore, ...] = ()
    closed: tuple[str, ...] = ()
    tax: TaxDoubt | None = None
    idle: tuple[UnreportedStore, ...] = ()
    """Stores that stopped selling weeks ago and may just have sold out. They are planned."""
    partly_counted: tuple[str, ...] = ()
    """Stores whose newest count lists most of their range, but too little to be taken as full."""
    gaps: tuple[tuple[str, date, date], ...] = ()
    """A store, and the first and last day of a recent stretch that its sales skip."""

    @property
    def unreported_share(self) -> float:
        return sum(store.sales_share for store in self.unreported)

    @property
    def left_out_share(self) -> float:
        return sum(store.sales_share for store in self.left_out)

    def warnings(self) -> list[str]:
        """What an analyst should know before trusting the plan, in whole sentences."""
        left_out = (
            f"{store.store_id} ({store.products:,} product{'s' * (store.products != 1)}, "
            f"{store.sales_share:.0%} of sales)"
            for store in self.left_out
        )
        gaps = (f"{store} ({first} to {last})" for store, first, last in self.gaps)
        found = {
            "Not reported, so their prices and stock are left alone: "
            f"{_with_last_days(self.unreported)}. Load their sales, or give a store that has "
            "closed a closed_on.": self.unreported,
            "Left out of the plan, since they sell without a usable stock figure: "
            f"{name_some(left_out)}. Load a stock count, or give a store that sells another's "
            "stock a fulfilled_from.": self.left_out,
            f"Sold nothing at all for weeks, and have no stock: {_with_last_days(self.idle)}. "
            "They may be sent stock, so give any that has closed a closed_on.": self.idle,
            f"The latest stock count lacks products in {name_some(self.partly_counted)}. It was "
            "taken as partial, so their earlier figures stand. If it is a full count, load it "
            'with stock_counts = "full".': self.partly_counted,
            f"Sales stop and start again in {name_some(gaps)}. If a file is missing, load it: "
            "until then too little has come off any older stock count.": self.gaps,
        }
        warnings = [warning for warning, stores in found.items() if stores]
        return [*warnings, _tax_warning(self.tax)] if self.tax else warnings


def name_some(names: Iterable[str]) -> str:
    """The names, or the first of them and how many more there are."""
    listed = list(names)
    more = len(listed) - _MOST_NAMES
    return ", ".join(listed[:_MOST_NAMES]) + (f" and {more:,} more" if more > 0 else "")


def _with_last_days(stores: Iterable[UnreportedStore]) -> str:
    return name_some(f"{store.store_id} (sales up to {store.last_day})" for store in stores)


def _tax_warning(doubt: TaxDoubt) -> str:
    sign, how = ("/", "leave out") if doubt.rate > 0 else ("×", "add")
    action = (
        "They were converted to match list_price"
        if doubt.corrected
        else "A markdown could explain that too, so they were taken as they are"
    )
    return (
        f"Sales prices are at most list_price {sign} {1 + abs(doubt.rate):g} for "
        f"{doubt.share:.0%} of products and stores, so they seem to {how} "
        f"{100 * abs(doubt.rate):g}% tax. {action}. To settle it, load the sales with their tax "
        "column or with add_tax_pct under [input], or a stock count with the ticket price."
    )

"""One product's markdown problem: the stores, the reviews left, the prices allowed and the rules.

Shoppers reach a store at Poisson rate `arrival_rate` (the paper's lambda) and buy at price p with
chance exp(-(p / scale) ** shape), where shape is the paper's k and scale its 1 / r.
"""

from collections import Counter
from itertools import chain
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator

from core.arrays import Floats, Ints
from core.errors import SellthroughError
from core.model.memo import memoised

SAME_PRICE = 1e-9  # prices that differ by a smaller share are one price
NEVER = 10**6  # the reviews since a markdown, where there has been none

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0)]


def _figure_or_list(value: Any) -> str:
    if type(value) in (float, int):  # `np.iterable` is slow to say no
        return "constant"
    return "per period" if np.iterable(value) and not isinstance(value, str) else "constant"


# The discriminator makes one mistake give one error, not one for each arm of the union.
Rate = Annotated[
    Annotated[NonNegative, Tag("constant")] | Annotated[list[NonNegative], Tag("per period")],
    Discriminator(_figure_or_list),
]
Scale = Annotated[
    Annotated[Positive, Tag("constant")] | Annotated[list[Positive], Tag("per period")],
    Discriminator(_figure_or_list),
]


class RuleClash(SellthroughError):
    """Rules that cannot all be met. The message names them."""


class _Stated(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Delivery(_Stated):
    """Units on order or in transit. They are not yet in the store's stock."""

    time: NonNegative
    """When they go on sale, counted from the first review in the time unit of the periods."""
    units: Count
    size: str | None = None
    source: str | None = None
    """The store that sent them, if one did."""


class Receipt(_Stated):
    """A transfer that has arrived, and so is in the store's stock. Its size is sent back to its
    source only for a clear gain.
    """

    source: str
    size: str | None = None


class Store(_Stated):
    """A place that holds stock. One with an arrival rate of 0 is a warehouse."""

    id: str
    stock: Count
    price: Positive | None = None
    """Today's price. Without one, the first price is a free choice and not a markdown, unless the
    store's zone has a price: it is then taken to be at the zone's lowest."""
    arrival_rate: Rate
    shape: Positive
    scale: Scale
    zone: str | None = None
    """Stores with the same zone change price together. One below the others holds until they
    reach it."""
    region: str | None = None
    """Stock moves only between stores with the same region."""
    may_send: bool = True
    may_receive: bool = True
    markdowns_taken: Count = 0
    reviews_since_markdown: Annotated[int, Field(ge=1)] | None = None
    """1 means that the price was cut at the review before the first one here."""
    fixed_price: Positive | None = None
    """An override for the first review. It outranks the ladder and the rules."""
    hold_reason: str | None = None
    """If set, the store keeps today's price at the first review, and this says why."""
    fulfilled_from: str | None = None
    """The store whose stock this one sells, as a web shop does. It has no stock of its own."""
    stock_by_size: list[Count] | None = None
    """In the order of `Problem.sizes`. It sums to `stock`."""
    size_shares: list[NonNegative] | None = None
    """How the store's shoppers divide among the sizes, in any unit. None divides them evenly."""
    deliveries: list[Delivery] = Field(default_factory=list)
    receipts: list[Receipt] = Field(default_factory=list)

    @property
    def required_price(self) -> float | None:
        """The price that the first review must charge: the override, or today's if it is held."""
        return self.fixed_price or (self.price if self.hold_reason else None)


class Rules(_Stated):
    """A retailer's house rules. Holding today's price never breaks one."""

    min_step_pct: Annotated[float, Field(ge=0, lt=100)] | None = None
    """The least change of price, in percent of the price that it changes."""
    max_step_pct: Positive | None = None
    min_first_markdown_pct: Annotated[float, Field(ge=0, lt=100)] | None = None
    """The same for the cut of a store that has had none. The limits on a step hold too."""
    max_first_markdown_pct: Positive | None = None
    max_markdowns: Count | None = None
    min_reviews_between: Annotated[int, Field(ge=1)] | None = None
    """2 means never to mark down at consecutive reviews."""
    frozen_reviews: list[Count] = Field(default_factory=list)
    """Reviews at which no price changes; 0 is the first."""
    floor: NonNegative | None = None
    price_change_cost: NonNegative = 0
    """Paid for each store at each change."""
    min_reprice_units: Count | None = None
    """A store with fewer units after transfers, those on their way included, keeps its price
    unless its zone moves. A zone moves only if one of the stores that change has this many."""
    max_leftover: NonNegative | None = None
    """The sell-through target: the most units expected to be left in the chain at the end."""
    transfers: bool = True
    min_shipment: Annotated[int, Field(ge=1)] = 1
    """The fewest units that one store may send to another at a review, all sizes together."""
    transfer_time: NonNegative = 0
    """How long a moved unit cannot be sold, in the time unit of the periods."""
    shipment_cost: NonNegative = 0
    """Paid for each parcel: once for each sender and receiver at a review."""
    max_destinations: Count | None = None
    """The most stores that one store sends to at a review."""


class Commitment(_Stated):
    """What a run's budget has settled for one style, and which every later plan of it keeps to.

    `prices` and `shipments` number the stores that hold stock of their own.
    """

    prices: list[list[Positive]] | None = None
    """Each store's, for the first review or for all. None leaves the decisions to the policy."""
    shipments: list[tuple[Count, Count, Count, Count]] = Field(default_factory=list)
    """The first review's: source, destination, units and size."""
    shipment_gains: list[float] = Field(default_factory=list)
    overridden: list[Count] = Field(default_factory=list)
    """The stores whose price was an override. If that is taken back they hold."""
    leftover_charge: NonNegative = 0
    """Without `prices`, the policy decides as if each unit left cost this much more."""
    for_target: bool = False
    """Whether a sell-through target that styles share had a say in it."""
    group: str | None = None
    """The group whose discount it shares."""
    unbudgeted_prices: dict[str, float] = Field(default_factory=dict)
    """By store, where the policy alone would have opened with another price."""


class Problem(_Stated):
    """Everything that a policy needs. Review k opens period k."""

    periods: Annotated[list[Positive], Field(min_length=1)]
    """Lengths, in the time unit of the arrival rates."""
    stores: Annotated[list[Store], Field(min_length=1)]
    ladder: Annotated[list[Positive], Field(min_length=1)] | None = None
    """The prices allowed, in any order. None allows any price."""
    markdown_only: bool = False
    transfer_cost: NonNegative = 0
    """Paid for each unit moved."""
    salvage: float = 0
    """Earned for each unit left at the end; below 0, it is a cost of disposal."""
    rules: Rules = Field(default_factory=Rules)
    sizes: Annotated[list[str], Field(min_length=1)] | None = None
    """The labels of a style's sizes. They share a price in each store."""
    broken_range_loss: Annotated[float, Field(ge=0, le=1)] = 0
    """The share of its demand that a store loses while its range of sizes is broken."""
    key_sizes: Annotated[list[str], Field(min_length=1, max_length=3)] | None = None
    """A range is broken when the first of these is out, or the second and third both are.
    None takes the three sizes with the most shoppers in the chain."""
    level_error: NonNegative = 0
    """How far all the stores' demand may be out together, as a share: a standard deviation. Only
    lookahead weighs it, for a plain problem with a ladder. Values take the demand as stated."""
    commitment: Commitment | None = None
    """Set by a run that has a budget, and not meant to be stated by hand."""

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        reviews = len(self.periods)
        for index, store in enumerate(self.stores):
            for field, value in (("arrival_rate", store.arrival_rate), ("scale", store.scale)):
                if isinstance(value, list) and len(value) != reviews:
                    raise ValueError(
                        f"stores.{index}.{field} has {len(value)} figures. "
                        f"Give a single figure, or one for each of the {reviews} periods."
                    )
        if len({store.id for store in self.stores}) < len(self.stores):
            name, count = Counter(store.id for store in self.stores).most_common(1)[0]
            raise ValueError(f"stores: the id {name!r} is used {count} times. Give each its own.")
        sources = {store.id for store in self.stores if store.fulfilled_from is None}
        for index, store in enumerate(self.stores):
            if store.fulfilled_from is not None and (
                store.stock or store.fulfilled_from not in sources
            ):
                raise ValueError(
                    f"stores.{index}.fulfilled_from must name a store that holds its own stock, "
                    "and needs a stock of 0."
                )
        if any(review >= reviews for review in self.rules.frozen_reviews):
            raise ValueError(f"rules.frozen_reviews: the reviews are numbered 0 to {reviews - 1}.")
        return self

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        labels = self.sizes or []
        for field, given in (("sizes", labels), ("key_sizes", self.key_sizes)):
            if given and (len(set(given)) < len(given) or not set(given) <= set(labels)):
                raise ValueError(f"{field} is {given}. Expected labels from sizes, each once.")
        for index, store in enumerate(self.stores):
            if fault := _size_fault(store, labels):
                raise ValueError(f"stores.{index}.{fault}")
        return self

    @property
    @memoised
    def is_plain(self) -> bool:
        """Whether this is the paper's model: one size, no deliveries, and moves that are instant
        and paid for by the unit. Any other problem is *sized*, though it may have a single size.
        """
        rules = self.rules
        in_parcels = rules.shipment_cost or rules.max_destinations is not None
        slow_or_in_parcels = rules.transfers and (rules.transfer_time or in_parcels)
        return not (self.sizes or slow_or_in_parcels or any(s.deliveries for s in self.stores))

    @memoised
    def opening_stock_by_size(self) -> Ints:
        """Units on hand, [stores, sizes]. A product without sizes has one."""
        none = [0] * (len(self.sizes or "1") - 1)
        rows = [store.stock_by_size or [store.stock, *none] for store in self.stores]
        return np.array(rows, dtype=np.int64)

    @memoised
    def size_shares(self) -> Floats:
        """The share of each store's shoppers who want each size, [stores, sizes]."""
        even = [1.0] * len(self.sizes or "1")
        weights = np.array([store.size_shares or even for store in self.stores], dtype=np.float64)
        shares: Floats = weights / weights.sum(axis=1, keepdims=True)
        return shares

    @memoised
    def opening_stock(self) -> Ints:
        """Units on hand, [stores]."""
        return np.array([store.stock for store in self.stores], dtype=np.int64)

    @memoised
    def opening_prices(self) -> Floats:
        """Today's prices, NaN where a store has none, [stores]."""
        return np.array([store.price for store in self.stores], dtype=np.float64)

    @memoised
    def required_prices(self) -> Floats:
        """The prices that the first review must charge, NaN where it may choose, [stores]."""
        return np.array([store.required_price for store in self.stores], dtype=np.float64)

    @memoised
    def shoppers(self) -> Floats:
        """Arrivals expected, [stores, periods]."""
        return self._by_period([store.arrival_rate for store in self.stores]) * self.periods

    @memoised
    def shapes(self) -> Floats:
        """Weibull shapes, [stores]."""
        return np.array([store.shape for store in self.stores], dtype=np.float64)

    @memoised
    def scales(self) -> Floats:
        """Weibull scales, [stores, periods]."""
        return self._by_period([store.scale for store in self.stores])

    def _by_period(self, figures: list[float | list[float]]) -> Floats:
        reviews = len(self.periods)
        if list not in map(type, figures):
            return np.array(figures, dtype=np.float64)[:, None].repeat(reviews, axis=1)
        rows = [figure if isinstance(figure, list) else [figure] * reviews for figure in figures]
        cells = np.fromiter(chain.from_iterable(rows), np.float64, len(rows) * reviews)
        return cells.reshape(-1, reviews)


def _size_fault(store: Store, labels: list[str]) -> str | None:
    """What is wrong with the store's figures by size, starting with the field's name."""
    for field in ("stock_by_size", "size_shares"):
        figures = getattr(store, field)
        if figures is not None and len(figures) != len(labels):
            return f"{field} has {len(figures)} figures. Give one for each of {len(labels)} sizes."
    if store.stock_by_size is None and store.stock and len(labels) > 1:
        return "stock_by_size is missing. Give the units of each size."
    if store.stock_by_size and sum(store.stock_by_size) != store.stock:
        return f"stock_by_size sums to {sum(store.stock_by_size)}, but stock is {store.stock}."
    if store.size_shares and not any(store.size_shares):
        return "size_shares are all 0. Give at least one size a share."
    for field in ("deliveries", "receipts"):
        for index, item in enumerate(getattr(store, field)):
            if item.size not in labels and (item.size is not None or len(labels) > 1):
                return f"{field}.{index}.size is {item.size!r}. Expected one of sizes, {labels}."
    return None


@memoised
def markdown_history(problem: Problem) -> tuple[Ints, Ints]:
    """The markdowns taken before the first review, and the reviews since the last; [stores]."""
    taken = [store.markdowns_taken for store in problem.stores]
    since = [store.reviews_since_markdown or NEVER for store in problem.stores]
    return np.array(taken), np.array(since)

"""A retailer's rules for one product, in the retailer's terms: percentages, dates and stores."""

import math
from datetime import date
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Money = Annotated[float, Field(ge=0)]
Price = Annotated[float, Field(gt=0)]

WHOLE_CHAIN = "chain"
DEFAULT_TRANSFER_SHARE = 0.05
PARCEL_RULES = ("shipment_cost", "max_destinations")  # a parcel holds many products


class HouseRules(BaseModel):
    """The keys of `[rules]`; docs/configuration.md describes each."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    discounts: Annotated[list[Annotated[float, Field(ge=0, lt=100)]], Field(min_length=1)] = [
        0, 10, 20, 30, 40, 50, 60, 70,
    ]  # fmt: skip
    price_points: Annotated[list[Price], Field(min_length=1)] | None = None
    price_endings: list[Annotated[float, Field(ge=0, lt=100)]] | None = None
    floor_price: Money | None = None
    floor_cost_share: Money | None = None

    markdown_only: bool = True
    min_step_pct: Annotated[float, Field(ge=0, lt=100)] | None = None
    max_step_pct: Price | None = None
    min_first_markdown_pct: Annotated[float, Field(ge=0, lt=100)] | None = Field(
        default=None, description="The least first markdown in a store, in percent."
    )
    max_first_markdown_pct: Price | None = Field(
        default=None, description="The greatest first markdown in a store, in percent."
    )
    max_markdowns: Annotated[int, Field(ge=0)] | None = None
    min_reviews_between: Annotated[int, Field(ge=1)] | None = None
    no_touch_dates: list[date | tuple[date, date]] = []
    price_change_cost: Money = 0
    min_reprice_units: Annotated[int, Field(ge=0)] | None = Field(
        default=None, description="A store with fewer units keeps its price, unless its zone moves."
    )
    price_zone: str | None = None
    sell_through_target: Annotated[float, Field(gt=0, le=1)] | None = None

    transfers: bool = True
    transfer_cost: Money | None = None
    transfers_within: str | None = None
    no_send: list[str] = []
    no_receive: list[str] = []
    min_shipment: Annotated[int, Field(ge=1)] = 1
    warehouses: list[str] = []
    transfer_days: Annotated[int, Field(ge=0, le=365)] = 0
    shipment_cost: Money = 0
    max_destinations: Annotated[int, Field(ge=0)] | None = None

    def ladder(self, list_price: float) -> list[float]:
        """The prices that a store may change to, highest first. None is above the list price."""
        if self.price_points:
            rungs = {point for point in self.price_points if point <= list_price}
        else:
            rungs = {_discounted(list_price, discount) for discount in self.discounts}
        if self.price_endings:
            if self.markdown_only and self._with_ending(list_price, list_price) != list_price:
                rungs.discard(list_price)  # or 60.00 would offer a "markdown" to 59.99
            rungs = {self._with_ending(rung, list_price) for rung in rungs}
        return sorted((rung for rung in rungs if rung > 0), reverse=True)

    def floor(self, unit_cost: float | None) -> float | None:
        """The higher of the two floors."""
        floors = [] if self.floor_price is None else [self.floor_price]
        if self.floor_cost_share is not None and unit_cost is not None:
            floors.append(round(self.floor_cost_share * unit_cost, 6))
        return max(floors, default=None)

    def is_no_touch(self, day: date) -> bool:
        spans = (span if isinstance(span, tuple) else (span, span) for span in self.no_touch_dates)
        return any(min(span) <= day <= max(span) for span in spans)

    def _with_ending(self, price: float, ceiling: float) -> float:
        """The nearest price with an allowed ending, the lower on a tie; 0 if there is none.

        An ending of 0.99 recurs every 1, one of 9.99 every 10, and one of 90 every 100.
        """
        candidates = []
        for ending in self.price_endings or ():
            step = 1 if ending < 1 else 10 if ending < 10 else 100
            below = math.floor((price - ending) / step + 1e-9) * step + ending
            candidates += [round(below, 4), round(below + step, 4)]
        allowed = [candidate for candidate in candidates if 0 < candidate <= ceiling]
        return min(allowed, key=lambda rung: (round(abs(rung - price), 6), rung), default=0.0)


def _discounted(list_price: float, discount: float) -> float:
    """To the cent, with halves up: floats would send 1.85 less 10% to 1.66."""
    if discount == 0:
        return list_price
    return min(math.floor(list_price * (100 - discount) + 0.5 + 1e-7) / 100, list_price)

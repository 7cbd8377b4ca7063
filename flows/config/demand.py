"""The [demand] section: covariates, planned events, and analysts' own parameters."""

from datetime import date
from typing import Annotated, Self

from pydantic import Field, model_validator

from flows.config.section import Section


class OwnProduct(Section):
    """[demand.products."ID"]: an analyst's own price response for one product."""

    elasticity: Annotated[float, Field(ge=0.01, le=30)] | None = None
    """At the list price, as a positive number. Give this or `scale`."""
    scale: Annotated[float, Field(gt=0)] | None = None
    shape: Annotated[float, Field(ge=0.2, le=20)] = 2.0
    arrival_rate: Annotated[float, Field(ge=0, le=1e12)] | None = None
    """Shoppers a store a week. Unset, the level is still fitted to the product's sales."""

    @model_validator(mode="after")
    def _one_response(self) -> Self:
        if (self.elasticity is None) == (self.scale is None):
            raise ValueError("give either elasticity or scale, and not both.")
        return self


class PlannedEvent(Section):
    """[[demand.events]]: covariate values to plan for, such as a coming promotion."""

    start: date
    end: date
    values: Annotated[dict[str, float], Field(min_length=1)]
    products: list[str] = Field(default_factory=list)
    categories: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"the event ends on {self.end}, before it starts on {self.start}.")
        return self


class DemandSection(Section):
    covariates: list[str] = Field(default_factory=list, max_length=20)
    """Sales columns that shift demand. "promotion" is used whenever the sales have it."""
    history_weeks: Annotated[int, Field(ge=1, le=260)] = 104
    products: dict[str, OwnProduct] = Field(default_factory=dict)
    events: list[PlannedEvent] = Field(default_factory=list)

    @model_validator(mode="after")
    def _events_use_covariates(self) -> Self:
        for event in self.events:
            for name in event.values.keys() - {*self.covariates, "promotion"}:
                raise ValueError(f'an event sets "{name}". Add it to covariates.')
        return self

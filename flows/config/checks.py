"""The `[checks]` section: when a plan is held back. docs/checks.md gives the reason for each."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from flows.config.section import Section

Share = Annotated[float, Field(ge=0, le=1)]
Factor = Annotated[float, Field(gt=1)]


class CheckSettings(Section):
    """The defaults are judgements, set wide of what `benchmarks/checks.py` finds in sound data."""

    max_missing_days: Annotated[int, Field(ge=0)] = 6
    """Days without sales just before the review. A weekly export leaves up to 6."""
    max_missing_days_if_counted: Annotated[int, Field(ge=0)] = 13
    """The same where the stock has been counted since, so that only the fit is a week behind."""
    max_missing_share: Share = 0.4
    """Of the stores, the usual sales or the stock: a third passes, and a half does not."""
    warning_share: Share = 0.1
    """Of the usual sales. In real chains a few steady sellers stop in most weeks."""
    max_sales_factor: Factor = 4.0
    """How far last week's units may lie outside those of the weeks before."""
    warning_factor: Factor = 1.7
    """From here on it is a warning, which catches a week loaded twice or by half. So is a
    rise in stock by this factor."""
    min_sale_cut_pct: Annotated[float, Field(ge=0, le=100)] = 10.0
    """A fall of this much in the prices paid is a sale, which excuses any rise in units."""
    max_stock_factor: Factor = 5.0
    """How many times the last plan's stock there may be. A count in the wrong unit exceeds it."""
    max_forecast_factor: Factor = 4.0
    """How far the coming week's forecast may lie outside the recent weeks' units."""
    max_faulty_share: Share = 0.25
    """Of the products: those with no fit, an implausible elasticity or an implausible price."""
    min_elasticity: Annotated[float, Field(ge=0)] = 0.05
    max_elasticity: Annotated[float, Field(gt=0)] = 10.0
    max_price_factor: Factor = 3.0
    """A price of more than this many times the list price is implausible."""
    max_discount_pct: Annotated[float, Field(gt=0, le=100)] = 95.0
    """So is one of more than this much off it."""
    unforeseen_move_pct: Annotated[float, Field(ge=0)] = 15.0
    """In percent of the list price: more than one step of the default ladder."""
    max_unforeseen_share: Share = 0.2
    """Of the store prices: those that move that far beyond what the last plan foresaw."""
    min_products: Annotated[int, Field(ge=1)] = 3
    """Trouble in fewer products than this is theirs, and no sign of a fault in the whole run."""
    min_units: Annotated[float, Field(ge=1)] = 20.0
    """Fewer units than this are too few to tell a fault from luck."""

    @model_validator(mode="after")
    def _elasticities_in_order(self) -> Self:
        if self.min_elasticity >= self.max_elasticity:
            raise ValueError("min_elasticity must be below max_elasticity.")
        return self

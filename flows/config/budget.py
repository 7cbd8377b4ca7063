"""The `[budget]` section: limits that styles share, and groups of them that share a discount."""

from collections import Counter
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from core.planning.budget.limits import Limit, Measure
from flows.config.section import Section


class BudgetTable(Section):
    """The chain's limits, or one category's."""

    markdown: float | None = Field(
        default=None, ge=0, description="The most markdown spend at this review."
    )
    season_markdown: float | None = Field(
        default=None,
        ge=0,
        description="The most markdown spend expected from this review to the season's end.",
    )
    max_price_changes: int | None = Field(
        default=None, ge=0, description="The most price changes in one store at this review."
    )
    sell_through: float | None = Field(
        default=None,
        gt=0,
        description="The share of the supply, up to 1, expected to be sold by the season's end.",
    )

    @field_validator(*(measure.key for measure in Measure), mode="before")
    @classmethod
    def _not_a_switch(cls, value: Any) -> Any:
        """TOML has no null, so false stands for it. It must not be read as a budget of 0."""
        if value is True:
            raise ValueError("it is true. Give it a number, or false for no limit.")
        return None if value is False else value

    @field_validator("sell_through")
    @classmethod
    def _a_share(cls, share: float | None) -> float | None:
        if share is not None and share > 1:
            raise ValueError("this is a share, so write 0.85 and not 85.")
        return share


class BudgetSettings(BudgetTable):
    category: dict[str, BudgetTable] = {}
    same_discount: dict[str, list[str]] = Field(
        default={}, description="By the group's name, styles that take one discount in each store."
    )

    @model_validator(mode="after")
    def _groups_are_apart(self) -> Self:
        for name, styles in self.same_discount.items():
            if len(set(styles)) < 2:
                raise ValueError(f'same_discount."{name}" needs at least two styles.')
        named = Counter(style for styles in self.same_discount.values() for style in set(styles))
        if twice := sorted(style for style, count in named.items() if count > 1):
            raise ValueError(f'same_discount: "{twice[0]}" is in two groups. Join them into one.')
        return self

    def limits(self) -> list[Limit]:
        """The chain's, and then each category's."""
        tables: dict[str | None, BudgetTable] = {None: self}
        return [
            Limit(measure, amount, category)
            for category, table in (tables | dict(sorted(self.category.items()))).items()
            for measure in Measure
            if (amount := getattr(table, measure.key)) is not None
        ]

"""The `[rules]` section: the chain's rules, and what a department, category or product changes."""

from typing import Any, Self

from pydantic import (
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from core.planning.house_rules import PARCEL_RULES, HouseRules
from flows.config.section import Section


class RuleTable(Section, HouseRules):
    """One table of rules."""

    @model_validator(mode="before")
    @classmethod
    def _false_lifts_a_rule(cls, values: Any) -> Any:
        """TOML has no null, so `max_markdowns = false` stands for it."""
        if not isinstance(values, dict):
            return values
        lifted = {}
        for key, field in HouseRules.model_fields.items():
            if isinstance(values.get(key), bool) and field.annotation is not bool:
                if values[key]:
                    raise ValueError(f"{key} is true. Give it a value, or false to lift the rule.")
                lifted[key] = field.default
        return values | lifted

    @field_validator("discounts")
    @classmethod
    def _in_percent(cls, discounts: list[float]) -> list[float]:
        if 0 < max(discounts) < 1:
            raise ValueError("these are in percent, so write 20 and not 0.2.")
        return discounts

    @model_serializer(mode="wrap")
    def _only_what_is_stated(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Written out in full, a table's defaults would override the tables above it."""
        return {
            key: value for key, value in serialise(self).items() if key in self.model_fields_set
        }

    @model_validator(mode="after")
    def _one_ladder(self) -> Self:
        if self.price_points and "discounts" in self.model_fields_set:
            raise ValueError("give the ladder as discounts or as price_points, not both.")
        return self

    @field_validator("min_first_markdown_pct", "max_first_markdown_pct")
    @classmethod
    def _not_a_share(cls, pct: float | None) -> float | None:
        if pct and pct < 1:
            raise ValueError("this is in percent, so write 20 and not 0.2.")
        return pct

    @model_validator(mode="after")
    def _some_first_markdown(self) -> Self:
        for least, most in (
            ("min_first_markdown_pct", "max_first_markdown_pct"),
            ("min_first_markdown_pct", "max_step_pct"),
            ("min_step_pct", "max_first_markdown_pct"),
        ):
            if (getattr(self, least) or 0) > (getattr(self, most) or 100):
                raise ValueError(f"{least} is above {most}, so no first markdown could be made.")
        return self

    def stated(self) -> dict[str, Any]:
        """The rules that this table sets. A ladder in either form replaces one in the other."""
        stated = {key: getattr(self, key) for key in self.model_fields_set}
        if "discounts" in stated:
            stated["price_points"] = None
        return {key: value for key, value in stated.items() if key in HouseRules.model_fields}


class RuleSettings(RuleTable):
    department: dict[str, RuleTable] = {}
    category: dict[str, RuleTable] = {}
    product: dict[str, RuleTable] = {}

    @model_validator(mode="after")
    def _parcels_are_chain_wide(self) -> Self:
        for heading, table in self.tables().items():
            for key in PARCEL_RULES:
                if table is not self and key in table.model_fields_set:
                    raise ValueError(
                        f"{key} cannot be set under [{heading}], because a parcel holds all "
                        "products together. Move it to [rules]."
                    )
        return self

    def for_product(
        self, product_id: str, category: str | None, department: str | None = None
    ) -> HouseRules:
        """The chain's rules, overridden by the department's, the category's and the product's."""
        rules = self.stated()
        groups = self.department.get(department or ""), self.category.get(category or "")
        for table in (*groups, self.product.get(product_id)):
            rules |= table.stated() if table else {}
        return HouseRules(**rules)

    def tables(self) -> dict[str, RuleTable]:
        """Every table, under its heading in the file."""
        return {
            "rules": self,
            **{f'rules.department."{name}"': table for name, table in self.department.items()},
            **{f'rules.category."{name}"': table for name, table in self.category.items()},
            **{f'rules.product."{name}"': table for name, table in self.product.items()},
        }

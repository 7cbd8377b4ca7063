"""The house rules that a run was given, in a merchandiser's words."""

from collections.abc import Mapping
from typing import Any

from core.planning.house_rules import DEFAULT_TRANSFER_SHARE, HouseRules

_LEVELS = ("department", "category", "product")
_ALWAYS_STATED = ("discounts", "markdown_only", "transfers", "transfer_cost")
_MOST_VALUES = 20
_LABELS = {
    "discounts": "Discounts allowed, in percent",
    "price_points": "Price points",
    "price_endings": "Price endings",
    "floor_price": "Lowest price",
    "floor_cost_share": "Lowest price, as a share of cost",
    "markdown_only": "Prices only fall",
    "min_step_pct": "Smallest change, in percent",
    "max_step_pct": "Largest change, in percent",
    "min_first_markdown_pct": "Smallest first markdown, in percent",
    "max_first_markdown_pct": "Largest first markdown, in percent",
    "min_reprice_units": "Fewest units worth re-ticketing",
    "max_markdowns": "Most markdowns in the season",
    "min_reviews_between": "Fewest weeks between markdowns",
    "no_touch_dates": "No price changes on",
    "price_change_cost": "Cost of a price change in a store",
    "price_zone": "Stores share a price by",
    "sell_through_target": "Sell-through target",
    "transfers": "Stock may move between stores",
    "transfer_cost": "Cost of moving a unit",
    "transfers_within": "Stock moves only within a",
    "no_send": "Stores that send nothing",
    "no_receive": "Stores that receive nothing",
    "min_shipment": "Fewest units in a shipment",
    "transfer_days": "Days in transit",
    "shipment_cost": "Cost of a parcel",
    "max_destinations": "Most stores that one store sends to",
}


def rule_label(key: str) -> str:
    return _LABELS.get(key, key.replace("_", " ").capitalize())


def rules_in_words(settings: Mapping[str, Any]) -> dict[str, list[tuple[str, str]]]:
    """Each table's rules as labels and values, the chain's first. `settings` are a run's.

    The chain's include the defaults that shape every plan.
    """
    stated = settings.get("rules") or {}
    chain = {key: HouseRules.model_fields[key].default for key in _ALWAYS_STATED} | stated
    if chain.get("price_points"):
        del chain["discounts"]
    if not chain["transfers"]:
        del chain["transfer_cost"]
    tables = {"The whole chain": chain}
    for level in _LEVELS:
        tables |= {f"{level.title()} {name}": own for name, own in stated.get(level, {}).items()}
    return {
        scope: [
            (rule_label(key), _value(key, value))
            for key, value in table.items()
            if key not in _LEVELS
        ]
        for scope, table in tables.items()
    }


def changed_rules(
    first: Mapping[str, Any], second: Mapping[str, Any]
) -> list[tuple[str, str, str, str]]:
    """The scope, the label and both values of each rule on which two runs' settings differ."""
    before, after = (
        {(scope, label): value for scope, lines in tables.items() for label, value in lines}
        for tables in map(rules_in_words, (first, second))
    )
    return [
        (*rule, before.get(rule, "not set"), after.get(rule, "not set"))
        for rule in before | after
        if before.get(rule) != after.get(rule)
    ]


def _value(key: str, value: Any) -> str:
    if value is None and key == "transfer_cost":
        return f"{DEFAULT_TRANSFER_SHARE:.0%} of the list price (assumed)"
    if value is None or value == []:
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        items = (
            " to ".join(item) if isinstance(item, list) else _value(key, item)
            for item in value[:_MOST_VALUES]
        )
        more = f" and {len(value) - _MOST_VALUES:,} more" if value[_MOST_VALUES:] else ""
        return ", ".join(items) + more
    return f"{value:.10g}" if isinstance(value, float) else str(value)

"""What a backtest is asked to do. The titles and descriptions here are the form in Prefect's UI."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, get_args

from pydantic import ConfigDict, Field

from core.backtest.strategies import ACTUAL, BASELINES, strategy_names
from core.backtest.world import WorldName
from core.errors import SellthroughError
from core.planning.build_problem import MOST_REVIEWS
from flows.config import Config, parse_config
from flows.config.rules import RuleSettings
from flows.config.section import Section, suggestion

SEASONS = 4
_ALWAYS_WORTH_SEEING = *BASELINES, "periodic", "heur1"

if TYPE_CHECKING:
    PolicyName = str
else:
    PolicyName = StrEnum("PolicyName", {name: name for name in strategy_names()})


def _rule(title: str, meaning: str, **limits: Any) -> Any:
    return Field(default=None, title=title, description=meaning, **limits)


def _as_plain_boxes(schema: dict[str, Any]) -> None:
    """Prefect's form would offer an optional number as two tabs, "float" and "None"."""
    for position, field in enumerate(schema["properties"].values()):
        field["position"] = position
        if "anyOf" not in field:
            continue
        stated, unset = field["anyOf"]
        if stated["type"] == "boolean":  # a lone switch could not be left empty
            stated["title"], unset["title"] = "Set", "As configured"
        else:
            del field["anyOf"], field["default"]
            field.update(stated)


class RuleOverrides(Section):
    """House rules to try in place of the configured ones. Whatever is left empty stays as it is."""

    model_config = ConfigDict(json_schema_extra=_as_plain_boxes)

    discounts: list[float] = Field(
        default=[], title="Discounts", description="The ladder, in percent off, such as 0, 25, 50."
    )
    max_markdowns: int | None = _rule("Most markdowns", "For each store in the season.", ge=0)
    min_reviews_between: int | None = _rule(
        "Reviews between markdowns", "2 means never at consecutive reviews.", ge=1
    )
    max_step_pct: float | None = _rule("Greatest step", "In percent of the current price.", gt=0)
    floor_cost_share: float | None = _rule("Floor", "As a share of unit cost: 1 is at cost.", ge=0)
    sell_through_target: float | None = _rule(
        "Sell-through target", "The share of the stock to sell, such as 0.9.", gt=0, le=1
    )
    price_zone: str = Field(
        default="",
        title="Price zone",
        description='A store attribute, such as region, whose stores share a price; or "chain".',
    )
    transfers: bool | None = _rule("Transfers", "Whether stock may move between stores.")
    transfer_cost: float | None = _rule("Transfer cost", "In money, for each unit moved.", ge=0)

    def applied_to(self, rules: RuleSettings) -> RuleSettings:
        """These outrank the chain's rules, and those of every department, category and product."""
        stated = {key: value for key, value in self if value not in (None, "", [])}
        values = rules.model_dump()
        levels = (values.get(level, {}) for level in ("department", "category", "product"))
        for table in [values, *(table for level in levels for table in level.values())]:
            if "discounts" in stated:
                table.pop("price_points", None)
            table.update(stated)
        return parse_config({"rules": values}, "The rule overrides").rules


Start = Annotated[
    date, Field(title="Start", description="The first review. Reviews follow every 7 days.")
]
End = Annotated[
    date, Field(title="End", description="The last selling day; best set to the season's end.")
]
Products = Annotated[
    list[str], Field(title="Products", description="Product identifiers. Leave empty for all.")
]
Category = Annotated[
    str, Field(title="Category", description="Replay only this category. Leave empty for all.")
]
Policies = Annotated[
    list[PolicyName],
    Field(
        title="Policies",
        description="What to compare with actual, the prices really charged. hold keeps the "
        "opening prices; calendar takes 30% and then 50% off; cover marks down where weeks of "
        "cover are too high; +transfers adds a simple rule that evens out stores' cover. The "
        "others are the planner's. Leave empty for the simple ones, periodic, heur1 and the "
        "configured policy.",
    ),
]
Rules = Annotated[
    RuleOverrides,
    Field(title="Rule overrides", description="Rules to try in place of the configured ones."),
]
Seasons = Annotated[
    int,
    Field(
        title="Seasons",
        description="How many times to simulate the season. More narrows the intervals, and "
        "takes longer in proportion.",
        ge=2,
        le=1000,
    ),
]
Seed = Annotated[
    int,
    Field(title="Seed", description="The same seed gives the same shoppers.", ge=0, lt=2**53),
]
ElasticityError = Annotated[
    float,
    Field(
        title="Stress: elasticity",
        description="Make shoppers this many percent more sensitive to price than the fit says; "
        "-30 makes them less so.",
        ge=-90,
        le=200,
    ),
]
TrafficError = Annotated[
    float,
    Field(
        title="Stress: traffic",
        description="Bring this many percent more shoppers than the fit says; -20 brings fewer.",
        ge=-100,
        le=1000,
    ),
]
World = Annotated[
    WorldName,
    Field(
        title="World",
        description="How the simulated shoppers behave. posterior draws each season's demand from "
        "all that the sales leave possible; logistic and constant-elasticity also give it a curve "
        "that the planner does not assume; fitted is the best fit in every season.",
    ),
]


@dataclass(frozen=True)
class Request:
    start: date
    end: date
    products: tuple[str, ...] = ()
    category: str = ""
    policies: tuple[str, ...] = ()
    seasons: int = SEASONS
    seed: int = 0
    elasticity_error_pct: float = 0.0
    traffic_error_pct: float = 0.0
    world: WorldName = "posterior"

    def __post_init__(self) -> None:
        if self.end < self.start:
            raise SellthroughError(f"The end, {self.end}, is before the start, {self.start}.")
        if (self.end - self.start).days >= 7 * MOST_REVIEWS:
            raise SellthroughError(f"A backtest can cover at most {MOST_REVIEWS} weeks.")
        for name in self.policies:
            if name not in (known := strategy_names()):
                raise SellthroughError(f'There is no policy "{name}". {suggestion(name, known)}')
        if self.world not in (worlds := get_args(WorldName)):
            choices = ", ".join(worlds)
            raise SellthroughError(f'There is no world "{self.world}". Choose from {choices}.')

    def compared(self, config: Config) -> list[str]:
        """The policies to replay. Uplift needs `actual`, so it is always the first."""
        chosen = self.policies or (*_ALWAYS_WORTH_SEEING, config.policy)
        return list(dict.fromkeys([ACTUAL, *chosen]))

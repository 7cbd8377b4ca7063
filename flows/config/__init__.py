"""The configuration file: a TOML table for each module of this package."""

import codecs
import os
import tomllib
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, field_validator

from core.errors import SellthroughError
from flows.config.budget import BudgetSettings
from flows.config.checks import CheckSettings
from flows.config.compute import ComputeSettings
from flows.config.demand import DemandSection
from flows.config.input import InputSettings
from flows.config.rules import RuleSettings
from flows.config.schedule import CONFIG_VARIABLE, ScheduleSettings
from flows.config.section import Section, suggestion


class Config(Section):
    policy: str = Field(default="heur1", description="The policy that sets prices and transfers.")
    seed: int = Field(default=0, ge=0, lt=2**63, description="Seeds the simulated projections.")
    appraise: bool = Field(
        default=True, description="Bound each plan and value lookahead beside it; off is faster."
    )
    input: InputSettings = InputSettings()
    demand: DemandSection = DemandSection()
    rules: RuleSettings = RuleSettings()
    budget: BudgetSettings = BudgetSettings()
    checks: CheckSettings = CheckSettings()
    compute: ComputeSettings = ComputeSettings()
    schedule: ScheduleSettings = ScheduleSettings()

    @field_validator("policy")
    @classmethod
    def _known_policy(cls, policy: str) -> str:
        from core.policies.registry import (
            POLICIES,  # numba is slow to import, and loads need none of it
        )

        if policy not in POLICIES:
            raise ValueError(f'there is no policy "{policy}". {suggestion(policy, list(POLICIES))}')
        return policy

    def check_limits(self) -> CheckSettings:
        """A chain that has told the schedule to allow a late feed need not tell the checks too."""
        if self.checks.max_missing_days != CheckSettings().max_missing_days:
            return self.checks
        days = max(self.checks.max_missing_days, self.schedule.max_missing_days)
        return self.checks.model_copy(update={"max_missing_days": days})


def load_config(path: Path | str | None) -> Config:
    """Read a configuration file. No file means the defaults."""
    if path is None:
        return Config()
    try:
        content = Path(path).read_bytes()
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return parse_config(
            tomllib.loads(content.decode("utf-16" if is_wide else "utf-8-sig")), path
        )
    except OSError as error:
        raise SellthroughError(f"Cannot read {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise SellthroughError(f"{path}, line {line}: not UTF-8. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise SellthroughError(f"{path} is not valid TOML: {error}.") from error


def served_config() -> Config:
    """The file that `serve` or a command named, read afresh so that edits need no restart."""
    return load_config(os.environ.get(CONFIG_VARIABLE) or None)


def parse_config(values: dict[str, Any], source: Path | str) -> Config:
    try:
        return Config.model_validate(values)
    except ValidationError as error:
        faults = dict.fromkeys(_describe(fault) for fault in error.errors())
        raise SellthroughError("\n".join(f"{source}: {fault}" for fault in faults)) from error


def _describe(fault: Any) -> str:
    key = ".".join(str(part) for part in fault["loc"] if isinstance(part, str) and "[" not in part)
    if fault["type"] == "value_error":
        return f"{key}{': ' if key else ''}{fault['ctx']['error']}"
    return f"{key} is {fault['input']!r}. {fault['msg']}."

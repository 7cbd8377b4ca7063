"""What a check finds, and the wording that the checks share."""

from enum import Enum, auto
from typing import NamedTuple

from db.checks import Check
from flows.config.checks import CheckSettings
from flows.wording import counted as counted
from flows.wording import named as named


class Outcome(Enum):
    PASSED = auto()
    WARNING = auto()
    FAILED = auto()


class Finding(NamedTuple):
    outcome: Outcome
    detail: str

    def as_check(self, name: str) -> Check:
        outcome = self.outcome
        return Check(name, outcome is not Outcome.FAILED, outcome is Outcome.WARNING, self.detail)


def passed(detail: str) -> Finding:
    return Finding(Outcome.PASSED, detail)


def warning(detail: str) -> Finding:
    return Finding(Outcome.WARNING, detail)


def failed(detail: str, setting: str, limit: float) -> Finding:
    """A share is given in percent, as the detail gives it."""
    shown = f"{limit:.0%}" if setting.endswith("_share") else f"{limit:g}"
    return Finding(Outcome.FAILED, f"{detail} The limit is {shown} (checks.{setting}).")


def of_faulty_products(detail: str, faulty: int, total: int, limits: CheckSettings) -> Finding:
    """A fault in a few products is a warning. One that is widespread holds the plan."""
    if faulty > limits.max_faulty_share * total and faulty >= min(limits.min_products, total):
        return failed(detail, "max_faulty_share", limits.max_faulty_share)
    return warning(detail)

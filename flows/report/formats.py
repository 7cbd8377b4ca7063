"""Numbers and dates as a reader sees them, on pages and in the terminal."""

from datetime import date
from decimal import Decimal

Amount = float | Decimal | None

MISSING = "–"


def number(value: Amount, digits: int = 0, signed: bool = False) -> str:
    if value is None:
        return MISSING
    sign = "+" if signed and round(value, digits) else ""
    return f"{value:{sign}z,.{digits}f}".replace("-", "−")


def percent(part: Amount, whole: Amount = 1, signed: bool = False) -> str:
    if part is None or not whole:
        return MISSING
    return number(100 * float(part) / abs(float(whole)), 1, signed) + "%"


def gap(value: Amount, bound: Amount) -> float | None:
    """A simulated value can pass a tight bound by chance."""
    return None if bound is None or value is None else max(float(bound) - float(value), 0)


def day(when: date) -> str:
    return f"{when.day} {when:%B %Y}"


def short_day(when: date) -> str:
    return f"{when.day} {when:%b}"

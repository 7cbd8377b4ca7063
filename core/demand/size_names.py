"""Recognising the names of sizes, and putting them in order."""

import re

_WORDS = {"small": "s", "medium": "m", "med": "m", "large": "l", "extra": "x", "sm": "s", "lg": "l"}
_LETTERS = re.compile(r"(?:(\d)x|(x*))([sl])|(m)|(\d)x")
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_UNITS = r"uk|us|eu|eur|fr|it|de|size|gr|w|l|r|s|t|x|cm|in|y|yrs?|years?|m|mo|mths?|months?|[a-h]+"
_NUMBERED = re.compile(rf"(?:(?:{_UNITS})\.?\s*)?\d(?:[\d\s.,/½\"-]|(?:{_UNITS})(?![a-z]))*")
_MONTHS = re.compile(r"\d\s*(?:m|mo|mths?|months?)$")
_ONE_SIZE = {"os", "onesize", "osfa", "osfm", "tu", "uni", "nosize"}


def size_order(name: str) -> tuple[int, tuple[float, ...], str]:
    """A sort key, smallest first: XS before S, 8 before 10, and 18 months before 2 years."""
    text = name.strip().casefold()
    if (steps := _steps_from_medium(text)) is not None:
        return 0, steps, text
    numbers = _NUMBER.findall(re.sub(r"\s*(?:½| 1/2)", ".5", text))
    if not numbers:
        return 3, (), text
    return (
        1 if _MONTHS.search(text) else 2,
        tuple(float(n.replace(",", ".")) for n in numbers),
        text,
    )


def is_size(name: str) -> bool:
    """Whether it reads as a size of clothes or shoes, such as M, 2XL, 10.5, W32 L34 or 6-9M."""
    text = name.strip().casefold()
    return (
        _steps_from_medium(text) is not None
        or re.sub(r"\W", "", text) in _ONE_SIZE
        or (len(text) <= 16 and _NUMBERED.fullmatch(text) is not None)
    )


def _steps_from_medium(text: str) -> tuple[float, ...] | None:
    """-1 for S and 2 for XL. A double size such as S/M has two. None if it is no letter size."""
    steps = []
    for part in text.split("/"):
        letters = "".join(_WORDS.get(word, word) for word in re.split(r"[\s-]+", part))
        if not (match := _LETTERS.fullmatch(letters)):
            return None
        count, extras, end, medium, plus = match.groups()
        distance = 0 if medium else 1 + int(count or plus or len(extras))
        steps.append(float(-distance if end == "s" else distance))
    return tuple(steps)

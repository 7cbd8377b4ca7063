"""Reading numbers as people write them, with the decimal mark decided from the whole column."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flows.ingest.formats.sheet import Cells, Floats, Mask

_CURRENCY = re.compile(
    r"(?:US|CA|AU|NZ|HK|[ACRS])?\$|[€£¥₹₩₺₽₪฿₫₴]|(?<![A-Za-z])(?:USD|EUR|GBP|CHF|SEK|NOK|DKK|PLN"
    r"|CZK|HUF|RON|CAD|AUD|NZD|JPY|CNY|INR|BRL|MXN|ZAR|TRY|TL|Ft|Kč|zł|[Kk]r\.?|Fr\.|Rs\.?)"
    r"(?![A-Za-z])"
)
_SPELLINGS = str.maketrans(
    {"\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "−": "-", "–": "-"}
)
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)} | {0xFFE5: "¥"}
_WITH_POINT = re.compile(
    r"(?=\.?\d)(\d*|[1-9]\d{0,2}(,\d{3})+|[1-9]\d?(,\d\d)+,\d{3}|[1-9]\d{0,2}([ ']\d{3})+)"
    r"(\.\d*)?([eE][-+]?\d{1,3})?",
    re.ASCII,
)
_SWAP_MARKS = str.maketrans(".,", ",.")
_FLAGS = dict.fromkeys(("true", "yes", "y", "t", "x"), 1.0) | dict.fromkeys(
    ("false", "no", "n", "f"), 0.0
)


@dataclass(frozen=True)
class Numbers:
    """A column's distinct texts, read under each decimal mark: NaN where one does not fit."""

    cells: Cells
    with_point: Floats
    with_comma: Floats
    currencies: frozenset[str]

    @property
    def readable(self) -> Mask:
        return ~(np.isnan(self.with_point) & np.isnan(self.with_comma))

    @property
    def ambiguous(self) -> Mask:
        """Texts such as 1.234, which are a different number under each mark."""
        return np.abs(self.with_point - self.with_comma) > 0

    def under(self, mark: str | None, *, strictly: bool) -> Floats:
        """Each text's value. Unless `strictly`, one that only the other mark fits is read so."""
        first, second = self.with_point, self.with_comma
        if mark == ",":
            first, second = second, first
        return first if strictly else np.where(np.isnan(first), second, first)


def read_numbers(cells: Cells, *, covariate: bool = False) -> Numbers:
    """A covariate may also be a percentage, or yes and no."""
    plain = np.asarray(pc.match_substring_regex(cells.texts, r"^-?\d{1,15}(\.\d+)?$"), bool)
    plain &= cells.typed | ~np.asarray(pc.match_substring_regex(cells.texts, r"\.\d{3}$"), bool)
    whole = ~np.asarray(pc.match_substring(cells.texts, "."), bool)
    with_point = np.full(len(plain), np.nan)
    with_point[plain] = cells.texts.filter(plain).cast(pa.float64()).to_numpy()
    with_comma = np.where(whole, with_point, np.nan)

    currencies = set()
    spelled = ~plain & np.asarray(pc.match_substring_regex(cells.texts, r"\pN|^.{1,5}$"), bool)
    for index, text in zip(
        np.flatnonzero(spelled), cells.texts.filter(spelled).to_pylist(), strict=True
    ):
        with_point[index], with_comma[index], currency = _readings(text, covariate)
        if currency:
            currencies.add(currency)
    with_comma[cells.typed] = with_point[cells.typed]
    return Numbers(cells, with_point, with_comma, frozenset(currencies))


def shown_mark(columns: Iterable[Numbers]) -> str | None:
    """The decimal mark of nearly all the numbers that only one mark fits, if there is one."""
    points = commas = 0
    for column in columns:
        counts = column.cells.counts() * column.readable
        points += counts[np.isnan(column.with_comma)].sum()
        commas += counts[np.isnan(column.with_point)].sum()
    return "." if points > 9 * commas else "," if commas > 9 * points else None


def is_documented_form(column: Numbers, *, money: bool) -> bool:
    """Whether to take 1.234 at face value, as the documented format does, with no other sign.

    Not beside whole numbers that suggest thousands: 1.234 after 980 is more likely 1234. Nor
    with a currency sign: $19.990 is a price in pesos.
    """
    texts = column.cells.texts
    if column.currencies or pc.any(pc.match_substring(texts, ",")).as_py():
        return False
    whole = (column.with_point == column.with_comma) & ~column.cells.typed
    return not (column.with_point[whole] >= (100 if money else 0)).any()


def _readings(text: str, covariate: bool) -> tuple[float, float, str]:
    """A text's value under a decimal point and under a decimal comma, and its currency sign."""
    text = text.translate(_FULL_WIDTH).translate(_SPELLINGS).removeprefix("'")
    factor = 1.0
    if covariate and (flag := _FLAGS.get(text.lower())) is not None:
        return flag, flag, ""
    if covariate and text.endswith("%"):
        text, factor = text[:-1], 0.01
    currency = _CURRENCY.search(text)
    if currency:
        before, after = text[: currency.start()], text[currency.end() :]
        if re.search(r"\d", before) and re.search(r"\d", after):
            return math.nan, math.nan, ""
        text = before + after
    text = re.sub(r"[.,:]--?$", "", text.strip())  # 12,- is a round twelve
    if negative := re.fullmatch(r"\((.*)\)|-(.*)|(.*)-", text):
        text, factor = negative[negative.lastindex or 0], -factor
    text = text.strip().removeprefix("+")
    point, comma = _with_point(text), _with_point(text.translate(_SWAP_MARKS))
    readable = not (math.isnan(point) and math.isnan(comma))
    return factor * point, factor * comma, currency[0] if currency and readable else ""


def _with_point(text: str) -> float:
    if not _WITH_POINT.fullmatch(text):
        return math.nan
    value = float(re.sub("[, ']", "", text))
    return value if math.isfinite(value) else math.nan

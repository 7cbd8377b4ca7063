"""The currency that a file shows, and holding files and loads to one."""

from collections.abc import Iterable, Sequence
from itertools import combinations

from flows.config.input import InputSettings
from flows.ingest.columns.rows import Rows
from flows.ingest.formats.sheet import quoted
from flows.ingest.layouts import currency_in
from flows.ingest.limits import InputError

# The codes that a sign may stand for. Anything else is taken to be a code itself.
_CODES = {
    "$": "USD CAD AUD NZD HKD SGD MXN CLP COP ARS TWD",
    "US$": "USD",
    "C$": "CAD",
    "CA$": "CAD",
    "A$": "AUD",
    "AU$": "AUD",
    "NZ$": "NZD",
    "HK$": "HKD",
    "S$": "SGD",
    "R$": "BRL",
    "€": "EUR",
    "EURO": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "₹": "INR",
    "RS": "INR PKR LKR NPR",
    "₩": "KRW",
    "₺": "TRY",
    "TL": "TRY",
    "₽": "RUB",
    "₪": "ILS",
    "฿": "THB",
    "₫": "VND",
    "₴": "UAH",
    "FT": "HUF",
    "KČ": "CZK",
    "ZŁ": "PLN",
    "KR": "SEK NOK DKK ISK",
    "FR": "CHF",
}


def read_currency(rows: Rows) -> None:
    """Add what titles and a currency column show to the signs in cells, and require one."""
    header = rows.sheet.header
    money = [f.name for f in rows.layout.fields if f.type == "money" and f.name in header.positions]
    rows.currencies.update(filter(None, (currency_in(header.title(name)) for name in money)))
    for position, cells in rows.titled("(currency|curr|ccy)(code)?").items():
        rows.readings.setdefault(position, "the currency")
        used = cells.take(rows.usable & ~cells.where(cells.no_value()))
        names = {text.upper() for text in used.texts.to_pylist()}
        if clash := _clash(names):
            raise _mixed(rows, *map(quoted, clash))
        rows.currencies.update(names)
    if clash := _clash(rows.currencies):
        raise _mixed(rows, *clash)


def currency_of(rows: Rows) -> str | None:
    """The most exact of the file's signs and codes."""
    return min(sorted(rows.currencies), key=lambda mark: len(currency_codes(mark)), default=None)


def require_same_currency(
    files: Sequence[Rows], stored: Sequence[str], settings: InputSettings
) -> None:
    """The setting overrules earlier loads, so that a chain can change its currency."""
    shown = dict.fromkeys(stored, "the stored amounts are in")
    if settings.currency:
        shown = {settings.currency: "the settings give"}
    for rows in files:
        if (mark := currency_of(rows)) is None:
            continue
        for other, where in shown.items():
            if not currency_codes(mark) & currency_codes(other):
                raise InputError(
                    f"{rows.sheet.file} is in {quoted(mark)}, but {where} {quoted(other)}. Convert "
                    "its amounts, or keep each currency in a database of its own. If the chain "
                    "has changed currency, set currency under [input] and load its history again."
                )
        shown.setdefault(mark, f"{rows.sheet.file} is in")


def currency_codes(mark: str) -> set[str]:
    mark = mark.upper().rstrip(".")
    return set(_CODES.get(mark, mark).split())


def _clash(marks: Iterable[str]) -> tuple[str, str] | None:
    pairs = combinations(sorted(marks), 2)
    return next(((a, b) for a, b in pairs if not currency_codes(a) & currency_codes(b)), None)


def _mixed(rows: Rows, one: str, other: str) -> InputError:
    return InputError(
        f"{rows.sheet.file} mixes the currencies {one} and {other}. Convert its amounts to one."
    )

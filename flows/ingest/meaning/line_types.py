"""What each line of a file is, where a column says: a sale, a return, a transfer, damaged stock."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from flows.config.input import InputSettings
from flows.ingest.columns.rows import Rows
from flows.ingest.formats.sheet import Cells, Mask, quoted
from flows.ingest.layouts import squeezed
from flows.ingest.limits import InputError
from flows.ingest.meaning.words import LINE_TYPES, MOVEMENT, NEUTRAL, STOCK_STATES, by_word

# A column with a sure title must hold known words. One with a possible title may be about
# something else, such as the type of product, and counts only if its words show that it is not.
_SURE_TYPE = (
    r"(line|transaction|trans|txn|tran|document|doc|movement|entry|record|activity)(type|kind)"
    r"|(activity|movement)code|(financial|order|payment|transaction|line)(status|state)|za01"
)
_POSSIBLE_TYPE = (
    r"(event|sales?|order|invoice)?(type|kind|status|state)|activity|action|movement|transaction"
    r"|(transaction|trans|txn|tran|type)code|sales?(or)?returns?(flag|ind|indicator)?"
)
_SURE_STATE = r"(stock|inventory)(state|condition)|disposition|activity(code|type)|za01"
_POSSIBLE_STATE = (
    r"(stock|inventory|quantity|qty)?(type|status)|state|condition|activity|availability|bucket"
)
_PLACE = r"(bin|(sub|storage|stock|bin)?location|place|zone|area)(name|code)?"
_LEDGER = r"(entry|movement)(type|kind|code)?"
_YES = r"^(1|y|yes|t|true|x)$"
# Where a line's columns say different things, the later in this list decides.
_PRECEDENCE = (
    *("sale", "refunded", "return", "discount", MOVEMENT, "stock-change", "stock-in", "stock-out"),
    *("on-hand", "unavailable", "void", "ignore"),
)
_MOVEMENTS = (MOVEMENT, "stock-change", "stock-in", "stock-out")
_UNTELLING = (NEUTRAL, "discount", "ignore")  # Shipping or Coupon may be a kind of sale
_MOST_TYPES = 50  # a column with more words than this is about something else
_LEAST_NEGATIVE_LINES = 10  # fewer than this may well be a late file of returns


class Vocabulary(NamedTuple):
    """Meanings by word: the known ones, and the user's own, which prevail."""

    known: Mapping[str, str]
    own: Mapping[str, str]


@dataclass(frozen=True)
class Meanings:
    """Each row's meaning, as its place in `_PRECEDENCE`; -1 where no column gives one."""

    ranks: np.ndarray

    def of(self, *meanings: str) -> Mask:
        return np.isin(self.ranks, [_PRECEDENCE.index(meaning) for meaning in meanings])


def apply_line_types(rows: Rows, settings: InputSettings) -> None:
    """Make sales positive and returns negative, and take the other lines' units out of `units`.

    The frame gains, where it has such lines: `refunded` (sold, and later returned in full),
    `voided` (undoes a sale), `coupon` (an amount off), `movement` with its units `moved`,
    `on_hand`, and `no_sale` for all of the last three.
    """
    vocabulary = _vocabulary(LINE_TYPES, settings.line_types)
    columns = _type_columns(rows, _SURE_TYPE, _POSSIBLE_TYPE, vocabulary)
    columns |= _sales_among_other_lines(rows, vocabulary)
    flags = _flags(rows)
    if not columns and not flags:
        if _is_ledger(rows, rows.usable, settings, stock_lines=False):
            _reverse_signs(rows, rows.usable)
        return
    meanings = _classify(rows, columns, flags, vocabulary, "line_types", "sale")
    rows.pass_over("Lines that are neither sales nor stock, passed over", meanings.of("ignore"))
    frame, selling = rows.frame, rows.usable & (meanings.ranks <= _PRECEDENCE.index("refunded"))
    written = frame["units"].to_numpy()
    stock_lines = bool(meanings.of(*_MOVEMENTS).any() or rows.titled(_LEDGER))
    ledger = _is_ledger(rows, selling, settings, stock_lines=stock_lines)
    if ledger:
        _reverse_signs(rows, selling | meanings.of("void"))
    units = frame["units"].to_numpy()
    units = np.where(meanings.of("return"), -np.abs(units), units)

    # A negative void or refund undoes a line that is in the file too.
    void, refunded = meanings.of("void"), meanings.of("refunded")
    if (units[void] < 0).any():
        frame["voided"] = void
    else:
        rows.cancelled = np.flatnonzero(void & rows.usable)
        rows.reject(void, "A voided or cancelled line.", routine=True)
    if refunded.any() and not (units[refunded] < 0).any():
        frame["refunded"] = refunded
        rows.count("Lines refunded in full, kept as sold and returned", refunded & rows.usable)

    if (coupon := meanings.of("discount")).any():
        amount = frame["revenue"] if "revenue" in frame else frame["price"] * np.fmax(abs(units), 1)
        frame["coupon"] = amount.abs().where(coupon, 0.0).fillna(0.0)
        rows.count("Discount lines, taken off their period's takings", coupon & rows.usable)
    if (counted := meanings.of("on-hand")).any():
        frame["on_hand"] = np.where(counted, written, frame.get("on_hand", np.nan))
        rows.count("Lines that give stock, not sales", counted & rows.usable)
    _read_movements(rows, meanings, written, ledger=ledger)
    no_sale = coupon | counted | meanings.of(*_MOVEMENTS)
    frame["units"] = np.where(no_sale, 0.0, units)
    for name in {"price", "revenue"} & set(frame):
        frame[name] = frame[name].mask(no_sale)
    if no_sale.any():
        frame["no_sale"] = no_sale


def apply_stock_states(rows: Rows, settings: InputSettings) -> list[Cells]:
    """Count only stock that can be sold. Returns the columns that give a state."""
    vocabulary = _vocabulary(STOCK_STATES, settings.stock_states)
    columns = _type_columns(rows, _SURE_STATE, _POSSIBLE_STATE, vocabulary)
    set_aside = np.zeros(len(rows.frame), bool)
    for cells in rows.titled(_PLACE).values():  # a bin called Damaged, but not one called QC
        known = {**{w: m for w, m in vocabulary.known.items() if len(w) > 2}, **vocabulary.own}
        found = [known.get(_word(text)) == "unavailable" for text in cells.texts.to_pylist()]
        set_aside |= cells.where(np.array(found, bool))
    if columns or set_aside.any():
        flags = {"unavailable": set_aside}
        meanings = _classify(rows, columns, flags, vocabulary, "stock_states", "on-hand")
        rows.pass_over("Lines that are not stock, passed over", meanings.of("ignore"))
        unavailable = meanings.of("unavailable")
        rows.frame["on_hand"] = rows.frame["on_hand"].mask(unavailable, 0.0)
        what = "Lines of stock in transit, damaged or set aside, not counted"
        rows.count(what, unavailable & rows.usable)
    return list(columns.values())


def _vocabulary(table: Mapping[str, str], own: Mapping[str, str]) -> Vocabulary:
    return Vocabulary(by_word(table), {squeezed(word): meaning for word, meaning in own.items()})


def _type_columns(rows: Rows, sure: str, possible: str, vocabulary: Vocabulary) -> dict[int, Cells]:
    columns = rows.titled(sure)
    for position, cells in rows.titled(possible).items():
        words = _words_used(rows, cells)
        # A state's abbreviation, such as OH, is no activity code.
        telling = bool(words & set(vocabulary.own))
        telling |= any(
            len(w) > 2 and vocabulary.known.get(w, NEUTRAL) not in _UNTELLING for w in words
        )
        if telling or _holds_codes(rows, cells, words):
            columns[position] = cells
    return columns


def _sales_among_other_lines(rows: Rows, vocabulary: Vocabulary) -> dict[int, Cells]:
    """Under any title, a column that calls some lines sales and others returns or transfers."""
    columns = {}
    for position, cells in rows.titled(".*").items():
        words = _words_used(rows, cells) if len(cells.texts) <= _MOST_TYPES else set()
        meanings = {vocabulary.known.get(word) for word in words if len(word) > 2}
        if words & {"sale", "sales", "sold"} and meanings & {"return", "void", *_MOVEMENTS}:
            columns[position] = cells
    return columns


def _words_used(rows: Rows, cells: Cells) -> set[str]:
    return {_word(text) for text in cells.take(rows.usable).texts.to_pylist()} - {""}


def _word(text: str) -> str:
    """WooCommerce writes its statuses as wc-completed."""
    return squeezed(text.removeprefix("wc-"))


def _holds_codes(rows: Rows, cells: Cells, words: set[str]) -> bool:
    """Whether short codes, such as S and R, differ among the lines of one product in one store."""
    if len(words) < 2 or not all(len(word) <= 3 and word.isalpha() for word in words):
        return False
    if any(cells is state for state in rows.titled("state").values()):
        return False  # where the customer lives
    pairs = rows.frame[["store_id", "product_id"]].assign(code=cells.codes)[rows.usable]
    return bool(pairs.drop_duplicates().duplicated(["store_id", "product_id"]).any())


def _flags(rows: Rows) -> dict[str, Mask]:
    """The rows marked by a column of yes and no, or by the time of a cancellation."""
    found: dict[str, Mask] = {}
    for meaning, title, cell in (
        ("return", "is(return|refund)|(return|refund)flag", _YES),
        ("refunded", "(is)?(returned|refunded)", r"^(y|yes|true)$"),
        ("void", "(is)?(void(ed)?|cancell?ed)|(void(ed)?|cancell?ed)flag", _YES),
        ("void", "(voided|cancell?ed|cancell?ation)(at|on|date)", r"[1-9]"),
    ):
        for position, cells in rows.titled(title).items():
            rows.readings.setdefault(position, "marks returns and voids")
            found[meaning] = found.get(meaning, False) | cells.matching(cell)
    return found


def _classify(
    rows: Rows,
    columns: Mapping[int, Cells],
    flags: Mapping[str, Mask],
    vocabulary: Vocabulary,
    setting: str,
    usual: str,
) -> Meanings:
    """Refuses a word that is not known, unless another column has ruled its lines out."""
    ranks = np.full(len(rows.frame), -1)
    for meaning, marked in flags.items():
        ranks[marked] = np.maximum(ranks[marked], _PRECEDENCE.index(meaning))
    unknown = {}
    for position, cells in columns.items():
        rows.readings[position] = "says what each line is"
        special = _in_context(rows, position) if setting == "line_types" else {}
        known = {**vocabulary.known, **special, **vocabulary.own}
        found = [known.get(w, None if w else NEUTRAL) for w in map(_word, cells.texts.to_pylist())]
        by_text = [_PRECEDENCE.index(m) if m in _PRECEDENCE else -1 for m in found]
        ranks = np.maximum(ranks, np.array(by_text, int)[cells.codes])
        unknown[position] = cells.where(np.array([meaning is None for meaning in found], bool))
    undecided = rows.usable & (ranks <= _PRECEDENCE.index(usual))
    for position, lines in unknown.items():
        if (lines := lines & undecided).any():
            raise _unknown_words(rows, position, lines, setting, usual)
    return Meanings(ranks)


def _in_context(rows: Rows, position: int) -> dict[str, str | None]:
    """The words whose meaning depends on their column. None is for one that could be either."""
    title = squeezed(rows.sheet.header.titles[position])
    words = _words_used(rows, rows.sheet.columns[position])
    special: dict[str, str | None] = {"purchase": "sale"}
    if re.search("status|state", title):  # the state of an order that was once a sale
        special |= {"refunded": "refunded", "returned": "refunded"}
    if title == "financialstatus":  # to be paid later, as on delivery
        special |= {"pending": "sale", "unpaid": "sale"}
    if words & {"cash", "debit", "card"}:
        special["credit"] = "sale"
    if words & {"sale", "sales"}:  # the shop's own purchases, then
        special["purchase"] = "stock-in"
    else:
        special["receipt"] = "sale"
    # With units and takings above zero, a Discount line may be a sale at a discount.
    takings = rows.frame["revenue" if "revenue" in rows.frame else "price"]
    selling = (rows.frame["units"] > 0) & (takings > 0) & rows.usable
    like_sales = set(
        map(_word, rows.sheet.columns[position].take(selling.to_numpy()).texts.to_pylist())
    )
    return special | dict.fromkeys(like_sales.intersection(LINE_TYPES["discount"].split()))


def _unknown_words(rows: Rows, position: int, lines: Mask, setting: str, usual: str) -> InputError:
    cells = rows.sheet.columns[position]
    counts = pd.Series(cells.take(lines).by_row()).value_counts()
    listed = ", ".join(f"{quoted(str(word))} ({n:,})" for word, n in counts.iloc[:10].items())
    choices = (
        '"sale", "return", "refunded", "discount", "stock-in", "stock-out", "stock-change", '
        '"on-hand", "void" or "ignore"'
        if setting == "line_types"
        else '"on-hand", "unavailable" or "ignore"'
    )
    return InputError(
        f'{rows.sheet.place(int(lines.argmax()))}: "{rows.sheet.header.titles[position]}" has '
        f"words that are not known, on this many lines: {listed}{', …' if len(counts) > 10 else ''}"
        f". Say what each means under [input.{setting}], such as "
        f'{quoted(str(counts.index[0]))} = "{usual}". A meaning is {choices}.'
    )


def _is_ledger(rows: Rows, selling: Mask, settings: InputSettings, *, stock_lines: bool) -> bool:
    """A stock ledger writes sales as negative. Read as returns, they would store nothing sold."""
    if settings.sales_sign:
        return settings.sales_sign == "negative"
    units = rows.frame["units"].to_numpy()[selling]
    negative = int((units < 0).sum())
    if not negative or negative < 2 * (units > 0).sum():
        return False
    if stock_lines:
        return True
    if negative >= _LEAST_NEGATIVE_LINES and settings.overlapping_files != "sum":
        raise InputError(
            f"{rows.sheet.file} has negative units in {negative:,} of {len(units):,} rows. Say "
            'under [input] whether they are sales, with sales_sign = "negative", or returns, with '
            'sales_sign = "positive".'
        )
    return False


def _reverse_signs(rows: Rows, lines: Mask) -> None:
    """Ledgers differ in the sign of amounts, so each amount takes that of its units."""
    frame = rows.frame
    frame["units"] = frame["units"].mask(lines, -frame["units"])
    if "price" in frame:
        frame["price"] = frame["price"].abs()
    if "revenue" in frame:
        signed = frame["revenue"].abs() * np.sign(frame["units"])
        frame["revenue"] = signed.where(frame["units"] != 0, frame["revenue"])
    rows.remarks.append("It is read as a stock ledger: negative units are sold, positive returned.")


def _read_movements(rows: Rows, meanings: Meanings, written: np.ndarray, *, ledger: bool) -> None:
    """In a ledger every sign is the change in stock. Elsewhere the word must give the direction."""
    if ledger:
        change = np.where(meanings.of(*_MOVEMENTS), written, 0.0)
    else:
        directions = meanings.of("stock-in").astype(float) - meanings.of("stock-out")
        change = np.where(meanings.of("stock-change"), written, directions * np.abs(written))
        rows.pass_over(
            "Stock movements of no stated direction, passed over (see line_types under [input])",
            meanings.of(MOVEMENT),
        )
    rows.frame["moved"] = np.nan_to_num(change)
    rows.frame["movement"] = meanings.of(*_MOVEMENTS)
    what = "Transfers, receipts and write-offs, kept as stock movements and not as sales"
    rows.count(what, meanings.of(*_MOVEMENTS) & rows.usable)

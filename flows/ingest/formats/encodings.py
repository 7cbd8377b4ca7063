"""Turning a text file's bytes into UTF-8."""

import codecs
import re

import pyarrow as pa

from flows.ingest.formats.sheet import quoted
from flows.ingest.limits import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_WESTERN_ALPHABETS = (
    "äöüßé",
    "àâæçéèêëîïôœùûü",
    "áéíñóúüç",
    "àáâãçéêíóôõú",
    "àèéìòù",
    "åäöé",
    "æøåé",
    "áðéíóúýþæö",
)
_WESTERN_SIGNS = "€£¥¢®™©°ºª–—\u2018’“”„«»…•·×½¼¾²³µ§±\xb4¡¿\xa0"
_ADVICE = (
    'Save the file as UTF-8, or name its code page under [input]: encoding = "cp1252" for Western '
    'Europe and the Americas, "cp1250" for Central Europe, "cp1251" for Cyrillic.'
)


def to_utf8(file: str, data: bytes, stated: str | None) -> tuple[bytes, str, list[str]]:
    """The text in UTF-8, the name of the encoding it was in, and remarks for the user.

    A byte-order mark or valid UTF-8 outranks `stated`, so one setting suits a mixed folder.
    """
    remarks = []
    encoding = _unicode_form(data) or stated
    if encoding is None:
        encoding = "cp1252"
        example = _require_western(file, data)
        remarks.append(
            f"Not Unicode, so read as Windows Western (cp1252), which gives {quoted(example)}. "
            "If that is wrong, set encoding under [input]."
        )
    if encoding != "UTF-8" or not _is_utf8(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{file}, line {line} is not valid {encoding}. {_ADVICE}") from None
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\x00")
    if (nul := data.find(b"\x00")) >= 0:
        line = data.count(b"\n", 0, nul) + 1
        raise InputError(
            f"{file}, line {line} holds a NUL byte, so the file is damaged or is not text. "
            "Export it again."
        )
    return data, encoding, remarks


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return "UTF-8" if _is_utf8(data) or b"\x00" in start else None


def _is_utf8(data: bytes) -> bool:
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:
        pa.LargeStringArray.from_buffers(1, offsets, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _require_western(file: str, data: bytes) -> str:
    """An accented word of the file, if all of them look like words when read as cp1252.

    No code page marks itself. But text of another script turns into runs of accented letters,
    and Central European text into signs inside words or mixes that no one language has.
    """
    example = ""
    for line_number, line in enumerate(data.splitlines(), 1):
        if line.isascii():
            continue
        for raw in re.findall(rb"[A-Za-z\x80-\xff]+", line):
            if raw.isascii():
                continue
            word = raw.decode("cp1252", "replace")
            example = example or word
            if _is_utf8(raw) or not _looks_western(word):
                raise InputError(
                    f"{file}, line {line_number}: the file is not UTF-8 throughout, and its "
                    f"encoding is unclear: in Windows Western it reads {quoted(word)}. {_ADVICE}"
                )
    return example


def _looks_western(word: str) -> bool:
    accented = {c for c in word.lower() if not c.isascii() and c not in _WESTERN_SIGNS}
    misplaced = r"[^ -~]{4}|^[^ -~]{3}$|[£¥¢³¼½¾±][^\W\d]|[^\W\d]{2}[³¾]|[^\W\d][ºª][^\W\d]|\w¿"
    return not re.search(misplaced, word) and any(
        accented <= set(alphabet) for alphabet in _WESTERN_ALPHABETS
    )

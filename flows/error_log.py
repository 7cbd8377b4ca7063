"""The private log that keeps the traceback of each unforeseen error.

It must work when little else does, so it loads only the standard library before it is needed.
"""

import contextlib
import fcntl
import importlib.metadata
import json
import os
import platform
import re
import tempfile
import traceback
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import unquote

FILE_NAME = "errors.log"
MOST_BYTES = 1_000_000  # a full log is renamed to errors.log.1, in place of the one before

_MOST_CHARACTERS_AN_ENTRY = 50_000
_HIDDEN = "***"
_SHORTEST_SECRET = 4  # hiding anything shorter wherever it occurs would garble the text
_SECRET_NAME = r"(?:password|passwd|secret|token|auth_string|api_key|access_key)"
_URL_PASSWORD = re.compile(r"(://[^\s:/]*:)(\S+)(?=@)")
# Each pattern's first group is kept, and the rest of its match is hidden.
_SECRET_SHAPES = [
    _URL_PASSWORD,
    re.compile(r"(https?://[^\s/]+/)(?!api\b)[^\s'\"]+"),  # a webhook's path is its password
    re.compile(rf"""(?i)({_SECRET_NAME}['"]?(?:=|: (?=['"])| (?=')))('[^']*'|"[^"]*"|[^\s&]+)"""),
    re.compile(r"(\b(?:Basic|Bearer) )[\w+/=.-]{8,}"),
    re.compile(r"(\$argon2)\S+"),
    re.compile(r"(\[parameters: ).*"),  # SQLAlchemy quotes a failed statement's values
    re.compile(r"(input_value=).*"),  # and pydantic its input
]


def record(error: BaseException) -> Path | None:
    """The log that holds this error, written once however often it is reported on its way up.

    None if there is nowhere to write.
    """
    if known := vars(error).get("_recorded_in"):
        return Path(known)
    entry = _entry(error).encode(errors="backslashreplace")
    for place in (_in_the_home, _in_the_temp_folder):
        with contextlib.suppress(Exception):  # this may be the very fault that is being reported
            _append(path := place(), entry)
            vars(error)["_recorded_in"] = str(path)
            return path
    return None


def without_secrets(text: str) -> str:
    for secret in sorted(set(_known_secrets()), key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, _HIDDEN)
    for shape in _SECRET_SHAPES:
        text = shape.sub(rf"\g<1>{_HIDDEN}", text)
    return text


def details(error: BaseException) -> str:
    """The traceback, which shows no variable's value. A very long one loses its middle."""
    text = without_secrets("".join(traceback.format_exception(error)))
    half = _MOST_CHARACTERS_AN_ENTRY // 2
    return text if len(text) <= 2 * half else f"{text[:half]}\n…\n{text[-half:]}"


def _entry(error: BaseException) -> str:
    version = "(not installed)"
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        version = importlib.metadata.version("sellthrough")
    return (
        f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC, process {os.getpid()}, Sellthrough {version}, "
        f"Python {platform.python_version()} on {platform.system()} {platform.machine()}\n"
        f"{details(error)}\n"
    )


def _in_the_home() -> Path:
    from db.home import home

    return home() / FILE_NAME


def _in_the_temp_folder() -> Path:
    return Path(tempfile.gettempdir()) / f"sellthrough-{os.getuid()}-{FILE_NAME}"


def _append(path: Path, entry: bytes) -> None:
    """Processes take turns. In a shared folder, the name may be another user's file or link."""
    while True:
        flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK
        with os.fdopen(os.open(path, flags, 0o600), "ab") as file:
            if os.fstat(file.fileno()).st_uid != os.geteuid():
                raise PermissionError(path)
            fcntl.flock(file, fcntl.LOCK_EX)
            opened = os.fstat(file.fileno())
            if not _is_still_named(opened, path):
                continue
            if opened.st_size + len(entry) > MOST_BYTES:
                path.replace(f"{path}.1")
                continue
            os.fchmod(file.fileno(), 0o600)
            file.write(entry)
            return


def _is_still_named(opened: os.stat_result, path: Path) -> bool:
    try:
        return os.path.samestat(opened, path.stat())
    except FileNotFoundError:
        return False


def _known_secrets() -> Iterator[str]:
    for name, value in os.environ.items():
        if re.search(f"{_SECRET_NAME}$", name, re.IGNORECASE):
            yield from (value, value.partition(":")[2])  # an auth string is user:password
        if in_url := _URL_PASSWORD.search(value):
            yield from (in_url[2], unquote(in_url[2]))
    for name in ("credentials.json", "prefect.json", "workbench.key"):
        with contextlib.suppress(Exception):
            text = _in_the_home().with_name(name).read_text(encoding="utf-8")
            fields = json.loads(text) if name.endswith(".json") else {"key": text}
            for key, value in fields.items():
                if key.endswith(("password", "auth", "key")) and value:
                    yield from (value, value.partition(":")[2])

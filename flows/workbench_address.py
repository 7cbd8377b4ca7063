"""Where the workbench is, for links to it."""

import os
from pathlib import Path
from urllib.parse import urlsplit

from core.errors import SellthroughError
from db.home import home, write_private
from flows.orchestration.serve_lock import ServeLock

_VARIABLE = "SELLTHROUGH_WORKBENCH_URL"


def public_url() -> str | None:
    """The address that users type, where that is a proxy's or a container's."""
    url = os.environ.get(_VARIABLE, "").removesuffix("/")
    if not url:
        return None
    try:
        parts = urlsplit(url)
        plain = parts.hostname and parts.port != 0 and "@" not in url and " " not in url
        if (
            plain
            and parts.scheme in ("http", "https")
            and url == f"{parts.scheme}://{parts.netloc}"
        ):
            return url
    except ValueError:
        pass
    raise SellthroughError(
        f"{_VARIABLE} must be an address with no path, such as https://markdowns.example.com."
    )


def workbench_url() -> str | None:
    """None unless a public address is set or this home is being served."""
    return public_url() or (last_local_url() if ServeLock(home()).is_held() else None)


def last_local_url() -> str | None:
    return _file().read_text(encoding="utf-8") if _file().exists() else None


def remember_local_url(url: str) -> None:
    write_private(_file(), url)


def _file() -> Path:
    return home() / "workbench.url"

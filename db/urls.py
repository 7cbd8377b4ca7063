"""Postgres URLs: reading the one that a user gives, and writing one for psql."""

import contextlib
import os
import re
from urllib.parse import quote, urlencode

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from core.errors import SellthroughError

_DRIVER = "postgresql+psycopg"
# Postgres splits `options` at spaces, except after a backslash.
_WORD = r"(?:\\.|[^\s\\])"
_SETTING = re.compile(rf"(?<!\S)(?:-c\s*|--)([\w.-]+)=({_WORD}*)")


def read_url(given: str) -> URL:
    """It takes in `PGOPTIONS`, so that a worker that is handed the URL finds the same schema."""
    try:
        url = _parse(given.strip())
    except (ArgumentError, ValueError, psycopg.ProgrammingError):
        url = None
    # An @ in the host is the tail of a password, which no later message may repeat.
    if url is None or not url.drivername.startswith("postgres") or "@" in _hosts(url):
        raise SellthroughError(
            "SELLTHROUGH_DATABASE_URL is not a Postgres URL. Write it as "
            "postgresql://user:password@host:5432/database, with an @ in the password as %40."
        )
    if "options" not in url.query and (options := os.environ.get("PGOPTIONS")):
        url = url.update_query_dict({"options": options})
    return url.set(drivername=_DRIVER)


def _parse(given: str) -> URL:
    """SQLAlchemy reads all of libpq's forms but two: several hosts, and a socket's folder."""
    with contextlib.suppress(ValueError):
        url = make_url(given)
        if not re.search("[,%]", url.host or ""):
            return url
    parts = {name: str(value) for name, value in conninfo_to_dict(given).items()}
    if not re.fullmatch(r"[\d,]*", parts.get("port", "")):
        raise ValueError("The port is not a number.")
    user, password, database = (parts.pop(name, None) for name in ("user", "password", "dbname"))
    return URL.create(_DRIVER, user, password, database=database, query=parts)


def _hosts(url: URL) -> str:
    return url.host or ",".join(url.normalized_query.get("host", ()))


def split_options(url: URL) -> tuple[dict[str, str], str]:
    """The settings in the URL's `options`, such as `-c search_path=shop`, and what else it has."""
    options = " ".join(url.normalized_query.get("options", ()))
    settings = {
        name.replace("-", "_").lower(): re.sub(r"\\(.)", r"\1", value)
        for name, value in _SETTING.findall(options)
    }
    return settings, _SETTING.sub("", options).strip()


def libpq_url(url: URL) -> str:
    """SQLAlchemy's own text leaves a space as it is, or writes it as +. libpq reads neither."""
    login = ":".join(quote(str(part), safe="") for part in (url.username, url.password) if part)
    host = f"[{url.host}]" if ":" in (url.host or "") else quote(url.host or "", safe="")
    port = f":{url.port}" if url.port else ""
    query = urlencode({k: ",".join(v) for k, v in url.normalized_query.items()}, quote_via=quote)
    path = quote(url.database or "", safe="")
    return f"postgresql://{login}{'@' if login else ''}{host}{port}/{path}?{query}".rstrip("?")

"""Templates and static files: the workbench's own, over those that it shares with the reports."""

import functools
import hashlib
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from fastapi.responses import HTMLResponse
from jinja2 import Environment
from markupsafe import Markup

from flows.jobs.requests import parse_request
from flows.report import page as report

_HERE = Path(__file__).parent

# Messages are written for the command line. These are the same things on a page.
_ON_A_PAGE = {
    r"--stock-date\b": "“Stock counted on”",
    r"--allow-removal\b": "“Allow removal” ticked",
    r"\n.*: sellthrough (ingest --undo|export rejected_rows)$": "",
    r" `sellthrough export current_shipments` lists the parcels\.": "",
}


@dataclass(frozen=True)
class StaticFile:
    path: Path
    url: str


def render(template: str, status: int, /, **context: Any) -> HTMLResponse:
    return HTMLResponse(_environment().get_template(template).render(context), status)


def report_response(html: str) -> HTMLResponse:
    """A report has a script and a policy of its own. The sandbox keeps it from the session."""
    policy = "sandbox allow-scripts allow-modals; frame-ancestors 'none'"
    return HTMLResponse(html, headers={"Content-Security-Policy": policy})


@functools.cache
def static_files() -> dict[str, StaticFile]:
    files = {}
    for path in (*report.STATIC.iterdir(), *(_HERE / "static").iterdir()):
        version = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
        files[path.name] = StaticFile(path, f"/static/{path.name}?v={version}")
    return files


@functools.cache
def _environment() -> Environment:
    environment = report.environment(_HERE / "templates")
    environment.globals["static"] = lambda name: static_files()[name].url
    environment.globals.update(url=_url, style_url=_style_url)
    environment.filters["key"] = functools.partial(quote, safe="")
    environment.filters.update(moment=_moment, for_a_page=_for_a_page, request=parse_request)
    return environment


def _url(path: str, **query: object) -> str:
    """Parameters that are empty are left out."""
    given = urlencode({name: value for name, value in query.items() if value})
    return f"{path}?{given}" if given else path


def _style_url(product_or_style: str, **filters: object) -> str:
    return _url("/products/style", id=product_or_style, **filters)


def _moment(when: datetime) -> Markup:
    """The script shows it in the reader's own time zone."""
    utc = when.astimezone(UTC)
    element = Markup('<time datetime="{}">{}</time>')
    return element.format(utc.isoformat(timespec="seconds"), f"{utc.day} {utc:%b %Y, %H:%M} UTC")


def _for_a_page(message: str) -> str:
    for pattern, words in _ON_A_PAGE.items():
        message = re.sub(pattern, words, message, flags=re.MULTILINE)
    return message

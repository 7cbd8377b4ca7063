"""Turning templates into a page on disk and an artifact, with users' text kept as text."""

import base64
import hashlib
import json
import re
import sys
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from db.home import home

_TEMPLATES = Path(__file__).parent / "templates"
_MISSING = "–"
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\n": " ", "\r": " "})


def publish(kind: str, number: int, context: Mapping[str, Any]) -> Path:
    """Write `reports/KIND-NUMBER.html` in the home and, inside a flow, make the artifact."""
    path = home() / "reports" / f"{kind}-{number}.html"
    path.parent.mkdir(exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text(_page(kind, context), encoding="utf-8")
    draft.replace(path)
    if _inside_a_flow():
        from prefect.artifacts import create_markdown_artifact

        template = _environment(finalize=_escape_once).get_template(f"{kind}.md")
        markdown = template.render(context, path=path)
        title = markdown.partition("\n")[0].removeprefix("# ")
        create_markdown_artifact(markdown, key=f"{kind}-report", description=title)
    return path


@pass_context
def _escape_once(context: Context, value: object) -> object:
    """Text that shows as itself in markdown. A macro's is escaped where the macro is called."""
    if not (context.name or "").endswith(".md"):
        return value
    return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", str(value)).translate(_ENTITIES)


def _page(kind: str, context: Mapping[str, Any]) -> str:
    style, script = (
        "".join((_TEMPLATES / name).read_text(encoding="utf-8") for name in names)
        for names in (["page.css"], ["charts.js", "product.js", "list.js"])
    )
    # The page's policy lets only this very script run, and lets nothing be fetched.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    template = _environment(autoescape=True).get_template(f"{kind}.html")
    return template.render(context, style=Markup(style), script=Markup(script), digest=digest)


def _environment(**options: Any) -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        **options,
    )
    environment.filters.update(
        number=_number, percent=_percent, count=_count, day=_day, setting=_setting, gap=_gap
    )
    return environment


def _inside_a_flow() -> bool:
    if "prefect" not in sys.modules:  # importing it only to ask would cost seconds
        return False
    from prefect.context import FlowRunContext

    return FlowRunContext.get() is not None


def _number(value: float | None, digits: int = 0, signed: bool = False) -> str:
    if value is None:
        return _MISSING
    sign = "+" if signed and round(value, digits) else ""
    return f"{value:{sign}z,.{digits}f}".replace("-", "−")


def _percent(part: float | None, whole: float | None = 1, signed: bool = False) -> str:
    if part is None or not whole:
        return _MISSING
    return _number(100 * float(part) / abs(float(whole)), 1, signed) + "%"


def _gap(value: float, bound: float | None) -> float | None:
    """A simulated value can pass a tight bound by chance."""
    return None if bound is None else max(bound - value, 0)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _setting(value: object) -> str:
    """As the configuration file would have it, where false lifts a rule."""
    return json.dumps(False if value is None else value, ensure_ascii=False)


def _day(day: date) -> str:
    return f"{day.day} {day:%B %Y}"

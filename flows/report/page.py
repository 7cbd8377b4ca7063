"""Turning templates into a page on disk and an artifact, with users' text kept as text."""

import base64
import functools
import hashlib
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from db.home import home
from flows.report import figures, formats, promise
from flows.wording import counted
from flows.workbench_address import workbench_url

STATIC = Path(__file__).parent / "static"
SCRIPTS = ("chart.umd.min.js", "charts.js", "list.js")
REPORTS_KEPT = 100  # of each kind: about two years of weekly runs

_TEMPLATES = Path(__file__).parent / "templates"
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\n": " ", "\r": " "})


def environment(*more_templates: Path) -> Environment:
    """For HTML. It finds the reports' macros, and templates in the other folders given."""
    return _environment(*more_templates, autoescape=True)


def page_html(kind: str, context: Mapping[str, Any]) -> str:
    """A report that holds all that it needs."""
    return _pages().get_template(f"{kind}.html").render(context)


def publish(kind: str, number: int, context: Mapping[str, Any]) -> Path:
    """Write `reports/KIND-NUMBER.html` in the home and, inside a flow, make the artifact."""
    path = home() / "reports" / f"{kind}-{number}.html"
    path.parent.mkdir(exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text(page_html(kind, context), encoding="utf-8")
    draft.replace(path)
    _delete_older(path, kind)
    if _inside_a_flow():
        from prefect.artifacts import create_markdown_artifact

        from flows.report.pictures import picture

        template = _artifacts().get_template(f"{kind}.md")
        markdown = template.render(context, path=path, picture=picture, link=_link(kind, number))
        title = markdown.partition("\n")[0].removeprefix("# ")
        create_markdown_artifact(markdown, key=f"{kind}-report", description=title)
    return path


def _link(kind: str, number: int) -> str | None:
    """To the same thing in the workbench, if its address is known."""
    url = workbench_url()
    return url and f"{url}/{kind}s/{number}{'/report' if kind == 'backtest' else ''}"


def _delete_older(newest: Path, kind: str) -> None:
    """By when they were written. A report that someone has renamed is theirs to keep."""
    pages = [p for p in newest.parent.iterdir() if re.fullmatch(rf"{kind}-\d+\.html", p.name)]
    others = sorted(set(pages) - {newest}, key=lambda page: -page.stat().st_mtime_ns)
    for page in others[REPORTS_KEPT - 1 :]:
        page.unlink(missing_ok=True)


@pass_context
def _escape_once(context: Context, value: object) -> object:
    """Text that shows as itself in markdown. A macro's is escaped where the macro is called."""
    if not (context.name or "").endswith(".md"):
        return value
    return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", str(value)).translate(_ENTITIES)


@functools.cache
def _pages() -> Environment:
    """A report's policy allows its own stylesheet and script by their digests, and nothing else."""
    pages = environment()
    for name, files in (("style", ["page.css"]), ("script", SCRIPTS)):
        source = "".join((STATIC / file).read_text(encoding="utf-8") + "\n" for file in files)
        digest = base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
        pages.globals |= {f"inline_{name}": Markup(source), f"{name}_digest": digest}
    return pages


@functools.cache
def _artifacts() -> Environment:
    return _environment(finalize=_escape_once)


def _environment(*more_templates: Path, **options: Any) -> Environment:
    made = Environment(
        loader=FileSystemLoader([*more_templates, _TEMPLATES]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        **options,
    )
    for name in ("number", "percent", "gap", "day", "short_day"):
        made.filters[name] = getattr(formats, name)
    made.filters["count"] = counted
    made.filters["largest_first"] = lambda groups: sorted(groups, key=lambda group: -len(group[1]))
    made.globals |= {"figures": figures, "promised": promise}
    return made


def _inside_a_flow() -> bool:
    if "prefect" not in sys.modules:  # importing it only to ask would cost seconds
        return False
    from prefect.context import FlowRunContext

    return FlowRunContext.get() is not None

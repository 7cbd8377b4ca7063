"""Names that would break a page or an artifact, and ways to see how they came out."""

import html
import re
from types import SimpleNamespace

from markdown_it import MarkdownIt
from prefect.artifacts import Artifact
from sqlalchemy import text

NAMES = [
    "<script>alert(1)</script>",
    "a|b",
    "</script><img src=x onerror=alert(2)>",
    "'\"&amp; {{ 7 * 7 }} \\| `x`",
    "*bold* _it_ [a](b) ![c](d) ~~e~~ $f$",
    "Malmö 東京",
]


def rename_everything(engine):
    with engine.begin() as connection:
        for table, key in (("products", "product_id"), ("stores", "store_id")):
            statement = f"""UPDATE {table} SET name = (CAST(:names AS text[]))
                            [CAST(right({key}, 3) AS int)]"""
            connection.execute(text(statement), {"names": NAMES})


def latest_artifact(kind):
    """The artifact's text as a reader would see it, less any that became markup."""
    markdown = Artifact.get(f"{kind}-report").data
    rendered = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown)

    def plain(tag):
        return list(map(html.unescape, re.findall(f"<{tag}[^>]*>([^<]*)</{tag}>", rendered)))

    charts = markdown.count("](data:image/svg+xml;base64,")
    return SimpleNamespace(cells=plain("td"), paragraphs=plain("p"), charts=charts)

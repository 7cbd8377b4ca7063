"""MkDocs hooks: the README and the contributors' notes join the site, and new pages its menu."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

# Pages beside docs/, with their names in the site.
_OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_DEFAULT_SECTION = "Reference"


def on_files(files, config):
    for source, name in _OUTSIDE.items():
        text = (Path(config.docs_dir).parent / source).read_text(encoding="utf-8")
        files.append(File.generated(config, name, content=text))
    _list_new_pages(config.nav, sorted(file.src_uri for file in files.documentation_pages()))
    return files


def _list_new_pages(nav, pages):
    sections = {title: listed for entry in nav for title, listed in entry.items()}
    sections = {title: listed for title, listed in sections.items() if isinstance(listed, list)}
    known = {"index.md", *(page for listed in sections.values() for page in listed)}
    by_folder = {posixpath.dirname(page): listed for listed in sections.values() for page in listed}
    by_folder[""] = sections[_DEFAULT_SECTION]
    for page in pages:
        if page not in known:
            by_folder.get(posixpath.dirname(page), by_folder[""]).append(page)


def on_page_markdown(markdown, page, **_):
    """Links are written for the repository, where those two pages lie one folder higher."""
    if page.file.src_uri in _OUTSIDE.values():
        markdown = markdown.replace("](docs/", "](")
    for source, name in _OUTSIDE.items():
        markdown = re.sub(
            rf"\]\((?:\.\./)?((?:\.\./)*){re.escape(source)}", rf"](\1{name}", markdown
        )
    return markdown

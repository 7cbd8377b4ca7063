"""The manual as a site. CI builds the real one; these build a copy with a page added."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sellthrough as st

CHECKOUT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The site's folder, and the outcome of a strict build with two faulty links."""
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(CHECKOUT / "docs", folder / "docs")
    for name in ("mkdocs.yml", "README.md", "CONTRIBUTING.md", "sellthrough", "core"):
        (folder / name).symlink_to(CHECKOUT / name)
    (folder / "docs" / "benchmarks" / "added.md").write_text(
        "# Added\n\n[a](../absent.md) [b](../glossary.md#absent) [c](../../README.md#limits)"
    )
    command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
    return folder / "site", subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_broken_link_or_anchor_fails_the_build(built):
    _, done = built
    assert done.returncode
    page, anchor = (line for line in done.stderr.splitlines() if line.startswith("WARNING"))
    assert "../absent.md" in page
    assert "glossary.md#absent" in anchor


def test_an_added_page_joins_its_folders_section_of_the_menu(built):
    site, _ = built
    page = (site / "index.html").read_text(encoding="utf-8")
    links = ("benchmarks/demand.html", "benchmarks/added.html", "architecture.html")
    first, added, next_section = (page.index(f'href="{link}"') for link in links)
    assert first < added < next_section


def test_the_api_page_has_every_public_name(built):
    site, _ = built
    page = (site / "api.html").read_text(encoding="utf-8")
    assert [name for name in st.__all__ if f'id="sellthrough.api.{name}"' not in page] == []

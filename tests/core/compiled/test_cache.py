"""Real numba in real processes, on a `core` that holds two small files of kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import core.compiled

pytestmark = pytest.mark.slow

CALLEE = """
from core.compiled import kernel
@kernel
def rate(): return {}
"""
CALLER = """
from core.compiled import kernel
from core.rates.callee import rate
@kernel
def price(units): return units * rate()
"""
PROGRAM = """
from core.rates.caller import price
{}
print(price(10), "compiled" if price.stats.cache_misses else "loaded")
"""


class Installation:
    def __init__(self, folder):
        self.folder, self.core = folder, folder / "core"
        source = Path(core.compiled.__file__).parent
        shutil.copytree(source, self.core / "compiled", ignore=lambda *_: ["__pycache__"])
        (self.core / "rates").mkdir()
        for name, text in (("__init__", ""), ("rates/__init__", ""), ("rates/caller", CALLER)):
            (self.core / f"{name}.py").write_text(text)
        self.upgrade(rate=2)
        self.versions = self.core / "__pycache__" / "sellthrough-kernels"

    def upgrade(self, rate):
        (self.core / "rates" / "callee.py").write_text(CALLEE.format(rate))

    def start(self, first="", **variables):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
        return subprocess.Popen(
            [sys.executable, "-B", "-c", PROGRAM.format(first)],
            cwd=self.folder,
            env=inherited | {name: str(value) for name, value in variables.items()},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, first="", **variables):
        return self.start(first, **variables).communicate()[0].strip()


@pytest.fixture
def installed(tmp_path):
    return Installation(tmp_path)


def test_processes_compile_once_between_them_and_anew_when_another_file_changes(installed):
    together = [installed.start() for _ in range(2)]
    assert sorted(each.communicate()[0] for each in together) == ["20 compiled\n", "20 loaded\n"]

    (before,) = installed.versions.iterdir()
    for age, name in enumerate(["oldest", "older", "old"]):
        (installed.versions / name).mkdir()
        os.utime(installed.versions / name, (age, age))
    released = installed.core / "rates" / "__pycache__" / "caller.price-4.py311.nbi"
    released.parent.mkdir()
    released.touch()
    installed.upgrade(rate=3)
    assert installed.run() == "30 compiled"
    kept = {folder.name for folder in installed.versions.iterdir()}
    assert len(kept) == 3
    assert {before.name, "old"} < kept
    assert not released.exists()


def test_damaged_files_are_replaced(installed):
    installed.run()
    for file in installed.versions.glob("*/*.nb[ic]"):
        file.write_bytes(file.read_bytes()[:40])
    assert [installed.run(), installed.run()] == ["20 compiled", "20 loaded"]


def test_a_process_that_is_upgraded_as_it_runs_keeps_nothing(installed):
    assert installed.run("open('core/new.py', 'w').close()") == "20 compiled"
    assert not list(installed.versions.glob("*/*.nbc"))


def test_with_read_only_code_and_no_home_folder(installed, tmp_path):
    """A file in a folder's place stops root too."""
    (blocked := installed.core / "__pycache__").touch()
    *warning, result = installed.run(HOME=blocked, SELLTHROUGH_HOME="").splitlines()
    assert result == "20 compiled"
    assert ["Set NUMBA_CACHE_DIR" in line for line in warning] == [True]

    assert installed.run(HOME=blocked, SELLTHROUGH_HOME=tmp_path) == "20 compiled"
    assert list(tmp_path.glob("sellthrough-kernels/*/*.nbc"))

"""The first `sellthrough demo` once installed, here and in a checkout of an earlier release.

    python -m benchmarks.first_demo RELEASE_CHECKOUT

Each starts with an empty home and no compiled solvers, and then runs a second time. Both use this
environment's libraries. This version goes first, so it is the one to find the disk's cache cold.
"""

import argparse
import compileall
import os
import shutil
import site
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

from benchmarks.tables import print_table
from benchmarks.temporary_home import temporary_home

PACKAGES = ("sellthrough", "flows", "db", "migrations", "core")


def install(checkout, folder):
    """An environment with a copy as pip leaves one, bytecode included. Returns its Python."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    for package in PACKAGES:
        shutil.copytree(
            checkout / package, packages / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    compileall.compile_dir(packages, quiet=1)
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    return folder / "bin" / "python"


def new_users_environment(folder):
    """Without this shell's choices of code and of caches. matplotlib keeps a list of the fonts."""
    chosen = ("NUMBA_", "PREFECT_", "PYTHONPATH", "SELLTHROUGH_CONFIG")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(chosen)}
    return inherited | {"MPLCONFIGDIR": str(folder / "matplotlib")}


def demo_seconds(python, folder):
    started = time.perf_counter()
    done = subprocess.run(
        [python, "-m", "sellthrough", "demo"],
        cwd=folder,
        env=new_users_environment(folder),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - started


def first_and_second(checkout):
    with tempfile.TemporaryDirectory() as name, temporary_home():
        folder = Path(name)
        python = install(checkout, folder)
        return demo_seconds(python, folder), demo_seconds(python, folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("release", type=Path, help="a checkout of the release")
    checkouts = Path(__file__).resolve().parents[1], parser.parse_args().release
    if not (checkouts[1] / "sellthrough").is_dir():
        parser.error(f"{checkouts[1]} is not a checkout of Sellthrough.")
    now, release = map(first_and_second, checkouts)
    print_table(
        "demo | release, s | this version, s | ratio",
        (
            (name, f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}")
            for name, theirs, ours in zip(("first", "second"), release, now, strict=True)
        ),
    )


if __name__ == "__main__":
    main()

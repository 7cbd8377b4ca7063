"""The first `sellthrough demo` once installed, here and in a checkout of an earlier release.

    python -m benchmarks.first_demo RELEASE_CHECKOUT

Each starts with an empty home and no compiled solvers, and then runs a second time. Both use this
environment's libraries.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.tables import print_table
from benchmarks.temporary_home import temporary_home

PACKAGES = ("sellthrough", "flows", "db", "migrations", "core")


def install(checkout, folder):
    """A copy as pip leaves one, with bytecode. Prefect's server runs without PYTHONPATH, so it is
    this environment's for both."""
    for package in PACKAGES:
        shutil.copytree(
            checkout / package, folder / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    compileall.compile_dir(folder, quiet=1)


def demo_seconds(installed):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "PREFECT_"))}
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "sellthrough", "demo"],
        cwd=installed,
        env=inherited | {"PYTHONPATH": str(installed)},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - started


def first_and_second(checkout):
    with tempfile.TemporaryDirectory() as folder, temporary_home():
        install(checkout, Path(folder))
        return demo_seconds(folder), demo_seconds(folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("release", type=Path, help="a checkout of the release")
    release = first_and_second(parser.parse_args().release)
    now = first_and_second(Path(__file__).resolve().parents[1])
    print_table(
        "demo | release, s | this version, s | ratio",
        (
            (name, f"{theirs:.0f}", f"{ours:.0f}", f"{ours / theirs:.2f}")
            for name, theirs, ours in zip(("first", "second"), release, now, strict=True)
        ),
    )


if __name__ == "__main__":
    main()

"""Time and peak memory of a load and a default run on a simulated national chain.

    python -m benchmarks.scale [--products 2000] [--stores 100] [--release CHECKOUT]

With `--release`, the code in that folder loads and plans the same files too. Each side has a
process, a database and a Prefect server of its own, and warms up on a tiny chain.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.national_chain import AS_OF, write_national_chain
from benchmarks.tables import print_table

PROJECT = Path(__file__).resolve().parents[1]
WARM_UP = 4, 7  # products and stores
STAGES = "load", "fit", "plan", "report", "whole run"


def measure(checkout, folders):
    result = folders[-1].parent / "result.json"
    command = [sys.executable, "-P", PROJECT / "benchmarks" / "timed_run.py", result, str(AS_OF)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    # Ctrl-C reaches the child too, which is left to stop its servers.
    with subprocess.Popen([*command, *folders], env=environment) as child:
        try:
            child.wait()
        except KeyboardInterrupt:
            child.wait()
            raise
    if child.returncode:
        sys.exit(f"The run with {checkout} failed.")
    return json.loads(result.read_text())


def print_results(results):
    def cell(result, stage):
        seconds, cpu, memory = (
            result[key][stage] for key in ("seconds", "cpu_seconds", "gigabytes")
        )
        return f"{seconds:.1f} s, {cpu:.1f} s of CPU, {memory:.2f} GB"

    rows = ([stage, *(cell(each, stage) for each in results.values())] for stage in STAGES)
    print_table(" | ".join(["stage", *results]), rows)
    print()
    for name, each in results.items():
        gap = 1 - each["value"] / each["bound"]
        print(f"{name}: the plan expects {each['value']:,.0f}, {gap:.3%} under its bound")
    if "release" in results:
        elapsed, cpu = (
            results["release"][key]["whole run"] / results["now"][key]["whole run"]
            for key in ("seconds", "cpu_seconds")
        )
        print(f"A run is {elapsed:.2f} times as fast as the release's, and {cpu:.2f} by CPU time")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    parser.add_argument("--release", type=Path, help="a checkout of the release to compare with")
    arguments = parser.parse_args()
    checkouts = {"now": PROJECT}
    if release := arguments.release:
        if not (release / "flows" / "weekly" / "flow.py").is_file():
            parser.error(f"{release} is not a checkout of Sellthrough")
        checkouts["release"] = release.resolve()

    with tempfile.TemporaryDirectory() as folder:
        print("Writing the chain's files", file=sys.stderr, flush=True)
        sizes = {"warm_up": WARM_UP, "chain": (arguments.products, arguments.stores)}
        folders = [write_national_chain(Path(folder, n), *size).folder for n, size in sizes.items()]
        print_results({name: measure(checkout, folders) for name, checkout in checkouts.items()})


if __name__ == "__main__":
    main()

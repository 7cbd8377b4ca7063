"""Time, peak memory and serial share of a load and a run on a simulated national chain.

    python -m benchmarks.scale [--products 2000] [--stores 100] [--release CHECKOUT]
    python -m benchmarks.scale [--sized] [--markdown BUDGET]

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
SERIAL_STAGES = "catalogue", "prior", "parcels", "checks", "report"
PARCELS = {"transfer_days": 7, "shipment_cost": 12, "max_destinations": 4}


def measure(checkout, folders, settings):
    result = folders[-1].parent / "result.json"
    command = [sys.executable, "-P", PROJECT / "benchmarks" / "timed_run.py", result, str(AS_OF)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    # Ctrl-C reaches the child too, which is left to stop its servers.
    with subprocess.Popen([*command, json.dumps(settings), *folders], env=environment) as child:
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


def print_serial_share(result):
    """Elapsed time is the wait that no cluster shortens. CPU time holds up on a busy machine."""
    threads, total = result["thread_seconds"], result["cpu_seconds"]["whole run"]
    handing_out = threads["batches"] - threads["own batches"]
    columns = []
    for kind in ("seconds", "cpu_seconds"):
        times, in_batches = result[kind], result[f"batch_{kind}"]
        parts = {s: times[s] - in_batches.get(s, 0) for s in SERIAL_STAGES if s in times}
        rest = times["whole run"] - times["batches"] - sum(parts.values())
        parts |= {"handing out batches": handing_out, "all else outside batches": rest}
        columns.append(parts | {"all that is serial": sum(parts.values())})
    rows = ([part, *(f"{each[part]:.1f} s" for each in columns)] for part in columns[0])
    print_table("serial part | elapsed | CPU", rows)
    elapsed, cpu = (each["all that is serial"] / total for each in columns)
    print(f"\nAgainst {total:.0f} s of CPU in all: {elapsed:.1%} elapsed, or {cpu:.1%} by CPU")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--stores", type=int, default=100)
    parser.add_argument("--release", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("--sized", action="store_true", help="five sizes, transit and parcels")
    parser.add_argument("--markdown", type=float, help="a budget for this review's markdowns")
    arguments = parser.parse_args()
    settings = {"rules": PARCELS} if arguments.sized else {}
    if arguments.markdown is not None:
        settings["budget"] = {"markdown": arguments.markdown}
    if settings and arguments.release:
        parser.error("the release has neither sizes nor budgets")
    checkouts = {"now": PROJECT}
    if release := arguments.release:
        if not (release / "flows" / "weekly" / "flow.py").is_file():
            parser.error(f"{release} is not a checkout of Sellthrough")
        checkouts["release"] = release.resolve()

    with tempfile.TemporaryDirectory() as folder:
        print("Writing the chain's files", file=sys.stderr, flush=True)
        sizes = {"warm_up": WARM_UP, "chain": (arguments.products, arguments.stores)}
        folders = [
            write_national_chain(Path(folder, name), *size, sized=arguments.sized).folder
            for name, size in sizes.items()
        ]
        results = {name: measure(code, folders, settings) for name, code in checkouts.items()}
    print_results(results)
    print_serial_share(results["now"])


if __name__ == "__main__":
    main()

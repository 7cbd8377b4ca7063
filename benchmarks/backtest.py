"""A backtest of the grocery data's last weeks, with the default policies and house rules.

python -m benchmarks.backtest FOLDER
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta

from benchmarks.tables import print_table

AS_OF, END = date(2012, 1, 5), date(2012, 1, 4)


def sellthrough(home, *arguments):
    """Run a command in a home of its own, and give its seconds and its output."""
    inherited = {
        k: v for k, v in os.environ.items() if not k.startswith(("SELLTHROUGH_", "PREFECT_"))
    }
    started = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-m", "sellthrough", *map(str, arguments)],
        env=inherited | {"SELLTHROUGH_HOME": home, "COLUMNS": "100"},
        text=True,
    )
    return time.perf_counter() - started, printed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--reviews", type=int, default=8)
    parser.add_argument("--seasons", type=int, default=4)
    parser.add_argument("--timed", action="store_true", help="against a weekly run")
    arguments = parser.parse_args()
    reviews = arguments.reviews
    asked = (
        "--start",
        AS_OF - timedelta(weeks=reviews),
        "--end",
        END,
        "--seasons",
        arguments.seasons,
    )
    with tempfile.TemporaryDirectory() as home:
        try:
            sellthrough(home, "ingest", arguments.folder)
            # The first run may have to compile the kernels.
            runs = [
                sellthrough(home, "run", "--as-of", AS_OF)[0] for _ in range(2 * arguments.timed)
            ]
            backtest, printed = sellthrough(home, "backtest", *asked)
        finally:
            sellthrough(home, "stop")
    print(printed)
    if run := min(runs, default=0):
        row = f"{run:.0f} s", f"{backtest:.0f} s", reviews, f"{backtest / reviews / run:.1f}"
        print_table("weekly run | backtest | reviews | weekly runs a review", [row])


if __name__ == "__main__":
    main()

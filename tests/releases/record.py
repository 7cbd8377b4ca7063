"""Record a release, so that the tests can hold every later change to it.

    python -m tests.releases.record tests/releases/VERSION

Run it once, on the release's own code. It works a small simulated chain through the commands in a
temporary home, and writes:

    backup.zip         what `sellthrough db backup` then saved
    views.json.gz      the rows that each view gave
    names.json         the public names
    migrations.json    a digest of each migration
"""

import getpass
import gzip
import json
import os
import re
import shlex
import socket
import subprocess
import sys
import tempfile
import zipfile
from datetime import date
from pathlib import Path

from db.engine import open_database
from sellthrough.demo import write_demo_chain
from tests.releases import public_names, stored

SETTINGS = """
[rules]
price_endings = [0.99]
max_markdowns = 3
transfer_cost = 1.0

[rules.product."AW-002"]
price_zone = "region"
sell_through_target = 0.5
"""
STEPS = """
ingest first-week
run --as-of 2025-10-20 --config rules.toml
approve --all --reason "Weekly trade meeting" --by analyst
ingest second-week
run --as-of 2025-10-27 --config rules.toml
approve --product AW-002 --reason "In line with the plan" --by analyst
reject --product AW-003 --reason "Held for the window, Malmö" --by analyst
override --product AW-001 --price 19.99 --reason "Matches the catalogue" --by analyst
run --as-of 2025-10-27 --config lookahead.toml --what-if
backtest --start 2025-08-11 --end 2025-08-31 --seasons 2
db backup backup.zip
"""


def write_inputs(folder):
    """Two weeks' exports, with a product that cannot be planned and rows that are rejected."""
    first, second = folder / "first-week", folder / "second-week"
    write_demo_chain(first, stores=4, products=4, as_of=date(2025, 10, 27))
    second.mkdir()
    with (first / "products.csv").open("a") as products:
        products.write('0017,"Scarf, ""Malmö""",Accessories,25.00,,,,\n')
    for name, held_back in (("sales.csv", "2025-10-20"), ("inventory.csv", "2025-10-27")):
        header, *rows = (first / name).read_text().splitlines(keepends=True)
        late = [row for row in rows if row.startswith(held_back)]
        unknown = late[0].replace("AW-", "XX-")
        (first / name).write_text("".join([header, *(row for row in rows if row not in late)]))
        (second / name).write_text("".join([header, *late, unknown]))
    (folder / "rules.toml").write_text(SETTINGS)
    (folder / "lookahead.toml").write_text('policy = "lookahead"\n' + SETTINGS)


def record(release, scratch):
    def sellthrough(line):
        command = [sys.executable, "-m", "sellthrough", *shlex.split(line)]
        subprocess.run(command, cwd=scratch, check=True)

    names = {kind: listing() for kind, listing in public_names.LISTS.items()}
    write_inputs(scratch)
    try:
        for line in STEPS.strip().splitlines():
            sellthrough(line)
        with open_database().begin() as connection:
            names["views"] = public_names.view_columns(connection)
            rows = stored.view_rows(connection, names["views"])
    finally:
        sellthrough("stop")

    with zipfile.ZipFile(scratch / "backup.zip") as backup:
        tables = {name: backup.read(name).decode() for name in backup.namelist()}
    if empty := [name for name, content in (tables | rows).items() if not content]:
        sys.exit(f"Nothing is stored in {', '.join(empty)}. Add steps that fill them.")
    everything = json.dumps([tables, rows, names])
    for private in (scratch, public_names.CHECKOUT, getpass.getuser(), socket.gethostname()):
        if re.search(rf"(?<!\w){re.escape(str(private))}(?!\w)", everything):
            sys.exit(f'The record would hold "{private}", which belongs to this machine.')

    release.mkdir()
    (release / "backup.zip").write_bytes((scratch / "backup.zip").read_bytes())
    (release / "views.json.gz").write_bytes(gzip.compress(json.dumps(rows).encode(), mtime=0))
    (release / "names.json").write_text(_one_member_a_line(names))
    (release / "migrations.json").write_text(
        json.dumps(stored.migration_digests(), indent=1) + "\n"
    )


def _one_member_a_line(names):
    indented = json.dumps(names, indent=1)
    return re.sub(r"\n {4,}|\n {3}(?=\})", " ", indented) + "\n"


def main():
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("Name a new folder. A release is recorded once.")
    for name in [name for name in os.environ if name.startswith(("PREFECT_", "SELLTHROUGH_"))]:
        del os.environ[name]
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(
            SELLTHROUGH_HOME=f"{scratch}/home",
            PREFECT_HOME=f"{scratch}/home/prefect",
            PYTHONPATH=str(public_names.CHECKOUT),
        )
        record(Path(sys.argv[1]), Path(scratch))


if __name__ == "__main__":
    main()

"""The small chain with sizes, run without Prefect or a report, and ways to read its plan."""

import shlex
from unittest.mock import patch

from typer.testing import CliRunner

from flows.config import parse_config
from flows.review import Signature, record_verdict
from flows.weekly import flow, publication
from sellthrough.cli import build_app
from tests.planned_chain import AS_OF, query

# With free parcels, BAG is a plain problem and each style chooses its own moves.
RULES = {
    "free": {"transfer_cost": 1.0},
    "shared": {
        "transfer_cost": 1.0,
        "transfer_days": 7,
        "shipment_cost": 12,
        "max_destinations": 2,
    },
}
ANN, BOB = Signature("Ann", "a test"), Signature("Bob", "it's 50% too deep; --")
STYLE = "coalesce(style_id, product_id) AS style"


def run(rules, as_of=AS_OF, what_if=False, **settings):
    """Gives the checks, by name."""
    quick = {"appraise": False, "compute": {"workers": 1}}
    config = parse_config({**quick, "rules": rules, **settings}, "test")
    with (
        patch.multiple(flow, estimate=flow.estimate.fn, plan=flow.plan.fn),
        patch.object(publication, "write_run_report"),
    ):
        return {check.name: check for check in flow.plan_week(as_of, config, what_if, True).checks}


def sellthrough(line):
    done = CliRunner().invoke(build_app(), shlex.split(line), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def approve(engine, *products, by=ANN, **options):
    return record_verdict(engine, "approve", products, [], by, **options)


def reject(engine, *products, by=ANN, **options):
    return record_verdict(engine, "reject", products, [], by, **options)


def view(engine, name, style=None):
    """In a fixed order, and without the run's number."""
    rows = query(engine, f"SELECT *, {STYLE} FROM current_{name}")
    rows = rows if style is None else rows[rows["style"] == style]
    keys = [
        name for name in ("product_id", "store_id", "from_store_id", "to_store_id") if name in rows
    ]
    return rows.drop(columns="run_id").sort_values(keys, kind="stable", ignore_index=True)


def statuses(engine, name="recommendations"):
    return view(engine, name).groupby("style").status.agg(set).to_dict()


def routes(engine, style=None):
    moves = view(engine, "pick_list", style)
    return set(zip(moves.from_store_id, moves.to_store_id, strict=True))

"""From a chain's files to a published or a held plan."""

import numpy as np
import pytest

from flows.weekly.publication import PlanHeld
from tests.exports.retailer import HEADER, PRICES, Retailer, catalogue, count, day, table
from tests.planned_chain import execute, run

STORES = [f"S{number}" for number in range(6)]


def outcome(engine, folder, missing=lambda ago, store: False, last_week=(1, 1)):
    """The status, and the checks that failed or warned. `last_week` scales units and prices."""
    random, rows = np.random.default_rng(0), []
    for ago in range(56, 0, -1):
        lift, cut = last_week if ago <= 7 else (1, 1)
        for store in STORES:
            for product, price in PRICES.items():
                if (units := random.poisson(lift)) and not missing(ago, store):
                    rows.append(f"{day(ago)},{store},{product},{units},{units * price * cut}")
    files = {"sales": table(HEADER, *rows), "inventory": count(0, 60, STORES)}
    Retailer(engine, folder).load(**catalogue(STORES), **files)
    try:
        summary = run(compute={"workers": 1})
    except PlanHeld as held:
        summary = held.summary
    return summary.headlines.status, [c.name for c in summary.checks if c.warning or not c.passed]


@pytest.mark.parametrize(
    ("chain", "status", "remarks"),
    [
        ({}, "published", []),
        ({"last_week": (4, 0.6)}, "published", []),
        ({"missing": lambda ago, store: ago <= 7 and store < "S3"}, "held", ["stores_reported"]),
        (
            {"missing": lambda ago, store: ago <= 4 and store < "S1"},
            "published",
            ["stores_reported"],
        ),
        ({"missing": lambda ago, store: 7 < ago <= 14}, "published", ["data_understood"]),
    ],
    ids=["first run", "sale week", "half the stores", "one store", "a week skipped"],
)
def test_a_run(engine, prefect_server, tmp_path, chain, status, remarks):
    assert outcome(engine, tmp_path, **chain) == (status, remarks)


def test_a_fresh_count_does_not_excuse_a_feed_that_has_stopped(planned):
    execute(planned, f"DELETE FROM sales WHERE date >= '{day(7)}'")
    with pytest.raises(PlanHeld, match="sales_up_to_date"):
        run()


def test_a_row_that_the_fit_leaves_out_is_named(planned):
    row = f"(product_id, store_id, date) = ('AW-001', 'S001', '{day(56)}')"
    execute(planned, f"UPDATE sales SET units = 50000 WHERE {row}")
    summary = run()
    [check] = [check for check in summary.checks if check.name == "fit_converged"]
    assert (summary.headlines.status, check.warning) == ("published", True)
    assert f"AW-001 in S001 (units 50,000 on {day(56)})" in check.detail

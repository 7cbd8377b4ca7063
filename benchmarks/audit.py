"""Check the newest published run: its rows against the rules, its figures by plain simulation.

sellthrough run --as-of DATE --config FILE
python -m benchmarks.audit
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from sqlalchemy import text
from threadpoolctl import threadpool_limits

from benchmarks.tables import print_table
from core.model.problem import Problem
from core.policies.registry import solve
from core.simulation.evaluate import Value
from core.simulation.simulator import simulate
from core.simulation.worlds import RandomSeasons, paths_for
from db.engine import open_database
from db.plans import products_with_problems, read_problems
from tests.core.brute_force import plain_seasons
from tests.core.rule_checker import broken_by_plan

PLAIN_SEASONS = 500
OTHER_SEEDS = 6
STORED_ROUNDING = 0.01


def published_plan(problem, schedule, transfers):
    ids = [store.id for store in problem.stores]

    def table(column):
        by_review = schedule.pivot(index="review_date", columns="store_id", values=column)
        return by_review[ids].to_numpy(float)

    lanes = transfers[["from_store_id", "to_store_id", "units"]].to_numpy()
    return SimpleNamespace(
        by_size=None,
        prices=table("price"),
        opening_stock=table("opening_stock"),
        expected_units=table("expected_units"),
        shipments=[(ids.index(source), ids.index(sink), units) for source, sink, units in lanes],
    )


def audit(problem, name, stored, plan, seed):
    policy = solve(problem, name)
    plain = Value.of(plain_seasons(policy, PLAIN_SEASONS, seed))
    again = [
        Value.of(
            simulate(policy, RandomSeasons(problem, paths_for(problem), rng)).revenue.sum(axis=1)
        )
        for rng in np.random.default_rng(seed).spawn(OTHER_SEEDS)
    ]
    claimed = np.mean([other.standard_error**2 for other in again])
    return {
        "broken": len(broken_by_plan(problem, plan, STORED_ROUNDING)),
        "rows": plan.prices.size,
        "value": stored.value,
        "variance": stored.standard_error**2,
        "bound": stored.bound,
        "plain": plain.mean,
        "plain_variance": plain.standard_error**2,
        "spread": np.var([other.mean for other in again], ddof=1) / claimed if claimed else np.nan,
    }


def main():
    with open_database().connect() as connection:

        def read(statement):
            return pd.read_sql(text(statement), connection)

        schedule, transfers = (
            read(f"SELECT * FROM current_{v}") for v in ("schedule", "transfers")
        )
        run = int(schedule.run_id.iloc[0])
        policy = read(f"SELECT policy FROM runs WHERE run_id = {run}").policy.item()
        figures = read(
            f"""SELECT x.* FROM plan_revisions v JOIN product_plans x USING (product_id)
                WHERE v.run_id = {run} AND x.run_id = v.revision"""
        ).set_index("product_id")
        problems = read_problems(connection, run, products_with_problems(connection, run))

    audits = []
    for number, stored in enumerate(problems):
        problem, product = Problem.model_validate_json(stored.problem_json), stored.product_id
        if not problem.is_plain:
            raise SystemExit(f"{product} has sizes, transit or parcels, which this cannot audit.")
        plan = published_plan(problem, *(f[f.product_id == product] for f in (schedule, transfers)))
        audits.append(audit(problem, policy, figures.loc[product], plan, number))
    each = pd.DataFrame(audits).astype(float)
    total = each.sum()
    misses = (each.value - each.plain) / np.sqrt(each.variance + each.plain_variance)
    above = (each.plain - each.bound) / np.sqrt(each.plain_variance)
    rows = {
        "Products, schedule rows": f"{len(each)}, {total.rows:,.0f}",
        "Rules broken": f"{total.broken:.0f}",
        "Expected net revenue": f"{total.value:,.0f} ± {total.variance**0.5:,.0f}",
        "The same from plain seasons": f"{total.plain:,.0f} ± {total.plain_variance**0.5:,.0f}",
        "Products' differences, in standard errors: RMS, largest": (
            f"{(misses**2).mean() ** 0.5:.2f}, {misses.abs().max():.2f}"
        ),
        "Spread over seeds, in stated standard errors": f"{each.spread.mean() ** 0.5:.2f}",
        "Bound, and the share reached": f"{total.bound:,.0f}, {total.value / total.bound:.2%}",
        "Products whose plain mean passes the bound by 2 standard errors": f"{(above > 2).sum()}",
    }
    print_table(f"Run {run} | {policy}", rows.items())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

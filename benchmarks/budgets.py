"""How near the best a budget is shared out, and what that costs in time. All is simulated.

python -m benchmarks.budgets small [--cases 20]
python -m benchmarks.budgets large [--products 200] [--stores 100] [--sized] [--no-appraise]
"""

import argparse
import dataclasses
import os
import time

import numpy as np
from sqlalchemy import text

from benchmarks import budget_cases as cases
from benchmarks.cpu_time import cpu_seconds
from benchmarks.national_chain import AS_OF, write_national_chain
from benchmarks.tables import print_table
from benchmarks.temporary_home import temporary_home
from core.model.problem import Problem
from core.planning.budget.allocation import plan_each_alone, used_alone
from core.planning.budget.limits import Limit, Measure
from core.planning.budget.styles import Style
from db.budgets import read_budgets
from db.embedded import EmbeddedServer
from db.engine import open_database
from db.plans import products_with_problems, read_problems
from flows.config import Config, parse_config
from flows.orchestration import connect_prefect

SHARES = (0.25, 0.5, 0.75)


def weekly_gaps(seed, policy):
    """Four styles in two stores, with one to three reviews left, and transfers in most cases."""
    terms = {"policy": policy, "reviews": 1 + seed % 3, "transfers": seed % 4 > 0}
    styles = [cases.small_style(seed, name, **terms) for name in range(4)]
    options = [cases.first_price_options(style) for style in styles]
    alone = plan_each_alone([style.id for style in styles], cases.in_process(styles))
    spend = used_alone(Limit(Measure.MARKDOWN, 0), alone)[0]
    for share, changes in zip((0, *SHARES), (4, 4, 2, 4), strict=True):
        limits = [Limit(Measure.MARKDOWN, share * spend), Limit(Measure.MAX_PRICE_CHANGES, changes)]
        made = cases.budgeted(styles, limits, alone=alone).commitments
        value = sum(cases.value_of(style, made.get(style.id)) for style in styles)
        yield 1 - value / cases.brute_force(options, (share * spend, changes, changes))


def season_gaps(seed):
    """Two styles in two stores, with three or four reviews left."""
    terms = {"policy": "periodic", "reviews": 3 + seed % 2, "transfers": False}
    styles = [cases.small_style(seed, name, **terms) for name in range(2)]
    options = [listed for style in styles for listed in cases.schedule_options(style)]
    alone = plan_each_alone([style.id for style in styles], cases.in_process(styles))
    spend = used_alone(Limit(Measure.SEASON_MARKDOWN, 0), alone)[0]
    left, supply = used_alone(Limit(Measure.SELL_THROUGH, 0), alone)
    for share, leftover in ((0.3, supply), (0.7, supply), (2, 0.85 * left)):
        target = Limit(Measure.SELL_THROUGH, 1 - leftover / supply)
        limits = [Limit(Measure.SEASON_MARKDOWN, share * spend), target]
        if np.isfinite(best := cases.brute_force(options, (share * spend, leftover))):
            made = cases.budgeted(styles, limits, alone=alone).commitments
            yield 1 - sum(cases.value_of(style, made.get(style.id)) for style in styles) / best


def small(count):
    gaps = {
        f"This review's spend and price changes, {policy}": [
            gap for seed in range(count) for gap in weekly_gaps(seed, policy)
        ]
        for policy in ("heur1", "periodic", "lookahead")
    }
    gaps["The season's spend and sell-through"] = [g for s in range(count) for g in season_gaps(s)]
    rows = [
        [
            name,
            len(found),
            f"{np.mean(found):.3%}",
            f"{max(found):.3%}",
            sum(g > 0.005 for g in found),
        ]
        for name, found in gaps.items()
    ]
    print_table("limits | cases | mean gap | worst gap | over 0.5%", rows)


def large(home, products, stores, sized, appraise, most_limits):
    from flows.ingest.flow import ingest
    from flows.weekly.flow import weekly_markdown

    rules = {"transfer_days": 7, "shipment_cost": 12, "max_destinations": 4} if sized else {}
    settings = {"appraise": appraise, "rules": rules}

    def run(budget):
        config = parse_config(settings | {"budget": budget}, "the benchmark")
        started = cpu_seconds(home), time.perf_counter()
        run_id = weekly_markdown(AS_OF, config, force=True).headlines.run_id
        seconds = np.subtract((cpu_seconds(home), time.perf_counter()), started)
        with open_database().connect() as connection:
            totals = connection.execute(text(_TOTALS)).one()
            return seconds, totals, read_budgets(connection, run_id), run_id

    def load(name, *size):
        url = EmbeddedServer(home).database(name)
        os.environ["SELLTHROUGH_DATABASE_URL"] = url.render_as_string(hide_password=False)
        ingest(str(write_national_chain(home / name, *size, sized=sized).folder), Config())

    load("warm_up", 4, 7)
    run({"season_markdown": 0})  # so that no run is timed while it compiles
    load("chain", products, stores)
    seconds, free, _, first_run = run({})
    print(f"With no budget: {seconds[0]:.1f} s of CPU, and {seconds[1]:.1f} s elapsed.", flush=True)
    budgets = {
        "Spend and price changes: a quarter": {
            "markdown": round(free.spend / 4),
            "max_price_changes": free.changes // 4,
        },
        "Sell-through: a quarter less left": {"sell_through": round(1 - 0.75 * free.left, 4)},
        "The season's spend: half": {"season_markdown": round(free.season / 2)},
    }
    rows = []
    for name, budget in list(budgets.items())[:most_limits]:
        taken, totals, limits, _ = run(budget)
        assert all(limit.met for limit in limits), limits
        used = ", ".join(f"{limit.used / limit.limit:.2%}" for limit in limits)
        revenue, ratios = f"{totals.revenue / free.revenue - 1:+.2%}", taken / seconds
        rows.append(
            [name, used, revenue, f"{limits[0].dual_gap_pct}%", *(f"{r:.2f}" for r in ratios)]
        )
        print(rows[-1], flush=True)
    print_table("limit | used | net revenue | gap to the dual bound | CPU | elapsed", rows)
    if not (sized or most_limits):
        against_most_cover(open_database(), first_run)


_TOTALS = """
SELECT sum(markdown_spend)::float8 AS spend, sum(season_markdown_spend)::float8 AS season,
       sum(expected_net_revenue)::float8 AS revenue,
       sum(leftover_units) / sum(supply_units) AS left,
       (SELECT count(*) FROM current_price_changes
        GROUP BY store_id ORDER BY 1 DESC LIMIT 1) AS changes
FROM current_summary
"""


def against_most_cover(engine, run_id, most=20):
    """The budget is what the rival spent. Both are valued on the same simulated seasons."""
    with engine.connect() as connection:
        found = read_problems(connection, run_id, products_with_problems(connection, run_id)[:most])
    whole = [(each.product_id, Problem.model_validate_json(each.problem_json)) for each in found]
    rows = []
    for reviews in (12, 4, 1):
        styles = [Style(name, _first(reviews, problem), 1.0) for name, problem in whole]
        alone = plan_each_alone([style.id for style in styles], cases.in_process(styles))
        rows.append([reviews])
        for share in (0.25, 0.5):
            spend = used_alone(Limit(Measure.MARKDOWN, 0), alone)[0]
            problems, spent = cases.most_cover_first(styles, alone, share * spend)
            rival = sum(dataclasses.replace(s, problem=problems[s.id]).plan().value for s in styles)
            made = cases.budgeted(styles, [Limit(Measure.MARKDOWN, spent)], alone=alone).commitments
            ours = sum(style.plan(made.get(style.id)).value for style in styles)
            rows[-1].append(f"{ours / rival - 1:+.2%}")
    print_table("reviews left | a quarter of the spend | half", rows)


def _first(reviews, problem):
    """The same stock, with the season cut short."""
    stores = [
        store.model_copy(
            update={
                name: figure[:reviews]
                for name in ("arrival_rate", "scale")
                if isinstance(figure := getattr(store, name), list)
            }
        )
        for store in problem.stores
    ]
    return problem.model_copy(update={"periods": problem.periods[:reviews], "stores": stores})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("which", choices=["small", "large"])
    parser.add_argument("--cases", type=int, default=20)
    parser.add_argument("--products", type=int, default=200)
    parser.add_argument("--stores", type=int, default=100)
    parser.add_argument("--limits", type=int, help="time only this many of the budgets")
    parser.add_argument("--sized", action="store_true")
    parser.add_argument("--appraise", action=argparse.BooleanOptionalAction, default=True)
    given = parser.parse_args()
    if given.which == "small":
        small(given.cases)
    else:
        with temporary_home() as home:
            connect_prefect()
            large(home, given.products, given.stores, given.sized, given.appraise, given.limits)

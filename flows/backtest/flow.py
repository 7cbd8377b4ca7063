"""The `backtest` flow: replay, store, report."""

from dataclasses import dataclass
from pathlib import Path

from prefect import flow

from db.backtests import Headlines, read_headlines
from db.engine import open_database, snapshot
from flows.backtest import request as form
from flows.backtest.replaying import replay_all
from flows.backtest.results import store_results
from flows.config import served_config
from flows.report import write_backtest_report


@dataclass(frozen=True)
class BacktestSummary:
    headlines: Headlines
    report: Path


# Prefect copies the defaults into the form as they are written, so they cannot be factories.
@flow(name="backtest", flow_run_name="{start} to {end}")
def backtest(
    start: form.Start,
    end: form.End,
    products: form.Products = [],  # noqa: B006
    category: form.Category = "",
    policies: form.Policies = [],  # noqa: B006
    rules: form.Rules = form.RuleOverrides(),  # noqa: B008
    seasons: form.Seasons = form.SEASONS,
    seed: form.Seed = 0,
    elasticity_error_pct: form.ElasticityError = 0,
    traffic_error_pct: form.TrafficError = 0,
    world: form.World = "posterior",
) -> BacktestSummary:
    """Replay a past season under several policies, with the same simulated shoppers for each."""
    config = served_config()
    config = config.model_copy(update={"rules": rules.applied_to(config.rules)})
    request = form.Request(
        start=start,
        end=end,
        products=tuple(products),
        category=category,
        policies=tuple(map(str, policies)),
        seasons=seasons,
        seed=seed,
        elasticity_error_pct=elasticity_error_pct,
        traffic_error_pct=traffic_error_pct,
        world=world,
    )
    engine = open_database()
    with snapshot(engine) as connection:
        replayed = replay_all(connection, request, config)
    with engine.begin() as connection:
        backtest_id = store_results(connection, request, config, replayed)
        headlines = read_headlines(connection, backtest_id)
    return BacktestSummary(headlines, write_backtest_report(engine, backtest_id))

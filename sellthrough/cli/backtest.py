"""`sellthrough backtest`."""

import os
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from sellthrough.cli.options import ConfigFile, date_option, out

if TYPE_CHECKING:
    from core.backtest.world import WorldName
    from flows.backtest.flow import BacktestSummary

app = typer.Typer()


def _repeated(flag: str, meaning: str) -> Any:
    return typer.Option(flag, metavar="NAME", help=f"{meaning} Repeat it for more.")


@app.command()
def backtest(
    start: Annotated[date, date_option("--start", "The first review.")],
    end: Annotated[date, date_option("--end", "The last selling day.")],
    config: ConfigFile = None,
    products: Annotated[list[str] | None, _repeated("--product", "Only this product.")] = None,
    category: Annotated[str, typer.Option(metavar="NAME", help="Only this category.")] = "",
    policies: Annotated[
        list[str] | None,
        _repeated(
            "--policy",
            "Compare this with actual: hold, calendar, cover, calendar+transfers, "
            "cover+transfers, or a planner's.",
        ),
    ] = None,
    seasons: Annotated[int, typer.Option(min=2, max=1000, help="Seasons to simulate.")] = 4,
    seed: Annotated[int, typer.Option(min=0, max=2**53 - 1, help="Picks the shoppers.")] = 0,
    elasticity_error_pct: Annotated[
        float, typer.Option(min=-90, max=200, help="Stress: shoppers' elasticity is off by this.")
    ] = 0,
    traffic_error_pct: Annotated[
        float, typer.Option(min=-100, max=1000, help="Stress: traffic is off by this.")
    ] = 0,
    world: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="How shoppers behave: posterior, fitted, logistic or constant-elasticity.",
        ),
    ] = "posterior",
) -> None:
    """Replay a past season under several policies, and compare them with the actual prices."""
    from flows.backtest.request import Request
    from flows.config import load_config
    from flows.config.schedule import CONFIG_VARIABLE
    from flows.orchestration import connect_prefect

    # Mistakes are told at once, and not from inside a flow run.
    load_config(config)
    asked = Request(start, end, policies=tuple(policies or ()), world=cast("WorldName", world))
    # The flow's parameters are its form, so the file is named as `serve` names it.
    os.environ[CONFIG_VARIABLE] = str(config or "")
    connect_prefect()
    from flows.backtest.flow import backtest as run_backtest

    summary = run_backtest(
        start,
        end,
        products=products or [],
        category=category,
        policies=policies or [],
        seasons=seasons,
        seed=seed,
        elasticity_error_pct=elasticity_error_pct,
        traffic_error_pct=traffic_error_pct,
        world=asked.world,
    )
    print_backtest(summary)


def _with_interval(base: Decimal, mean: Decimal, low: Decimal, high: Decimal) -> str:
    return f"{mean / base:+.1%} ({low / base:+.1%} to {high / base:+.1%})"


def print_backtest(summary: "BacktestSummary") -> None:
    from rich.table import Column, Table

    run, rows = summary.headlines.backtest, summary.headlines.policies
    title = f"Backtest {run.backtest_id}: {run.start_date} to {run.end_date}"
    out.print(f"{title}, {run.seasons} simulated seasons, {rows[0].world} world.", style="bold")
    table = Table(Column("Policy", no_wrap=True), box=None, collapse_padding=True, pad_edge=False)
    table.add_column("Net revenue", justify="right")
    table.add_column("Simulated uplift\nover actual (95%)", justify="right", no_wrap=True)
    for heading in "From prices", "Sell-\nthrough", "Units moved":
        table.add_column(heading, justify="right")
    for row in rows:
        uplift = from_prices = ""
        if row.policy != "actual" and (base := abs(rows[0].revenue)):
            figures = row.simulated_uplift, row.simulated_uplift_low, row.simulated_uplift_high
            uplift = _with_interval(base, *figures)
            if row.uplift_from_prices is not None:
                from_prices = f"{row.uplift_from_prices / base:+.1%}"
        stock = f"{row.sell_through:.1%}", f"{row.units_moved:,.0f}"
        table.add_row(row.policy, f"{row.revenue:,.0f}", uplift, from_prices, *stock)
    out.print(table)
    for row in rows:
        if row.rival not in (None, "actual") and (base := abs(row.revenue - row.over_rival)):
            lead = _with_interval(base, row.over_rival, row.over_rival_low, row.over_rival_high)
            out.print(f"{row.policy} over {row.rival}, its best simple rival: {lead}.")
    out.print(
        f"At the actual prices the simulation takes {run.simulated_takings:,.0f}, "
        f"against {run.recorded_takings:,.0f} recorded."
    )
    if run.forecast_wape is not None:
        out.print(
            f"Forecast from the start, a style's weekly sales have a WAPE of "
            f"{run.forecast_total_wape:.1%} ({run.forecast_wape:.1%} store by store) "
            f"and a bias of {run.forecast_bias:+.1%}."
        )
    for note in run.notes:
        out.print(f"Note: {note}")
    out.print(f"Report: {summary.report}")

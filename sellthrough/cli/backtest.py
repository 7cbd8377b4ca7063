"""`sellthrough backtest`."""

import os
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sellthrough.cli.options import ConfigFile, date_option, out

if TYPE_CHECKING:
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
        _repeated("--policy", "Compare this with actual: hold, calendar, cover, or a planner's."),
    ] = None,
    seasons: Annotated[int, typer.Option(min=2, max=1000, help="Seasons to simulate.")] = 4,
    seed: Annotated[int, typer.Option(min=0, max=2**53 - 1, help="Picks the shoppers.")] = 0,
    elasticity_error_pct: Annotated[
        float, typer.Option(min=-90, max=200, help="Stress: shoppers' elasticity is off by this.")
    ] = 0,
    traffic_error_pct: Annotated[
        float, typer.Option(min=-100, max=1000, help="Stress: traffic is off by this.")
    ] = 0,
) -> None:
    """Replay a past season under several policies, and compare them with the actual prices."""
    from flows.backtest.request import Request
    from flows.config import load_config
    from flows.config.schedule import CONFIG_VARIABLE
    from flows.orchestration import connect_prefect

    # Mistakes are told at once, and not from inside a flow run.
    load_config(config)
    Request(start, end, policies=tuple(policies or ()))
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
    )
    print_backtest(summary)


def print_backtest(summary: "BacktestSummary") -> None:
    from rich.table import Table

    run = summary.headlines.backtest
    title = f"Backtest {run.backtest_id}: {run.start_date} to {run.end_date}"
    out.print(f"{title}, {run.seasons} simulated seasons.", style="bold")
    table = Table("Policy", box=None)
    for heading in "Net revenue", "Simulated uplift (95%)", "Sell-through", "Units moved":
        table.add_column(heading, justify="right")
    for row in summary.headlines.policies:
        uplift, base = "", abs(row.revenue - row.simulated_uplift)
        if row.policy != "actual" and base:
            low, high = row.simulated_uplift_low / base, row.simulated_uplift_high / base
            uplift = f"{row.simulated_uplift / base:+.1%} ({low:+.1%} to {high:+.1%})"
        figures = (
            f"{row.revenue:,.0f}",
            uplift,
            f"{row.sell_through:.1%}",
            f"{row.units_moved:,.0f}",
        )
        table.add_row(row.policy, *figures)
    out.print(table)
    out.print(
        f"At the actual prices the simulation takes {run.simulated_takings:,.0f}, "
        f"against {run.recorded_takings:,.0f} recorded."
    )
    if run.forecast_wape is not None:
        out.print(
            f"Forecast from the start, recorded sales have a WAPE of {run.forecast_wape:.1%} "
            f"and a bias of {run.forecast_bias:+.1%}."
        )
    for note in run.notes:
        out.print(f"Note: {note}")
    out.print(f"Report: {summary.report}")

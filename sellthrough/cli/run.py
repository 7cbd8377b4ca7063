"""`sellthrough run`."""

from collections import defaultdict
from typing import TYPE_CHECKING, Annotated

import typer

from sellthrough.cli.options import AsOf, ConfigFile, out

if TYPE_CHECKING:
    from db.summary import Headlines
    from flows.weekly.flow import RunSummary

app = typer.Typer()

_MOST_LISTED = 5
_STALE_DAYS = 14


@app.command()
def run(
    as_of: AsOf,
    config: ConfigFile = None,
    what_if: Annotated[
        bool, typer.Option("--what-if", help="Store the run, but leave the current plan alone.")
    ] = False,
) -> None:
    """Fit demand, plan prices and transfers, and publish the plan."""
    from flows.config import load_config
    from flows.orchestration import connect_prefect

    settings = load_config(config)
    connect_prefect()
    from flows.weekly.flow import weekly_markdown

    print_summary(weekly_markdown(as_of, settings, what_if))


def print_summary(summary: "RunSummary") -> None:
    plan = summary.headlines
    verb = "Published run" if plan.status == "published" else "Stored what-if run"
    out.print(f"{verb} {plan.run_id}: {plan.policy} as of {plan.as_of}.", style="bold")
    lines = _plan_lines(plan)
    if (followed := summary.follow_up) and (followed.prices or followed.transfers):
        lines["Last review"] = (
            f"stores followed {followed.prices_followed:,} of {followed.prices:,} price changes "
            f"and {followed.transfers_followed:,} of {followed.transfers:,} stock moves"
        )
    for label, line in lines.items():
        out.print(f"  {label:<15}{line}")
    _print_unplanned(summary.unplanned)
    if summary.report:
        out.print(f"Report: {summary.report}")


def _plan_lines(plan: "Headlines") -> dict[str, str]:
    lines = {"Sales seen": f"to {plan.data_cutoff}" if plan.data_cutoff else "none"}
    if plan.data_cutoff and (age := (plan.as_of - plan.data_cutoff).days) > _STALE_DAYS:
        lines["Sales seen"] += (
            f", which is {age} days before the review: check the date and the feed"
        )
    lines["Planned"] = f"{plan.products:,} products, {plan.pairs:,} store schedules"
    if not plan.products:
        return lines
    lines["Price changes"] = f"{plan.price_changes:,}"
    lines["Transfers"] = f"{plan.units_moved:,} units in {plan.shipments:,} shipments"
    gain = f" ({plan.value / plan.hold_value - 1:+.1%})" if plan.hold_value else ""
    lines["Net revenue"] = (
        f"{plan.value:,.0f} against {plan.hold_value:,.0f} for holding prices{gain}, "
        "simulated under the fitted model"
    )
    if plan.bound:
        lines["Upper bound"] = f"{plan.bound:,.0f}; the plan is {plan.value / plan.bound:.1%} of it"
    if plan.flagged:
        lines["Flagged"] = f"{plan.flagged:,} schedules; see `flags` in current_recommendations"
    return lines


def _print_unplanned(unplanned: dict[str, str]) -> None:
    by_reason = defaultdict(list)
    for product, reason in unplanned.items():
        by_reason[reason].append(product)
    if by_reason:
        out.print(f"Not planned: {len(unplanned):,} (all are in current_products)")
    for reason, products in list(by_reason.items())[: 2 * _MOST_LISTED]:
        more = f" and {len(products) - _MOST_LISTED:,} more" if products[_MOST_LISTED:] else ""
        out.print(f"  {', '.join(products[:_MOST_LISTED])}{more}: {reason}")

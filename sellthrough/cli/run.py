"""`sellthrough run`."""

from collections import defaultdict
from typing import TYPE_CHECKING, Annotated

import typer

from sellthrough.cli.figures import MOST_CATEGORIES, print_figures
from sellthrough.cli.options import AsOf, ConfigFile, out

if TYPE_CHECKING:
    from db.summary import Headlines
    from flows.weekly.publication import RunSummary

app = typer.Typer()

_MOST_LISTED = 5


@app.command()
def run(
    as_of: AsOf,
    config: ConfigFile = None,
    what_if: Annotated[
        bool, typer.Option("--what-if", help="Store the run, but leave the current plan alone.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Publish the plan even if a check fails.")
    ] = False,
) -> None:
    """Fit demand, plan prices and transfers, check the plan and publish it."""
    from flows.config import load_config
    from flows.orchestration import connect_prefect

    settings = load_config(config)
    connect_prefect()
    from flows.weekly.flow import weekly_markdown
    from flows.weekly.publication import PlanHeld

    try:
        print_summary(weekly_markdown(as_of, settings, what_if, force))
    except PlanHeld as held:
        print_summary(held.summary)
        raise


def print_summary(summary: "RunSummary") -> None:
    plan = summary.headlines
    verb = {"published": "Published", "held": "Held back", "what-if": "Stored what-if"}[plan.status]
    forced = ", forced past its checks" if plan.forced else ""
    out.print(f"{verb} run {plan.run_id}: {plan.policy} as of {plan.as_of}{forced}.", style="bold")
    _print_categories(summary)
    _print_promise(plan)
    if summary.categories:
        out.print("Details:")
    lines = _plan_lines(plan)
    if (followed := summary.follow_up) and (followed.prices or followed.transfers):
        lines["Last review"] = (
            f"stores followed {followed.prices_followed:,} of {followed.prices:,} price changes "
            f"and {followed.transfers_followed:,} of {followed.transfers:,} stock moves"
        )
    for label, line in lines.items():
        out.print(f"  {label:<15}{line}")
    _print_budgets(summary)
    _print_checks(summary)
    _print_flagged(summary)
    _print_unplanned(summary.unplanned, _products_view(summary))
    if summary.report:
        out.print(f"Report: {summary.report}")


def _print_categories(summary: "RunSummary") -> None:
    from db.categories import shortened
    from flows.report.figures import remarks, scenarios

    if not (rows := summary.categories):
        return
    shown = shortened(rows, MOST_CATEGORIES)
    print_figures((row, scenarios(row)) for row in shown)
    for remark in remarks(rows, summary.headlines.noun):
        out.print(remark)
    if len(shown) < len(rows):
        out.print("These are the largest categories. The view summaries has them all.")


def _print_promise(plan: "Headlines") -> None:
    from flows.report.promise import HEADINGS, TITLE, Line, explanation, lines

    if plan.promise is None:
        return
    out.print(f"{TITLE}:", style="bold")
    rows = [Line(*HEADINGS), *lines(plan.promise)]
    width = max(len(row.expected) for row in rows)
    for label, expected, interval, is_part in rows:
        out.print(f"  {'  ' * is_part + label:<34}{expected:>{width}}  {interval}")
    out.print(explanation(plan.promise))


def _plan_lines(plan: "Headlines") -> dict[str, str]:
    lines = {"Sales seen": f"to {plan.data_cutoff}" if plan.data_cutoff else "none"}
    styles = f"{plan.styles:,} style{'s' * (plan.styles != 1)} of " if plan.by_style else ""
    lines["Planned"] = f"{styles}{plan.products:,} products, {plan.pairs:,} store schedules"
    if not plan.products:
        return lines
    lines["Price changes"] = f"{plan.price_changes:,}"
    lines["Transfers"] = f"{plan.units_moved:,} units in {plan.shipments:,} shipments"
    if plan.in_parcels:
        parcels = f"{plan.parcels:,} parcel{'s' * (plan.parcels != 1)}"
        cost = f", for {plan.parcel_cost:,.0f} in shipment_cost" if plan.parcel_cost else ""
        lines["Transfers"] = f"{plan.units_moved:,} units in {parcels}{cost}"
    lines["Net revenue"] = (
        f"{plan.value:,.0f} against {plan.hold_value:,.0f} for holding prices, "
        "if the forecast is right"
    )
    if plan.bound:
        lines["Upper bound"] = f"{plan.bound:,.0f}; the plan is {plan.value / plan.bound:.1%} of it"
    return lines


def _print_budgets(summary: "RunSummary") -> None:
    from flows.report.budgets import remark, with_cost

    if budgets := summary.budgets:
        out.print(f"Budgets: {remark(budgets)}")
    for budget in budgets[:MOST_CATEGORIES]:
        out.print(f"  {with_cost(budget)}", style="yellow" if budget.met is False else None)
    if budgets[MOST_CATEGORIES:]:
        out.print(f"  The view budgets has all {len(budgets):,}.")


def _print_checks(summary: "RunSummary") -> None:
    checks = summary.checks
    passed = sum(check.passed for check in checks)
    out.print(f"Checks: {passed} of {len(checks)} passed (all are in run_checks)")
    for check in sorted(checks, key=lambda check: check.passed):
        if check.warning or not check.passed:
            label, style = ("Warning", "yellow") if check.passed else ("FAILED", "red")
            out.print(f"  {label:<9}{check.name}: {check.detail}", style=style)


def _print_flagged(summary: "RunSummary") -> None:
    if flagged := summary.flagged:
        view, kind = _products_view(summary), "styles" if summary.headlines.by_style else "products"
        out.print(f"Flagged {kind}: {len(flagged):,}, by money at stake (all are in {view})")
    for product in flagged[:_MOST_LISTED]:
        out.print(f"  {product.money_at_stake:>9,.0f}  {product.product_id}: {product.flags}")


def _products_view(summary: "RunSummary") -> str:
    return "current_products" if summary.headlines.status == "published" else "product_results"


def _print_unplanned(unplanned: dict[str, str], view: str) -> None:
    by_reason = defaultdict(list)
    for product, reason in unplanned.items():
        by_reason[reason].append(product)
    if by_reason:
        out.print(f"Not planned: {len(unplanned):,} (all are in {view})")
    for reason, products in list(by_reason.items())[: 2 * _MOST_LISTED]:
        more = f" and {len(products) - _MOST_LISTED:,} more" if products[_MOST_LISTED:] else ""
        out.print(f"  {', '.join(products[:_MOST_LISTED])}{more}: {reason}")

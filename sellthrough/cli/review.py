"""`sellthrough approve`, `reject`, `override`, `undo` and `report`."""

import getpass
import time
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from flows.wording import counted, named
from sellthrough.cli.options import out

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from db.decisions import Part
    from flows.review import Effects, Seen, Signature, Verdict
    from flows.review.verdicts import Judgement

app = typer.Typer()

Products = Annotated[
    list[str] | None,
    typer.Option("--product", metavar="ID", help="A product or a style. May be repeated."),
]
Categories = Annotated[
    list[str] | None,
    typer.Option("--category", metavar="NAME", help="A category. May be repeated."),
]
Departments = Annotated[
    list[str] | None,
    typer.Option("--department", metavar="NAME", help="A department. May be repeated."),
]
Everything = Annotated[bool, typer.Option("--all", help="Every product in the plan.")]
Prices = Annotated[bool, typer.Option("--prices", help="Their prices alone.")]
Transfers = Annotated[bool, typer.Option("--transfers", help="Their transfers alone.")]
Parcel = Annotated[
    tuple[str, str] | None,
    typer.Option("--parcel", metavar="FROM TO", help="The parcel from one store to another."),
]
Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the record.")]
Actor = Annotated[
    str | None, typer.Option("--by", metavar="NAME", help="Who, if not the user logged in.")
]
RunSeen = Annotated[
    int | None,
    typer.Option(
        "--run",
        "--revision",
        metavar="N",
        min=1,
        max=2**62,
        help="The run that you saw. By default, the one that is current as the command begins.",
    ),
]

_QUICK_REPORT = 10_000  # store schedules; the report of so many takes under a second to write


@app.command()
def approve(
    reason: Reason,
    product: Products = None,
    category: Categories = None,
    everything: Everything = False,
    by: Actor = None,
    department: Departments = None,
    prices: Prices = False,
    transfers: Transfers = False,
    parcel: Parcel = None,
    run: RunSeen = None,
) -> None:
    """Approve prices and transfers. Only --product and --parcel reverse a rejection."""
    subject = _Subject(product, category, department, everything, prices, transfers, parcel)
    _judge("approve", subject, run, by, reason)


@app.command()
def reject(
    reason: Reason,
    product: Products = None,
    category: Categories = None,
    everything: Everything = False,
    by: Actor = None,
    department: Departments = None,
    prices: Prices = False,
    transfers: Transfers = False,
    parcel: Parcel = None,
    losing_parcels: Annotated[
        bool, typer.Option("--losing-parcels", help="Every parcel that is expected to lose money.")
    ] = False,
    run: RunSeen = None,
) -> None:
    """Keep them out of the stores' files. Rejecting only one of the two replans the other."""
    subject = _Subject(
        product, category, department, everything, prices, transfers, parcel, losing_parcels
    )
    _judge("reject", subject, run, by, reason)


@app.command()
def override(
    product: Annotated[str, typer.Option("--product", metavar="ID", help="The product or style.")],
    price: Annotated[float, typer.Option("--price", help="Its price at this review.")],
    reason: Annotated[
        str | None,
        typer.Option("--reason", metavar="TEXT", help="Why, for the record. A dry run needs none."),
    ] = None,
    store: Annotated[
        list[str] | None,
        typer.Option("--store", metavar="ID", help="Only this store. May be repeated."),
    ] = None,
    by: Actor = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what it would cost, and publish nothing.")
    ] = False,
    run: RunSeen = None,
) -> None:
    """Set a price by hand, replan around it, and show what that costs."""
    if reason is None and not dry_run:
        raise typer.BadParameter("Give --reason, or else --dry-run.")
    engine, seen = _begin(run)
    from flows.review import override_price

    signature = _sign(by, "A dry run" if reason is None else reason)
    done = override_price(
        engine, product, store or [], price, signature, dry_run=dry_run, seen=seen
    )
    outcome = "Dry run, so nothing was published" if dry_run else f"Published run {done.run_id}"
    out.print(
        f"{outcome}: {done.label} at {done.price:,f} in {counted(done.stores, 'store')}.",
        style="bold",
    )
    cost = done.recommended_value - done.value
    out.print(
        f"  It expects {done.value:,.2f} against the recommended {done.recommended_value:,.2f}: "
        f"a {'cost' if cost >= 0 else 'gain'} of {abs(cost):,.2f} "
        "(simulated, if the forecast is right)."
    )
    _warn(*done.cautions, *done.effects.over_budget)
    if not dry_run:
        _finish(engine, done.run_id)


@app.command()
def undo(reason: Reason = "Taken back", by: Actor = None) -> None:
    """Take back the last approval, rejection or override. Repeat it to go further back."""
    engine, seen = _begin(None)
    from db.decisions import last_number
    from flows import review

    with engine.connect() as connection:
        seen = review.Seen(seen.run_id, last_number(connection))
    done = review.undo(engine, _sign(by, reason), seen=seen)
    out.print(f"Took back: {done.action}.", style="bold")
    _print_effects(engine, done.effects)


@app.command()
def report(
    run: Annotated[
        int | None, typer.Argument(min=1, max=2**62, help="A run. By default the current one.")
    ] = None,
) -> None:
    """Write a run's report again, as its review has left it."""
    from db.engine import open_database
    from db.runs import finished_run
    from flows.report import write_run_report

    engine = open_database()
    with engine.connect() as connection:
        run_id = finished_run(connection, run).run_id
    out.print(f"Report: {write_run_report(engine, run_id)}")


@dataclass(frozen=True)
class _Subject:
    """What a verdict's flags say that it is on."""

    products: list[str] | None
    categories: list[str] | None
    departments: list[str] | None
    everything: bool
    prices: bool
    transfers: bool
    parcel: tuple[str, str] | None
    losing_parcels: bool = False

    def __post_init__(self) -> None:
        parcels = bool(self.parcel) + self.losing_parcels
        if any((self.products, self.categories, self.departments)) + self.everything + parcels != 1:
            raise typer.BadParameter(
                "Give --product, --category or --department, or else --all, or else --parcel."
            )
        if parcels and (self.prices or self.transfers):
            raise typer.BadParameter("A parcel is judged whole, without --prices or --transfers.")

    @property
    def part(self) -> "Part | None":
        return None if self.prices == self.transfers else "prices" if self.prices else "transfers"


def _begin(run_id: int | None) -> tuple["Engine", "Seen"]:
    """Call it first: a run may publish even while this command is loading its code."""
    began = time.monotonic()
    from db.engine import open_database
    from db.runs import current_before, finished_run
    from flows.review import Seen, Stale

    engine = open_database()
    with engine.connect() as connection:
        current = finished_run(connection)
        then = current_before(connection, time.monotonic() - began)
    if then is None:
        raise Stale(f"Run {current.run_id} has only just been published. Look at it first.")
    return engine, Seen(run_id or then.run_id)


def _sign(by: str | None, reason: str) -> "Signature":
    from flows.review import Signature

    return Signature(by or getpass.getuser(), reason)


def _judge(
    action: "Judgement", subject: _Subject, run_id: int | None, by: str | None, reason: str
) -> None:
    engine, seen = _begin(run_id)
    from flows.review import judge_parcels, record_verdict

    signature, verb = _sign(by, reason), {"approve": "Approved", "reject": "Rejected"}[action]
    if subject.parcel or subject.losing_parcels:
        routes = [subject.parcel] if subject.parcel else [p[:2] for p in _losing_parcels(engine)]
        if not routes:
            out.print("No parcel is expected to lose money.")
            return
        done = judge_parcels(engine, action, routes, signature, seen=seen)
        judged = f"{counted(len(routes), 'parcel')} ({named([' to '.join(r) for r in routes])})"
    else:
        done = record_verdict(
            engine,
            action,
            subject.products or [],
            subject.categories or [],
            signature,
            departments=subject.departments or [],
            part=subject.part,
            seen=seen,
        )
        judged = f"the {subject.part} of " * bool(subject.part) + counted(done.products, "product")
    of_run = "" if done.effects.replanned else f" of run {done.effects.run_id}"
    out.print(f"{verb} {judged}{of_run}.", style="bold")
    _print_earlier_decisions(done)
    _print_effects(engine, done.effects)


def _print_earlier_decisions(done: "Verdict") -> None:
    if done.left:
        left = ", ".join(f"{count:,} {status}" for status, count in sorted(done.left.items()))
        advice = " To reverse a rejection, name the product." if "rejected" in done.left else ""
        out.print(f"  Left {sum(done.left.values()):,} as already decided: {left}.{advice}")
    if done.reversed:
        out.print(f"  It reverses: {named(done.reversed)}.")


def _print_effects(engine: "Engine", effects: "Effects") -> None:
    if effects.replanned:
        out.print(
            f"  Published run {effects.run_id}, which changes {named(effects.replanned)}. "
            f"Expected net revenue changes by {effects.gain:+,.2f} (simulated)."
        )
    if effects.lapsed:
        _warn(f"Changed, and so to be looked at and approved again: {named(effects.lapsed)}.")
    _warn(*effects.over_budget)
    _finish(engine, effects.run_id)


def _finish(engine: "Engine", run_id: int) -> None:
    """Name the parcels that no longer pay, and write the report again if that is quick."""
    from db.plans import count_schedules

    if parcels := _losing_parcels(engine):
        _warn(
            f"Parcels that are now expected to lose money: {len(parcels):,}, by "
            f"{sum(loss for *_, loss in parcels):,.2f} in all "
            f"({named([f'{a} to {b}' for a, b, _ in parcels])}). Other products' prices count on "
            "them, so they stay until `sellthrough reject --losing-parcels` replans those."
        )
    with engine.connect() as connection:
        is_quick = count_schedules(connection, run_id, at_most=_QUICK_REPORT) < _QUICK_REPORT
    if not is_quick:
        out.print("`sellthrough report` brings the report up to date.")
        return
    try:
        report(run_id)
    except OSError as error:  # the action stands, so this must not read as its failure
        _warn(f"The report could not be written: {error}")


def _losing_parcels(engine: "Engine") -> list[tuple[str, str, Decimal]]:
    from db.summary import losing_parcels

    with engine.connect() as connection:
        return losing_parcels(connection)


def _warn(*warnings: str) -> None:
    for warning in warnings:
        out.print(f"  {warning}", style="yellow")

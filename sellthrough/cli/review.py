"""`sellthrough approve`, `reject` and `override`."""

import getpass
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sellthrough.cli.options import out

if TYPE_CHECKING:
    from flows.review import Signature

app = typer.Typer()

Products = Annotated[
    list[str] | None,
    typer.Option("--product", metavar="ID", help="A product or a style. May be repeated."),
]
Categories = Annotated[
    list[str] | None,
    typer.Option("--category", metavar="NAME", help="A category. May be repeated."),
]
Everything = Annotated[bool, typer.Option("--all", help="Every product in the plan.")]
Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the record.")]
Actor = Annotated[
    str | None, typer.Option("--by", metavar="NAME", help="Who, if not the user logged in.")
]


@app.command()
def approve(
    reason: Reason,
    product: Products = None,
    category: Categories = None,
    everything: Everything = False,
    by: Actor = None,
) -> None:
    """Approve the current plan's prices and transfers, by product, style or category."""
    _judge("approve", product or [], category or [], everything, _sign(by, reason))


@app.command()
def reject(
    reason: Reason,
    product: Products = None,
    category: Categories = None,
    everything: Everything = False,
    by: Actor = None,
) -> None:
    """Reject them, which keeps them out of the stores' files."""
    _judge("reject", product or [], category or [], everything, _sign(by, reason))


@app.command()
def override(
    product: Annotated[str, typer.Option("--product", metavar="ID", help="The product or style.")],
    price: Annotated[float, typer.Option("--price", help="Its price at this review.")],
    reason: Reason,
    store: Annotated[
        list[str] | None,
        typer.Option("--store", metavar="ID", help="Only this store. May be repeated."),
    ] = None,
    by: Actor = None,
) -> None:
    """Set a price by hand, replan around it, and show what that costs."""
    from db.engine import open_database
    from flows.report import write_run_report
    from flows.review import override_price

    engine = open_database()
    done = override_price(engine, product, store or [], price, _sign(by, reason))
    where = "1 store" if done.stores == 1 else f"{done.stores:,} stores"
    out.print(
        f"Published run {done.run_id}: {done.label} at {price:,.2f} in {where}.", style="bold"
    )
    cost = done.recommended_value - done.value
    out.print(
        f"  It expects {done.value:,.2f} against the recommended {done.recommended_value:,.2f}: "
        f"a {'cost' if cost >= 0 else 'gain'} of {abs(cost):,.2f} "
        f"(simulated; standard error {done.standard_error:,.2f})."
    )
    for caution in done.cautions:
        out.print(f"  {caution}")
    _print_losing_parcels()
    out.print(f"Report: {write_run_report(engine, done.run_id)}")


def _sign(by: str | None, reason: str) -> "Signature":
    from flows.review import Signature

    return Signature(by or getpass.getuser(), reason)


def _judge(
    action: Literal["approve", "reject"],
    products: list[str],
    categories: list[str],
    everything: bool,
    signature: "Signature",
) -> None:
    from db.engine import open_database
    from flows.review import record_verdict

    if everything == bool(products or categories):
        raise typer.BadParameter("Give --product or --category, or else --all.")
    run_id, count = record_verdict(open_database(), action, products, categories, signature)
    verb = {"approve": "Approved", "reject": "Rejected"}[action]
    out.print(f"{verb} {count:,} product{'s' * (count != 1)} of run {run_id}.")
    _print_losing_parcels()


def _print_losing_parcels() -> None:
    """A rejection or an override can leave a parcel with too little in it to pay its way."""
    from db.engine import open_database
    from db.summary import losing_parcels

    with open_database().connect() as connection:
        parcels = losing_parcels(connection)
    if parcels:
        sender, receiver, _ = parcels[0]
        out.print(
            f"  Parcels that are now expected to lose money: {len(parcels):,}, by "
            f"{sum(loss for *_, loss in parcels):,.2f} in all. The worst is {sender} to "
            f"{receiver}. They stay on the pick list; current_shipments has them.",
            style="yellow",
        )

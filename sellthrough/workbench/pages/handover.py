"""Handover: what the stores' files would hold, and downloading them."""

from fastapi import Response

from db.roles import Role
from db.worklist import read_worklist
from flows.handover import handover_zip
from sellthrough.workbench.plans import current_plan, plan_context, seen_now
from sellthrough.workbench.routing import Pages, Visiting

pages = Pages()


@pages.get("/handover", Role.VIEWER)
def handover(visit: Visiting) -> Response:
    with visit.reading() as connection:
        run = current_plan(connection)
        items = read_worklist(connection, run)
        undecided = [item for item in items if item.status == "undecided"]
        return visit.render(
            "handover.html",
            **plan_context(connection, run),
            seen=seen_now(connection),
            prices=[item.prices for item in items],
            transfers=[item.transfers for item in items],
            rejected=sum("rejected" in (i.prices.status, i.transfers.status) for i in items),
            undecided=undecided,
            partly=[
                item.style.product_id
                for item in undecided
                if any(part.lines > part.undecided for part in (item.prices, item.transfers))
            ],
        )


@pages.get("/handover/files", Role.ANALYST)
def files(visit: Visiting, seen: str, approved_only: bool = False) -> Response:
    with visit.reading() as connection:
        current_plan(connection)
        if seen != seen_now(connection):
            told = "The plan has changed since you opened this page. The files now hold this."
            return visit.redirect("/handover", told, "warning")
    content, written = handover_zip(visit.engine, approved_only=approved_only)
    name = f"stores-{written.as_of}-run-{written.run_id}{'-approved' * approved_only}.zip"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, media_type="application/zip", headers=headers)

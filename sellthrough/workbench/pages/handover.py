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
    """Of the plan that the page described. That is checked again after, since writing is slow."""

    def is_as_seen() -> bool:
        with visit.reading() as connection:
            current_plan(connection)
            return seen == seen_now(connection)

    if is_as_seen():
        content, written = handover_zip(visit.engine, approved_only=approved_only)
        if is_as_seen():
            kind = "approved" if approved_only else "all"
            name = f"stores-{written.as_of}-run-{written.run_id}-{kind}.zip"
            headers = {"Content-Disposition": f'attachment; filename="{name}"'}
            return Response(content, media_type="application/zip", headers=headers)
    changed = "The plan has changed since you opened this page. This is what the files hold now."
    return visit.redirect("/handover", changed, "warning")

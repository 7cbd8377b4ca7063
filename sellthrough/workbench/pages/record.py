"""The record of who decided what, and taking the last decision back."""

from dataclasses import replace

from fastapi import Response

from core.errors import SellthroughError
from db import review_record
from db.decisions import last_number
from db.roles import Role
from db.runs import current_run
from flows.review import Signature, undo
from sellthrough.workbench.deciding import Deciding, outcome_of
from sellthrough.workbench.paging import PAGE_ROWS, Paged
from sellthrough.workbench.plans import current_plan, last_decision, seen_now
from sellthrough.workbench.routing import Pages, Visiting

pages = Pages()


@pages.get("/record", Role.VIEWER)
def record(visit: Visiting, page: int = 1) -> Response:
    with visit.reading() as connection:
        run = current_run(connection)
        paged = Paged.empty(page, last_number(connection))  # actions are numbered from 1
        numbers = range(paged.total, 0, -1)[paged.offset :][:PAGE_ROWS]
        return visit.render(
            "record.html",
            paged=replace(paged, rows=review_record.entries(connection, numbers)),
            last=run and last_decision(connection, run),
            seen=run and seen_now(connection),
        )


@pages.post("/undo", Role.ANALYST)
def take_back(visit: Visiting, form: Deciding) -> Response:
    try:
        seen = form.as_seen
        with visit.reading() as connection:
            last = last_decision(connection, current_plan(connection))
            # If anything has been done since, `undo` refuses and says what.
            is_current = (seen.action_number or 0) >= last_number(connection)
        if is_current and last and last.actor != visit.actor:
            visit.require(Role.APPROVER)
        done = undo(visit.engine, Signature(visit.actor, "Taken back"), seen=seen, wait=False)
    except SellthroughError as error:
        return visit.redirect(visit.previous_page, str(error), "failed")
    outcome = outcome_of(f"Took back: {done.action}.", done.effects)
    return visit.redirect(visit.previous_page, outcome.text, outcome.tone)

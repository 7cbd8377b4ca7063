"""The worklist: every style, the most money at stake first, to approve or reject in bulk."""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Query, Response
from sqlalchemy import Connection, Row

from db import reports
from db.decisions import actions_after
from db.roles import Role
from db.worklist import WorkItem, read_worklist
from flows.review import Stale
from flows.review.actions import require_same_plan
from flows.wording import counted, named
from sellthrough.workbench.deciding import (
    Deciding,
    Decision,
    Outcome,
    Refusal,
    carry_out,
    judge_styles,
)
from sellthrough.workbench.filters import Filters
from sellthrough.workbench.paging import Paged
from sellthrough.workbench.plans import current_plan, render_for_deciding
from sellthrough.workbench.routing import Pages, Visiting
from sellthrough.workbench.visit import Visit

pages = Pages()

Filtering = Annotated[Filters, Query()]


@pages.get("/products", Role.VIEWER)
def worklist(visit: Visiting, filters: Filtering) -> Response:
    return _page(visit, filters, Decision(), None)


@pages.post("/products", Role.ANALYST)
def judge(visit: Visiting, filters: Filtering, form: Deciding) -> Response:
    def act() -> Outcome:
        styles = _all_matching(visit, filters, form) if form.scope == "all" else form.ids
        return judge_styles(visit, form, styles)

    return carry_out(visit, form, act, functools.partial(_page, visit, filters))


def _all_matching(visit: Visit, filters: Filters, form: Decision) -> list[str]:
    """Refused if that may no longer mean the styles that it meant on the page."""
    seen = form.as_seen
    with visit.reading() as connection:
        run = current_plan(connection)
        require_same_plan(connection, run, seen)
        alike = filters.of_any_status(
            read_worklist(connection, run), filters.matcher(connection, run)
        )
        styles = [item.style.stored_under for item in filters.of_the_status(alike)]
        labels = {item.style.stored_under: item.style.product_id for item in alike}
        since = actions_after(connection, run, seen.action_number or 0)
    latest = {each.product_id: each for each in since if each.product_id in labels}
    news = [action.words(labels[style]) for style, action in latest.items()]
    if news or len(styles) != form.matching:
        raise Stale(
            f"Since you opened the list, {named(news) if news else 'it has changed'}. Nothing was "
            f"recorded. It now holds {counted(len(styles), 'style')}: look, and decide again."
        )
    return styles


def _page(visit: Visit, filters: Filters, form: Decision, refusal: Refusal | None) -> Response:
    with visit.reading() as connection:
        run = current_plan(connection)
        items, matches = read_worklist(connection, run), filters.matcher(connection, run)
        alike = filters.of_any_status(items, matches)
        unplanned = [] if filters.show else list(filter(matches, _unplanned(connection, run)))
        planned = filters.of_the_status(alike)
        listed = [*planned, *(unplanned if filters.status in ("", "unplanned") else ())]
        paged = Paged.of_list(listed, filters.page)
        on_page = [row for row in paged.rows if isinstance(row, WorkItem)]
        # What was ticked stays in view, even if someone else's decision has moved it off the page.
        strayed = set(form.ids) - {item.style.stored_under for item in on_page}
        shown = [item for item in items if item.style.stored_under in strayed] + on_page
        keys = [item.style.stored_under for item in shown]
        details = reports.planned_products(connection, run.run_id, only=keys)
        return render_for_deciding(
            visit,
            connection,
            run,
            "products.html",
            form,
            refusal,
            filters=filters,
            paged=paged,
            items=shown,
            details={style.stored_under: style for style in details},
            unplanned=paged.rows[len(on_page) :],
            counts=Counter(item.status for item in alike) + Counter(unplanned=len(unplanned)),
            matching=len(planned),
            at_stake=sum(item.style.money_at_stake for item in planned),
            categories=_names(items, "category"),
            departments=_names(items, "department"),
        )


def _unplanned(connection: Connection, run: Row[Any]) -> list[Row[Any]]:
    """The rarer reasons first, or past seasons' styles would bury one that needs attention."""
    styles = reports.unplanned_products(connection, run.run_id)
    uses = Counter(style.reason for style in styles)
    return sorted(styles, key=lambda style: uses[style.reason])


def _names(items: Sequence[WorkItem], column: str) -> list[str]:
    return sorted({getattr(item.style, column) for item in items} - {None}, key=str.casefold)

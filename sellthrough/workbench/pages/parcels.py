"""Parcels: the list, one parcel's contents, and its packing list."""

import functools
from collections.abc import Collection, Sequence
from typing import Annotated, Any, Literal
from urllib.parse import unquote

from fastapi import Depends, HTTPException, Query, Response
from pydantic import BaseModel
from sqlalchemy import Connection, Row

from core.errors import SellthroughError
from core.planning.constraints import Route
from db import reports
from db.decisions import Action, actions_in_force, read_standing
from db.listings import store_names
from db.parcels import parcel_lines, styles_by_route
from db.roles import Role
from flows.handover.files import packing_list
from flows.review import judge_parcels
from flows.wording import counted
from sellthrough.workbench.deciding import (
    Deciding,
    Decision,
    Outcome,
    Refusal,
    carry_out,
    outcome_of,
)
from sellthrough.workbench.paging import Paged
from sellthrough.workbench.plans import current_plan, render_for_deciding
from sellthrough.workbench.rendering import report_response
from sellthrough.workbench.routing import Pages, Visiting
from sellthrough.workbench.visit import Visit

pages = Pages()


class Filters(BaseModel):
    store: str = ""
    show: Literal["", "losing", "refused"] = ""
    page: int = 1


def _route(sender: str, receiver: str) -> Route:
    return sender, receiver


Filtering = Annotated[Filters, Query()]
OnRoute = Annotated[Route, Depends(_route)]


@pages.get("/parcels", Role.VIEWER)
def parcel_list(visit: Visiting, filters: Filtering) -> Response:
    return _list_page(visit, filters, Decision(), None)


@pages.post("/parcels", Role.ANALYST)
def judge_ticked(visit: Visiting, filters: Filtering, form: Deciding) -> Response:
    show = functools.partial(_list_page, visit, filters)
    return carry_out(visit, form, lambda: _judge(visit, form, _ticked(form)), show)


@pages.get("/parcels/parcel", Role.VIEWER)
def parcel(visit: Visiting, route: OnRoute, page: int = 1) -> Response:
    return _parcel_page(visit, route, page, Decision(), None)


@pages.post("/parcels/parcel", Role.ANALYST)
def judge_one(visit: Visiting, route: OnRoute, form: Deciding, page: int = 1) -> Response:
    show = functools.partial(_parcel_page, visit, route, page)
    return carry_out(visit, form, lambda: _judge(visit, form, [route]), show)


@pages.get("/parcels/packing-list", Role.VIEWER)
def printable(visit: Visiting, route: OnRoute) -> Response:
    with visit.reading() as connection:
        run, names = current_plan(connection), store_names(connection)
        statuses = _statuses(connection, run, [route])[route]
        to_send = [style for style, status in statuses.items() if status != "rejected"]
        if not (lines := parcel_lines(connection, run, route, to_send)):
            raise HTTPException(404, "The current plan sends nothing between those stores.")
    ends: dict[str, str | None] = {}
    for end, store in zip(("from", "to"), route, strict=True):
        ends |= {f"{end}_store_id": store, f"{end}_store_name": names[store]}
    return report_response(packing_list(run, [line._asdict() | ends for line in lines]))


def _ticked(form: Decision) -> list[Route]:
    """A parcel's box holds its two stores, with a space between."""
    pairs = (each.partition(" ") for each in form.ticked)
    return [(unquote(sender), unquote(receiver)) for sender, _, receiver in pairs]


def _judge(visit: Visit, form: Decision, routes: Sequence[Route]) -> Outcome:
    if not routes:
        raise SellthroughError("Tick some parcels.")
    signature, seen = form.signed(visit), form.as_seen
    done = judge_parcels(visit.engine, form.judgement, routes, signature, seen=seen, wait=False)
    verb = "Accepted" if form.action == "approve" else "Refused"
    return outcome_of(f"{verb} {counted(len(routes), 'parcel')}.", done.effects)


def _statuses(
    connection: Connection, run: Row[Any], routes: Collection[Route]
) -> dict[Route, dict[str, str]]:
    """Of each style in each of these parcels."""
    styles = styles_by_route(connection, run, routes)
    standing = read_standing(connection, run, set().union(*styles.values()))
    # Most styles have one verdict for all their parcels, which need be worked out only once.
    alike = {
        style: own.status("transfers")
        for style, own in standing.items()
        if not any(action.route for action in own.actions)
    }
    return {
        route: {s: alike.get(s) or standing[s].status("transfers", route) for s in own}
        for route, own in styles.items()
    }


def _refusals(connection: Connection, run: Row[Any]) -> dict[Route, Action]:
    last = {each.route: each for each in actions_in_force(connection, run, ()) if each.route}
    return {route: each for route, each in sorted(last.items()) if each.action == "reject"}


def _list_page(visit: Visit, filters: Filters, form: Decision, refusal: Refusal | None) -> Response:
    def wanted(route: Route) -> bool:
        return not filters.store or filters.store in route

    with visit.reading() as connection:
        run = current_plan(connection)
        rows = reports.parcels(connection, run.run_id)
        every = {(row.from_store_id, row.to_store_id): row for row in rows}
        refused = _refusals(connection, run)
        routes = list(filter(wanted, every))
        lists = {
            "": routes,
            "losing": [route for route in routes if (every[route].expected_gain or 0) < 0],
            "refused": list(filter(wanted, refused)),
        }
        paged = Paged.of_list(lists[filters.show], filters.page)
        # What was ticked stays in view, even if someone else's decision has moved it off the page.
        strayed = [r for r in _ticked(form) if r not in paged.rows and (r in every or r in refused)]
        shown = [*strayed, *paged.rows]
        statuses = _statuses(connection, run, shown)
        return render_for_deciding(
            visit,
            connection,
            run,
            "parcels.html",
            form,
            refusal,
            filters=filters,
            paged=paged,
            routes=shown,
            parcels=every,
            refused=refused,
            undecided={route for route in shown if "proposed" in statuses[route].values()},
            counts={name: len(own) for name, own in lists.items()},
            names=store_names(connection),
        )


def _parcel_page(
    visit: Visit, route: Route, page: int, form: Decision, refusal: Refusal | None
) -> Response:
    with visit.reading() as connection:
        run, names = current_plan(connection), store_names(connection)
        if not names.keys() >= set(route):
            raise HTTPException(404)
        statuses = _statuses(connection, run, [route])[route]
        paged = Paged.of_list(sorted(statuses), page)
        return render_for_deciding(
            visit,
            connection,
            run,
            "parcel.html",
            form,
            refusal,
            route=route,
            names=names,
            parcel=next(iter(reports.parcels(connection, run.run_id, route=route)), None),
            refused=_refusals(connection, run).get(route),
            statuses=statuses,
            paged=paged,
            lines=parcel_lines(connection, run, route, paged.rows),
        )

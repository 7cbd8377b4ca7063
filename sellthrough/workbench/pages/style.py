"""One style: the evidence for its plan, verdicts on it, and trying another price."""

import functools
import hashlib
import re
from typing import Annotated

from fastapi import HTTPException, Query, Response

from core.errors import SellthroughError
from db import reports, review_record
from db.roles import Role
from db.worklist import find_style, read_worklist
from flows.report.style_panel import style_panel
from flows.review import BelowCost, Override, Signature, override_price
from flows.wording import counted
from sellthrough.workbench.deciding import (
    Deciding,
    Decision,
    Outcome,
    Refusal,
    carry_out,
    judge_styles,
    outcome_of,
    refuse,
)
from sellthrough.workbench.filters import Filters
from sellthrough.workbench.plans import current_plan, render_for_deciding
from sellthrough.workbench.routing import Pages, Visiting
from sellthrough.workbench.visit import Visit

pages = Pages()

_ACTIONS_SHOWN = 50


class Address(Filters):
    """The worklist's filters come along, for the links back to it and to the next style."""

    id: str
    """Of the style, or of any of its sizes. In a path, a browser would resolve an id like ../A."""


Addressed = Annotated[Address, Query()]


@pages.get("/products/style", Role.VIEWER)
def style_page(visit: Visiting, address: Addressed) -> Response:
    return _page(visit, address, Decision(action="approve"), None)


@pages.post("/products/style", Role.ANALYST)
def decide(visit: Visiting, address: Addressed, form: Deciding) -> Response:
    with visit.reading() as connection:
        style = find_style(connection, current_plan(connection), address.id) or address.id
    show = functools.partial(_page, visit, address)
    if form.action in ("approve", "reject"):
        return carry_out(visit, form, lambda: judge_styles(visit, form, [style]), show)

    def show_cost(form: Decision, refusal: Refusal | None) -> Response:
        if refusal and refusal.status == 409:
            return show(form, refusal)
        try:
            trial = _override(visit, style, form, Signature(visit.actor, "A trial"), dry_run=True)
        except SellthroughError as error:
            return refuse(form, error, show)
        return show(form.model_copy(update={"tried": _digest(form)}), refusal, trial)

    if form.action == "override" and form.tried == _digest(form):
        return carry_out(visit, form, lambda: _set_price(visit, style, form), show_cost)
    # Nothing is published whose cost was not shown, and a confirmation is of one price.
    edited = Refusal("That price had not been tried, so it was not set. Here is its cost.", 400)
    unconfirmed = form.model_copy(update={"below_cost": False})
    return show_cost(unconfirmed, edited if form.action == "override" else None)


def _set_price(visit: Visit, style: str, form: Decision) -> Outcome:
    try:
        done = _override(visit, style, form, form.signed(visit), dry_run=False)
    except BelowCost as error:
        raise SellthroughError(f"{error} To set it all the same, tick the box.") from error
    said = f"Set {done.label} to {done.price:,f} in {counted(done.stores, 'store')}."
    return outcome_of(said, done.effects)


def _override(
    visit: Visit, style: str, form: Decision, signature: Signature, dry_run: bool
) -> Override:
    if not re.fullmatch(r"[0-9]+\.?[0-9]*|\.[0-9]+", form.price.strip()):
        raise SellthroughError("Write the price in digits, with a point: 49.99.")
    return override_price(
        visit.engine,
        style,
        form.ids,
        float(form.price),
        signature,
        dry_run=dry_run,
        allow_below_cost=dry_run or form.below_cost,
        seen=form.as_seen,
        wait=False,
    )


def _digest(form: Decision) -> str:
    return hashlib.sha256(repr((form.price.strip(), sorted(form.ids))).encode()).hexdigest()


def _page(
    visit: Visit,
    address: Address,
    form: Decision,
    refusal: Refusal | None,
    trial: Override | None = None,
) -> Response:
    with visit.reading() as connection:
        run = current_plan(connection)
        if (key := find_style(connection, run, address.id)) is None:
            raise HTTPException(404, f'The current plan has no style or product "{address.id}".')
        render = functools.partial(render_for_deciding, visit, connection, run)
        if (panel := style_panel(connection, run.run_id, key)) is None:
            unplanned = reports.unplanned_products(connection, run.run_id)
            [style] = (style for style in unplanned if style.stored_under == key)
            return render("style_unplanned.html", form, refusal, style=style, filters=address)
        items = read_worklist(connection, run)
        alike = address.of_any_status(items, address.matcher(connection, run))
        # It keeps its place in the list, even once a verdict has changed its status.
        listed = [
            item.style.stored_under
            for item in alike
            if item.style.stored_under == key or address.status in ("", item.status)
        ]
        place = listed.index(key) if key in listed else None
        numbers = review_record.actions_on(connection, panel.style.size_ids)[:_ACTIONS_SHOWN]
        return render(
            "style.html",
            form,
            refusal,
            filters=address,
            shown=panel,
            item=next(item for item in items if item.style.stored_under == key),
            previous=listed[place - 1] if place else None,
            following=listed[place + 1] if place is not None and listed[place + 1 :] else None,
            trial=trial,
            history=review_record.entries(connection, numbers, panel.style.size_ids),
        )

"""Holdout trials: sizing one up, starting it, and reading its result."""

from fastapi import HTTPException, Response

from core.errors import SellthroughError
from db import listings, trials
from db.roles import Role
from flows.config import served_config
from flows.trials import wording
from flows.trials.design import Design, TrialRequest, design_trial
from flows.trials.starting import start_trial
from flows.trials.units import shared_discounts
from sellthrough.workbench.forms import FilledForm
from sellthrough.workbench.paging import Paged
from sellthrough.workbench.routing import Fields, Number, Pages, Visiting
from sellthrough.workbench.visit import Visit

pages = Pages()


@pages.get("/trials", Role.VIEWER)
def trial_list(visit: Visiting) -> Response:
    return _list_page(visit, FilledForm({"holdout_pct": "20"}))


@pages.post("/trials/preview", Role.ANALYST)
def preview(visit: Visiting, values: Fields) -> Response:
    """A POST only because it reads all the recent sales, which no link should set off."""
    form = FilledForm(values)
    try:
        if request := _request(form):
            with visit.reading() as connection:
                design = design_trial(connection, request)
            return _list_page(visit, form, design)
    except SellthroughError as error:
        form.errors[""] = str(error)
    return _list_page(visit, form)


@pages.post("/trials", Role.APPROVER)
def start(visit: Visiting, values: Fields) -> Response:
    form = FilledForm(values)
    try:
        if request := _request(form):
            trial_id = start_trial(visit.engine, request, None, visit.actor, wait=False)
            return visit.redirect(f"/trials/{trial_id}", f"Trial {trial_id} has been drawn.")
    except SellthroughError as error:
        form.errors[""] = str(error)
    return _list_page(visit, form)


@pages.get("/trials/{trial_id}", Role.VIEWER)
def trial_page(visit: Visiting, trial_id: Number, page: int = 1) -> Response:
    with visit.reading() as connection:
        if not (styles := trials.holdout_styles(connection, trial_id)):
            raise HTTPException(404, f"There is no trial {trial_id}.")
        return visit.render(
            "trial.html",
            trial=trials.result(connection, trial_id),
            styles=Paged.of_list(styles, page),
            stale=wording.stale_plan(connection),
            wording=wording,
        )


def _request(form: FilledForm) -> TrialRequest | None:
    as_of, end = form.day("as_of"), form.day("end") if form.text("end") else None
    try:
        holdout_pct = float(form.text("holdout_pct"))
    except ValueError:
        form.errors["holdout_pct"] = "Give a number, such as 20."
    if form.errors or as_of is None:
        return None
    groups = shared_discounts(served_config().budget.same_discount)
    return TrialRequest(as_of, holdout_pct, end, form.values.get("category") or None, groups)


def _list_page(visit: Visit, form: FilledForm, design: Design | None = None) -> Response:
    with visit.reading() as connection:
        return visit.render(
            "trials.html",
            400 if form.errors else 200,
            form=form,
            design=design,
            categories=listings.categories(connection),
            trials=trials.results(connection),
            wording=wording,
        )

"""What-if: this week's plan under other rules or budgets."""

from dataclasses import dataclass
from typing import Annotated
from uuid import UUID

from fastapi import Depends, HTTPException, Query, Response

from db import jobs, listings
from db.roles import Role
from db.runs import finished_run
from flows.jobs.requests import RunRequest, parse_request
from sellthrough.workbench.pages.jobs import start
from sellthrough.workbench.plans import config_of, current_plan
from sellthrough.workbench.routing import Fields, Pages, Visiting
from sellthrough.workbench.setting_changes import changes
from sellthrough.workbench.settings_form import SettingsForm
from sellthrough.workbench.visit import Visit

pages = Pages()


@dataclass(frozen=True)
class Start:
    """Whose settings the form starts from: a run's, a failed job's, or else the current plan's."""

    run: Annotated[int | None, Query(ge=1, lt=2**63)] = None
    job: UUID | None = None
    category: str = ""


class WhatIf:
    def __init__(self, visit: Visit, start: Start) -> None:
        with visit.reading() as connection:
            self.current = current_plan(connection)
            self.categories = listings.categories(connection)
            job = jobs.find_job(connection, start.job) if start.job else None
            request = parse_request(job.request) if job else None
            if isinstance(request, RunRequest):
                settings = request.settings
            else:
                settings = finished_run(connection, start.run).settings
        if start.category not in ("", *self.categories):
            raise HTTPException(404, f'There is no category "{start.category}".')
        self.start, base = start, config_of(settings)
        self.form = SettingsForm(base, start.category)
        self.failure = job.message or "" if job else ""
        self.changes = changes(config_of(self.current.settings), base)
        # The form names its run, so that a plan published meanwhile does not change its meaning.
        self.action = visit.link(run=None if job else start.run or self.current.run_id)


@pages.get("/what-if", Role.ANALYST)
def what_if_form(visit: Visiting, origin: Annotated[Start, Depends()]) -> Response:
    what_if = WhatIf(visit, origin)
    errors = what_if.form.blame(what_if.failure)
    return visit.render("what_if.html", what_if=what_if, values={}, errors=errors)


@pages.post("/what-if", Role.ANALYST)
def run_what_if(visit: Visiting, origin: Annotated[Start, Depends()], values: Fields) -> Response:
    what_if = WhatIf(visit, origin)
    config, errors = what_if.form.read(values)
    if config is None:
        return visit.render("what_if.html", 400, what_if=what_if, values=values, errors=errors)
    settings = config.model_dump(mode="json")
    return start(visit, RunRequest(as_of=what_if.current.as_of, settings=settings, what_if=True))

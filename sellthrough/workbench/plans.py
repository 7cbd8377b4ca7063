"""What pages need to know of a run."""

from typing import Any

from fastapi import Response
from sqlalchemy import Connection, Row

from db import listings, review_record
from db.decisions import last_in_force
from db.demo import is_simulated
from db.runs import current_run, run_record
from flows.config import Config, parse_config, served_config
from flows.review import Seen
from flows.trials.wording import stale_plan
from sellthrough.workbench.deciding import LONGEST_REASON, Decision, Refusal
from sellthrough.workbench.errors import NoPlan
from sellthrough.workbench.visit import Visit

_OF_THE_INSTALLATION = ("input", "compute", "schedule")


def current_plan(connection: Connection) -> Row[Any]:
    """Without one, the request ends in the page that says how to get a first plan."""
    if run := current_run(connection):
        return run
    raise NoPlan(listings.unpublished_since(connection, 0))


def plan_context(connection: Connection, run: Row[Any]) -> dict[str, Any]:
    """For `plan_layout.html`, which every page about the current plan extends."""
    return {
        "run": run,
        "later": listings.unpublished_since(connection, run.first_run_id),
        "data_changed": listings.data_changed_since(
            connection, run_record(connection, run.first_run_id)
        ),
        "before_a_trial": stale_plan(connection, run),
        "is_demo": is_simulated(connection),
    }


def render_for_deciding(
    visit: Visit,
    connection: Connection,
    run: Row[Any],
    template: str,
    form: Decision,
    refusal: Refusal | None,
    **context: Any,
) -> Response:
    """A page with a form that decides on the plan, which `connection` has been reading."""
    seen = seen_now(connection)
    return visit.render(
        template,
        refusal.status if refusal else 200,
        **plan_context(connection, run),
        form=form.model_copy(update={"seen": form.seen or seen}),
        longest_reason=LONGEST_REASON,
        refusal=refusal,
        seen=seen,
        last=last_decision(connection, run),
        **context,
    )


def seen_now(connection: Connection) -> str:
    """As `Decision.seen` holds it."""
    seen = Seen.now(connection)
    return f"{seen.run_id}-{seen.action_number}"


def last_decision(connection: Connection, run: Row[Any]) -> Row[Any] | None:
    """The one that an undo would take back."""
    number = last_in_force(connection, run)
    return review_record.entries(connection, [number])[0] if number else None


def config_of(settings: dict[str, Any]) -> Config:
    """A run's settings, to run again here: where and how the work is done is today's."""
    today = served_config().model_dump(mode="json", include=set(_OF_THE_INSTALLATION))
    return parse_config(settings | today, "The run's settings")

"""The page that a refusal or a fault ends in."""

import logging
from collections.abc import Sequence
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from psycopg import Error as DriverError
from sqlalchemy import Row
from sqlalchemy.exc import DataError, DBAPIError
from starlette.exceptions import HTTPException

from core.errors import SellthroughError
from db.faults import explain
from flows.error_log import record
from flows.errors import message_for, plain_message
from sellthrough.workbench.rendering import render
from sellthrough.workbench.visit import Visit

_TITLES = {
    400: "That could not be done",
    403: "Not allowed",
    404: "Not found",
    413: "Too large",
    500: "Something went wrong",
    503: "The database is not available",
}
_NOWHERE = "There is no such page. It may have been removed, or its address mistyped."

log = logging.getLogger("sellthrough")


class NoPlan(Exception):
    """A page needs a current plan, and none has been published."""

    def __init__(self, later: Sequence[Row[Any]]) -> None:
        self.later = later


def show_errors(app: FastAPI) -> None:
    expected = (HTTPException, RequestValidationError, SellthroughError, NoPlan)
    for kind in (*expected, DBAPIError, DriverError, Exception):
        app.add_exception_handler(kind, _error_page)


def _error_page(request: Request, error: Exception) -> Response:
    visit: Visit | None = getattr(request.state, "visit", None)
    if isinstance(error, HTTPException) and error.status_code == 303:
        return RedirectResponse((error.headers or {})["Location"], 303)
    if isinstance(error, NoPlan) and visit:
        status = 200 if request.method == "GET" else 400
        return visit.render("no_plan.html", status, later=error.later)
    status, text = _describe(error, admitted=visit is not None and visit.may("viewer"))
    title = _TITLES.get(status, _TITLES[400])
    return render("error.html", status, visit=visit, message=None, title=title, text=text)


def _describe(error: Exception, admitted: bool) -> tuple[int, str]:
    """What is wrong with the server itself is told only to someone who has been let in."""
    if isinstance(error, HTTPException):
        return error.status_code, _NOWHERE if error.detail == "Not Found" else error.detail
    if isinstance(error, RequestValidationError):
        where, *field = (fault := error.errors()[0])["loc"]
        named = " ".join(map(str, field))
        return (404, _NOWHERE) if where == "path" else (400, f"{named}: {fault['msg']}.")
    if isinstance(error, DataError):
        return 400, "A value in the form or the address is not valid."
    if isinstance(error, SellthroughError) and admitted:
        return 400, str(error)
    # Before anyone is let in, a SellthroughError says that the embedded server would not start.
    if reason := str(error) if isinstance(error, SellthroughError) else explain(error):
        log.warning("The workbench: %s", reason)
        return 503, reason if admitted else "Try again shortly. The server's log has the cause."
    log.error("The workbench: %s", message_for(error))
    if plain := plain_message(error):
        return 500, plain if admitted else "The server's log has the cause."
    kept = f"{path} on the server" if admitted and (path := record(error)) else "the server's log"
    return 500, f"This is a fault in Sellthrough. The details are in {kept}."

"""Declaring pages. A page cannot be declared without the role that it needs.

    pages = Pages()

    @pages.get("/notes", Role.VIEWER)
    def notes(visit: Visiting) -> Response:
        with visit.reading() as connection:
            return visit.render("notes.html", notes=...)

    @pages.post("/notes", Role.ANALYST)
    def add_note(visit: Visiting, note: Annotated[str, Form()] = "") -> Response:
        ...  # in the name of `visit.actor`; a SellthroughError is shown to the user
        return visit.redirect("/notes", "The note is added.")

Put that in a module of `pages/`. A GET must change nothing. A form needs no token, because
`guards.py` refuses every POST from another origin. Add the route to tests/workbench/test_roles.py.
A form that decides on the plan goes through `deciding.py`.
"""

from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from fastapi import Depends, FastAPI, Path, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute

from db.roles import Role
from flows.progress import reporting_to
from sellthrough.workbench.guards import admit, with_limited_body
from sellthrough.workbench.visit import Visit

Endpoint = TypeVar("Endpoint", bound=Callable[..., Response])

ANYONE = None  # in place of a role, for the login page
FORM_BYTES = 2**20


async def _visit(request: Request) -> Visit:
    visit: Visit = request.state.visit
    return visit


async def _fields(request: Request) -> dict[str, str]:
    async with request.form() as form:
        return {name: value for name, value in form.items() if isinstance(value, str)}


Visiting = Annotated[Visit, Depends(_visit)]
Fields = Annotated[dict[str, str], Depends(_fields)]  # for a form whose fields are not fixed
Number = Annotated[int, Path(ge=1, lt=2**63)]  # of a run, a load or a backtest, in the path


@dataclass(frozen=True)
class Page:
    method: str
    path: str
    role: Role | None
    most_bytes: int
    endpoint: Callable[..., Response]

    def add_to(self, app: FastAPI) -> None:
        page = self

        class GuardedRoute(APIRoute):
            """FastAPI reads a form before it calls dependencies, so the guard cannot be one."""

            def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
                handle = super().get_route_handler()

                async def guarded(request: Request) -> Response:
                    await run_in_threadpool(admit, request, page.role)
                    with reporting_to(lambda *_: None):  # no progress bars in the server's log
                        return await handle(with_limited_body(request, page.most_bytes))

                return guarded

        app.router.add_api_route(
            self.path, self.endpoint, methods=[self.method], route_class_override=GuardedRoute
        )


class Pages(list[Page]):
    def get(self, path: str, role: Role | None) -> Callable[[Endpoint], Endpoint]:
        return self._declare("GET", path, role, 0)

    def post(
        self, path: str, role: Role | None, most_bytes: int = FORM_BYTES
    ) -> Callable[[Endpoint], Endpoint]:
        return self._declare("POST", path, role, most_bytes)

    def _declare(
        self, method: str, path: str, role: Role | None, most_bytes: int
    ) -> Callable[[Endpoint], Endpoint]:
        def declare(endpoint: Endpoint) -> Endpoint:
            self.append(Page(method, path, role, most_bytes, endpoint))
            return endpoint

        return declare

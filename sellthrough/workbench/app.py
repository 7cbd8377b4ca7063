"""Putting the workbench together."""

import asyncio
import hashlib
import importlib
import pkgutil
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, HTTPException, Response
from fastapi.responses import FileResponse
from starlette.middleware.sessions import SessionMiddleware
from starlette.types import ASGIApp

from db.home import home, write_private
from db.roles import Role
from db.users import SESSION_LIFE
from flows.jobs.uploads import discard_abandoned_uploads
from flows.workbench_address import public_url
from sellthrough.workbench import pages
from sellthrough.workbench.attempts import Attempts
from sellthrough.workbench.errors import show_errors
from sellthrough.workbench.guards import ProtectiveHeaders
from sellthrough.workbench.rendering import static_files
from sellthrough.workbench.routing import Page

_SECONDS_BETWEEN_CLEANUPS = 3600


def create_app() -> ASGIApp:
    app = FastAPI(
        openapi_url=None,
        redirect_slashes=False,
        lifespan=_cleaning_up,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.attempts = Attempts()
    app.add_api_route("/static/{name}", _static_file)
    for page in every_page():
        page.add_to(app)
    show_errors(app)
    key = _cookie_key()
    signed = SessionMiddleware(
        app,
        key,
        # Cookies ignore ports, so two workbenches on one machine need two names.
        session_cookie=f"sellthrough-{hashlib.sha256(key.encode()).hexdigest()[:8]}",
        max_age=int(SESSION_LIFE.total_seconds()),
        https_only=(public_url() or "").startswith("https:"),
    )
    return ProtectiveHeaders(signed)


def every_page() -> list[Page]:
    """The last takes any other address, so that it too needs a login."""
    modules = pkgutil.iter_modules(pages.__path__, f"{pages.__name__}.")
    declared = [page for module in modules for page in importlib.import_module(module.name).pages]
    return [*declared, Page("GET", "/{elsewhere:path}", Role.VIEWER, 0, _not_found)]


def _not_found() -> Response:
    raise HTTPException(404)


def _static_file(name: str) -> Response:
    """The one route with no guard: the login and error pages need it, with no database."""
    if name not in static_files():
        raise HTTPException(404)
    # Pages ask for it under an address that changes with its content.
    return FileResponse(static_files()[name].path, headers={"Cache-Control": "max-age=31536000"})


def _cookie_key() -> str:
    path = home() / "workbench.key"
    if not path.exists():
        write_private(path, secrets.token_hex(32))
    return path.read_text(encoding="utf-8")


@asynccontextmanager
async def _cleaning_up(_: FastAPI) -> AsyncIterator[None]:
    async def now_and_then() -> None:
        while True:
            await asyncio.to_thread(discard_abandoned_uploads)
            await asyncio.sleep(_SECONDS_BETWEEN_CLEANUPS)

    task = asyncio.create_task(now_and_then())
    yield
    task.cancel()

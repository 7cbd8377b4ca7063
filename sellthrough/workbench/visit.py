"""One request by one person: who it is, what they may do, and the ways to answer."""

import getpass
import json
import re
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import quote, urlencode

from fastapi import HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection, Engine

from db.engine import pooled_engine_for, snapshot
from db.roles import Role
from db.users import User
from sellthrough.workbench.rendering import render

Tone = Literal["passed", "warning", "failed"]

_MESSAGE_BYTES = 2_000  # it travels in the cookie, and a browser drops one of over 4,096


@dataclass(frozen=True)
class Visit:
    request: Request
    engine: Engine
    user: User | None
    needs_login: bool
    """False while there are no users. Whoever is at this machine may then do everything."""

    @property
    def actor(self) -> str:
        """The name for the record. Without logins it is the one that a command would record."""
        return self.user.name if self.user else getpass.getuser()

    @property
    def previous_page(self) -> str:
        return local_path(re.sub(r"^https?://[^/]*", "", self.request.headers.get("referer", "")))

    @property
    def address(self) -> str:
        """This page's path and query."""
        scope = self.request.scope
        return f"{quote(scope['path'])}?{scope['query_string'].decode('latin-1')}".rstrip("?")

    def require(self, role: Role) -> None:
        """For a form with a button that needs more than its route does."""
        if self.user and not self.may(role):
            raise HTTPException(403, f"This needs the role {role}, and yours is {self.user.role}.")

    def may(self, role: Role | str) -> bool:
        return self.user.role.includes(Role(role)) if self.user else not self.needs_login

    def reading(self) -> AbstractContextManager[Connection]:
        return snapshot(pooled_engine_for(self.engine.url))

    def render(self, template: str, status: int = 200, /, **context: Any) -> Response:
        message = self.request.session.pop("message", None)
        return render(template, status, visit=self, message=message, **context)

    def redirect(self, path: str, message: str = "", tone: Tone = "passed") -> Response:
        """The end of an action, so that reloading the page does not repeat it."""
        if message:
            self.tell(message, tone)
        return RedirectResponse(local_path(path), 303)

    def tell(self, message: str, tone: Tone = "passed") -> None:
        """Show this once, at the top of the next page."""
        while len(json.dumps(message)) > _MESSAGE_BYTES:
            message = f"{message[: len(message) * 3 // 4]}…"
        self.request.session["message"] = {"text": message, "tone": tone}

    def link(self, **changes: object) -> str:
        """This page's address with some of its query changed. None takes a parameter out."""
        query = {**self.request.query_params, **changes}
        return f"?{urlencode({name: value for name, value in query.items() if value is not None})}"


def local_path(given: str) -> str:
    """The path if it stays on this site, and else the first page.

    Browsers take //host and /\\host for other sites, and skip tabs and line ends in between.
    """
    return given if re.fullmatch(r"/(?!/)[^\\\x00-\x1f\x7f]*", given) else "/"

"""Prefect's server behind a check that keeps other sites' pages out.

CORS only hides a reply from a foreign page. It does not stop a form post, a bodiless or untyped
`fetch`, or a WebSocket from reaching the API, nor a site whose name has been pointed at loopback.
"""

import gc
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose


def create_app() -> ASGIApp:
    """The factory that uvicorn runs."""
    gc.disable()  # what start-up makes lasts, and searching it for garbage takes seconds
    from prefect.server.api.server import create_app as create_prefect_app
    from prefect.settings import get_current_settings

    has_password = bool(get_current_settings().server.api.auth_string)
    app = SameOriginOnly(create_prefect_app(), any_host=has_password)
    gc.freeze()
    gc.enable()
    return app


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class SameOriginOnly:
    """Without `any_host`, the server must also be addressed by a loopback name."""

    def __init__(self, app: ASGIApp, *, any_host: bool) -> None:
        self._app = app
        self._any_host = any_host

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_unframeable(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["X-Frame-Options"] = "DENY"
            await send(message)

        refusal = None if scope["type"] == "lifespan" else self._refusal(scope)
        if refusal is None:
            await self._app(scope, receive, send_unframeable)
        elif scope["type"] == "websocket":
            await WebSocketClose(1008, refusal)(scope, receive, send)
        else:
            await PlainTextResponse(refusal, status_code=403)(scope, receive, send)

    def _refusal(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        if not (self._any_host or is_loopback(host_name(host))):
            return "Without PREFECT_SERVER_API_AUTH_STRING, use a loopback address."
        foreign = "origin" in headers and headers["origin"].lower().partition("://")[2] != host
        # A GET carries no Origin. A link to the UI from elsewhere is fine; one to the API is not.
        linked = headers.get("sec-fetch-site") in {"cross-site", "same-site"}
        if foreign or (linked and scope["path"].startswith("/api")):
            return "Requests from another origin are refused."
        return None


def host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""

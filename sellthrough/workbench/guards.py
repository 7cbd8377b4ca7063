"""What a request must pass before its page sees it, and the headers that every answer gets."""

from urllib.parse import urlencode, urlsplit

from fastapi import HTTPException, Request
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from db import users
from db.engine import database_url, engine_for, pooled_engine_for
from db.roles import Role
from flows.orchestration.guard import host_name, is_loopback
from flows.workbench_address import public_url
from sellthrough.workbench.visit import Visit

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # with no-referrer, our own forms would have no Origin
    "Cache-Control": "no-store",
}
_PROXY_HEADERS = ("forwarded", "x-forwarded-", "x-real-ip", "via")


def admit(request: Request, role: Role | None) -> None:
    """Find out who is asking, and refuse them unless they have the role. Nothing is cached."""
    if request.method != "GET" and _from_another_origin(request):
        raise HTTPException(403, "This request came from another site, so nothing was done.")
    engine = engine_for(database_url())
    with pooled_engine_for(engine.url).connect() as connection:
        token = request.session.get("token")
        user = users.session_user(connection, token) if token else None
        needs_login = user is not None or users.any_users(connection)
    if not (needs_login or _from_this_machine(request)):
        raise HTTPException(
            403,
            "Until it has a user, the workbench answers only on its own machine, and not through "
            "a proxy. Add one with `sellthrough user add`.",
        )
    visit = request.state.visit = Visit(request, engine, user, needs_login)
    if role is None or visit.may(role):
        return
    if user is None:
        raise HTTPException(303, headers={"Location": _login_page(visit)})
    visit.require(role)


def with_limited_body(request: Request, most_bytes: int) -> Request:
    """A declared length is refused before any of it is read, and any other as it passes."""
    too_large = HTTPException(413, f"This form takes at most {most_bytes // 2**20:,} MiB.")
    if int(request.headers.get("content-length", 0)) > most_bytes:
        raise too_large
    received = 0

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > most_bytes:
            raise too_large
        return message

    return Request(request.scope, receive)


class ProtectiveHeaders:
    """An answer that sets one of these headers itself keeps its own."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_protected(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await self._app(scope, receive, send_protected)


def _from_another_origin(request: Request) -> bool:
    """Browsers say where a POST comes from, and a page's script cannot change what they say.

    A request that says nothing is not a browser's, so it carries nobody else's cookie.
    """
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    source = request.headers.get("origin") or request.headers.get("referer")
    if source is None:
        return False
    ours = {request.headers.get("host", "").lower(), urlsplit(public_url() or "").netloc.lower()}
    return source.lower().partition("://")[2].partition("/")[0] not in ours - {""}


def _from_this_machine(request: Request) -> bool:
    """A loopback peer may also be a proxy, or a site that points its name at this machine."""
    public = public_url()
    proxied = (
        any(name.startswith(_PROXY_HEADERS) for name in request.headers)
        or request.scope["http_version"] == "1.0"  # no browser's, but a bare nginx proxy_pass's
        or (public is not None and not is_loopback(urlsplit(public).hostname or ""))
    )
    return (
        not proxied
        and request.client is not None
        and is_loopback(request.client.host)
        and is_loopback(host_name(request.headers.get("host", "")))
    )


def _login_page(visit: Visit) -> str:
    """It leads back to the page that was asked for or, for a form, the page that it was on."""
    if visit.request.method == "GET":
        wanted = visit.address
    else:
        visit.tell("You were signed out, so that was not done. Sign in and try again.", "warning")
        wanted = visit.previous_page
    return "/login" if wanted == "/" else f"/login?{urlencode({'next': wanted})}"

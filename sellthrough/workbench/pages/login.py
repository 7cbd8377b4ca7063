"""Signing in and out, and changing one's own password."""

import math
import threading
from typing import Annotated

from fastapi import Form, HTTPException, Query, Response
from sqlalchemy import Connection

from core.errors import SellthroughError
from db import users
from db.roles import Role
from sellthrough.workbench.attempts import Attempts
from sellthrough.workbench.routing import ANYONE, Pages, Visiting
from sellthrough.workbench.visit import Visit, local_path

pages = Pages()

Text = Annotated[str, Form()]

_hashing = threading.Semaphore(2)  # each hash takes 64 MiB


@pages.get("/login", ANYONE)
def login_form(visit: Visiting, then: Annotated[str, Query(alias="next")] = "/") -> Response:
    if visit.may(Role.VIEWER):
        return visit.redirect(then)
    return visit.render("login.html", then=local_path(then), name="", error=None)


@pages.post("/login", ANYONE)
def log_in(
    visit: Visiting,
    name: Annotated[str, Form(alias="username")] = "",
    password: Text = "",
    then: Annotated[str, Form(alias="next")] = "/",
) -> Response:
    try:
        with visit.engine.begin() as connection:
            _start_session(visit, connection, _authenticate(visit, connection, name, password))
    except HTTPException as refusal:
        form = {"then": local_path(then), "name": name, "error": refusal.detail}
        page = visit.render("login.html", refusal.status_code, **form)
        page.headers.update(refusal.headers or {})
        return page
    return visit.redirect(then)


@pages.post("/logout", Role.VIEWER)
def log_out(visit: Visiting) -> Response:
    with visit.engine.begin() as connection:
        users.end_session(connection, visit.request.session.pop("token", ""))
    return visit.redirect("/login")


@pages.get("/account", Role.VIEWER)
def account(visit: Visiting) -> Response:
    return visit.render("account.html", errors={})


@pages.post("/account", Role.VIEWER)
def change_password(visit: Visiting, old: Text = "", new: Text = "", again: Text = "") -> Response:
    if new != again:
        return visit.render("account.html", 400, errors={"again": "The two do not match."})
    try:
        with visit.engine.begin() as connection:
            user = _authenticate(visit, connection, visit.actor, old)
            users.set_password(connection, user.name, new)
            _start_session(visit, connection, user)
    except HTTPException as refusal:
        return visit.render("account.html", refusal.status_code, errors={"old": refusal.detail})
    except SellthroughError as error:
        return visit.render("account.html", 400, errors={"new": str(error)})
    return visit.redirect("/account", "Your password is changed. Other browsers are signed out.")


def _authenticate(visit: Visit, connection: Connection, name: str, password: str) -> users.User:
    name = name.strip()[: users.NAME_CHARACTERS + 1]
    user = users.find_user(connection, name)
    hashed = users.password_hash(connection, user) if user else None
    # Counted by hash, so that a new password from an administrator ends the wait.
    counted_as = hashed or ("no such user", name.lower())
    attempts: Attempts = visit.request.app.state.attempts
    client = visit.request.client
    if wait := math.ceil(attempts.begin(counted_as, client.host if client else "")):
        advice = f"Too many wrong passwords. Try again in {math.ceil(wait / 60)} min."
        raise HTTPException(429, advice, {"Retry-After": str(wait)})
    with _hashing:
        right = users.matches(hashed, password)
    if not (user and right):
        raise HTTPException(401, "The name or the password is wrong.")
    attempts.succeeded(counted_as)
    return user


def _start_session(visit: Visit, connection: Connection, user: users.User) -> None:
    users.end_session(connection, visit.request.session.get("token", ""))
    visit.request.session["token"] = users.start_session(connection, user)

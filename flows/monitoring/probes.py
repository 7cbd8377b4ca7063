"""Asking the database, Prefect and `serve` how they are, in a limited time and without Prefect."""

import base64
import json
import os
import ssl
import time
import uuid
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

import httpx
from sqlalchemy import URL

from db.embedded import EmbeddedServer
from db.engine import database_url, engine_for
from db.home import Settings, home
from db.standing import Standing, read_standing
from flows.config.schedule import ScheduleSettings
from flows.errors import explain_prefect, message_for
from flows.monitoring.notes import Notes, read_notes
from flows.monitoring.patience import begin
from flows.monitoring.record import Deployment, block_fault, read_deployment
from flows.orchestration.local_server import LocalServer
from flows.orchestration.serve_lock import ServeLock

T = TypeVar("T")


@dataclass(frozen=True)
class DatabaseSeen:
    standing: Standing | None = None
    fault: str | None = None
    stopped: bool = False
    """Whether it is the embedded one, and was not running."""


@dataclass(frozen=True)
class PrefectSeen:
    deployment: Deployment | None = None
    block_faults: dict[str, str] = field(default_factory=dict)
    fault: str | None = None
    stopped: bool = False
    """Whether it is the home's own, and is not running."""


@dataclass(frozen=True)
class Seen:
    now: datetime
    settings: ScheduleSettings
    database: DatabaseSeen
    prefect: PrefectSeen
    notes: Notes = field(default_factory=Notes)
    outside_prefect: bool = False
    serving: bool = False
    serve_killed: bool = False


def look(settings: ScheduleSettings, now: datetime, seconds: float) -> Seen:
    deadline = time.monotonic() + seconds
    serve = ServeLock(home())
    serving, killed = serve.is_held(), serve.was_killed()
    # Where `serve` should keep the database up, its being down is all that a monitor needs to know.
    may_start = not (serving or killed or settings.is_set)
    database = begin(lambda: _look_at_database(may_start, seconds))
    prefect = begin(lambda: _look_at_prefect(settings, now, seconds))

    def answer(asked: Future[T], who: str) -> T | str:
        try:
            return asked.result(max(0, deadline - time.monotonic()))
        except TimeoutError:
            return f"{who} did not answer within {seconds:g} s."
        except httpx.HTTPError as error:
            return explain_prefect(error) or f"{who} does not answer as it should."
        except Exception as error:
            return message_for(error)

    in_database, in_prefect = answer(database, "The database"), answer(prefect, "Prefect")
    return Seen(
        now,
        settings,
        DatabaseSeen(fault=in_database) if isinstance(in_database, str) else in_database,
        PrefectSeen(fault=in_prefect) if isinstance(in_prefect, str) else in_prefect,
        read_notes(),
        outside_prefect=bool(os.environ.get("PREFECT_API_URL")),
        serving=serving,
        serve_killed=killed,
    )


def _look_at_database(may_start: bool, seconds: float) -> DatabaseSeen:
    def read(url: URL) -> Standing:
        with engine_for(url).begin() as connection:
            return read_standing(connection, seconds)

    server = EmbeddedServer(home())
    if Settings().database_url or server.postmaster():
        return DatabaseSeen(read(database_url()))
    if not server.data.exists():
        return DatabaseSeen(Standing(), stopped=True)
    if not may_start:
        return DatabaseSeen(stopped=True)
    if server.needs_upgrade():  # starting it would do so, which is long work
        advice = "Run `sellthrough db upgrade`."
        return DatabaseSeen(fault=f"The embedded database is of another Postgres version. {advice}")
    with server.left_as_found():
        return DatabaseSeen(read(server.database("sellthrough")), stopped=True)


def _look_at_prefect(settings: ScheduleSettings, now: datetime, seconds: float) -> PrefectSeen:
    if url := os.environ.get("PREFECT_API_URL"):
        options = _outside_options()
    elif own := LocalServer(home()).running():
        url = f"http://{own.address}/api"
        options = {"headers": _basic(own.auth), "trust_env": False, "verify": False}  # plain HTTP
    else:
        return PrefectSeen(stopped=True)
    with httpx.Client(base_url=url, timeout=2 * seconds, **options) as client:
        client.get("/health").raise_for_status()
        _add_any_csrf_token(client)
        faults = {name: block_fault(client.request, name) for name in settings.blocks}
        deployment = read_deployment(client.request, now)
    return PrefectSeen(deployment, {name: fault for name, fault in faults.items() if fault})


def _outside_options() -> dict[str, Any]:
    """Prefect's settings for reaching a server, as far as the environment gives them."""
    variable = os.environ.get
    headers = json.loads(variable("PREFECT_CLIENT_CUSTOM_HEADERS") or "{}")
    if key := variable("PREFECT_API_KEY"):
        headers["Authorization"] = f"Bearer {key}"
    options = {"headers": headers | _basic(variable("PREFECT_API_AUTH_STRING"))}
    if variable("PREFECT_API_TLS_INSECURE_SKIP_VERIFY", "").lower() in ("1", "true"):
        options["verify"] = False
    elif authorities := variable("PREFECT_API_SSL_CERT_FILE"):
        options["verify"] = ssl.create_default_context(cafile=authorities)
    return options


def _basic(auth: str | None) -> dict[str, str]:
    return {"Authorization": f"Basic {base64.b64encode(auth.encode()).decode()}"} if auth else {}


def _add_any_csrf_token(client: httpx.Client) -> None:
    """A server may be set to want one with every POST, which is how runs are listed."""
    name = str(uuid.uuid4())
    if (issued := client.get("/csrf-token", params={"client": name})).is_success:
        client.headers.update(
            {"Prefect-Csrf-Client": name, "Prefect-Csrf-Token": issued.json()["token"]}
        )

"""The workbench's web server, on a thread of the process that serves."""

import contextlib
import functools
import gc
import os
import socket
import threading
import time
from typing import Self
from urllib.parse import urlsplit

import uvicorn

from core.errors import SellthroughError
from db.home import LOOPBACK
from flows.workbench_address import last_local_url, public_url, remember_local_url

_SECONDS_TO_FINISH_REQUESTS = 3


class WorkbenchServer:
    """Entering takes the port, so that a clash shows at once. It answers only after `start`."""

    def __init__(self, host: str, port: int | None) -> None:
        self._host, self._port = host, port
        self._ending = contextlib.ExitStack()

    def __enter__(self) -> Self:
        public_url()  # a mistake in it shows now, too
        try:
            self._socket = self._ending.enter_context(self._bound_socket())
        except OSError as error:
            raise self._cannot_listen(error) from error
        remember_local_url(self.url)
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.close()

    @property
    def url(self) -> str:
        host, port = self._socket.getsockname()[:2]
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    def start(self) -> None:
        from sellthrough.workbench.app import create_app  # Prefect must have its settings first

        try:
            self._socket.listen()
        except OSError as error:
            raise self._cannot_listen(error) from error
        server = uvicorn.Server(
            uvicorn.Config(
                create_app(),
                ws="none",
                log_config=None,
                access_log=False,
                server_header=False,
                timeout_graceful_shutdown=_SECONDS_TO_FINISH_REQUESTS,
            )
        )
        # A daemon, as its own threads then are, so that a long request cannot hold up the exit.
        thread = threading.Thread(target=server.run, args=[[self._socket]], daemon=True)
        thread.start()
        self._ending.callback(thread.join, 2 * _SECONDS_TO_FINISH_REQUESTS)
        self._ending.callback(setattr, server, "should_exit", True)
        while not server.started:
            if not thread.is_alive():
                raise SellthroughError("The workbench's server ended as it started.")
            time.sleep(0.01)
        _freeze_what_is_loaded()

    def _bound_socket(self) -> socket.socket:
        """With no port given it tries last time's, so that bookmarks and links keep working."""
        if self._port is None and (last := urlsplit(last_local_url() or "").port):
            with contextlib.suppress(OSError):
                return self._bind(last)
        return self._bind(self._port or 0)

    def _bind(self, port: int) -> socket.socket:
        # asyncio turns off Nagle's delay only for a socket that names its protocol.
        family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        bound = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        try:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind((self._host, port))
        except OSError:
            bound.close()
            raise
        return bound

    def _cannot_listen(self, error: OSError) -> SellthroughError:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        return SellthroughError(
            f"The workbench cannot listen on {self._host}, port {self._port or 'any'}: {reason}. "
            "Choose another with --web-port or --web-host."
        )


@functools.cache
def _freeze_what_is_loaded() -> None:
    """Else every few pages would wait while the garbage collector searched all the libraries."""
    gc.collect()
    gc.freeze()

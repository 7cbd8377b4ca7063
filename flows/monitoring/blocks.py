"""Loading Prefect's notification blocks, and sending a message through one.

A block's address is its password, and libraries quote it in their errors. So a fault is told in
our own words, with no more than the error's kind or an HTTP status.
"""

import asyncio
import html
import inspect
import logging
from collections.abc import Iterable
from typing import Any

import httpx
from prefect import get_client
from prefect.blocks.abstract import NotificationBlock, NotificationError
from prefect.blocks.core import Block
from prefect.blocks.notifications import SendgridEmail

from flows.monitoring.messages import Message
from flows.monitoring.notes import changing_notes
from flows.monitoring.patience import begin
from flows.monitoring.record import block_fault

_PATIENCE_SECONDS = 60  # the built-in blocks give up well before this


class Blocks:
    """The named blocks, as Prefect has them now. Once loaded, they work without its server."""

    def __init__(self, names: Iterable[str]) -> None:
        logging.getLogger("apprise").disabled = True
        self._loaded: dict[str, NotificationBlock] = {}
        self.faults: dict[str, str] = {}
        for name in names:
            with get_client(sync_client=True) as client:
                absent = block_fault(client.request, name)
            unusable = None if absent else self._load(name)
            if fault := absent or unusable:
                self.faults[name] = fault
            with changing_notes() as notes:
                notes.unusable_blocks.pop(name, None)
                notes.unusable_blocks |= {name: unusable} if unusable else {}

    def send(self, name: str, message: Message) -> str | None:
        """Why the block did not take the message, or None if it did."""
        if name not in self._loaded:
            return self.faults.get(name, "it has not been loaded")
        try:
            begin(lambda: _notify(self._loaded[name], message)).result(_PATIENCE_SECONDS)
        except httpx.HTTPStatusError as error:
            return f"its receiver answered {error.response.status_code}"
        except (TimeoutError, httpx.TimeoutException):
            return "its receiver did not answer in time"
        except (httpx.TransportError, NotificationError):
            return "its receiver cannot be reached, or refused the message"
        except Exception as error:
            return f"it failed with {type(error).__name__}"
        return None

    def _load(self, name: str) -> str | None:
        try:
            block = _finished(Block.load(name))
        except httpx.HTTPError:
            raise  # the fault is with Prefect's server
        except Exception as error:
            return (
                f"its fields are not valid, or its type is not installed ({type(error).__name__})"
            )
        if not isinstance(block, NotificationBlock):
            return "it is not a notification block"
        # Apprise, which most of the blocks send through, drops an address that it cannot read.
        if len(getattr(block, "_apprise_client", [block])) == 0:
            return "its address is not one that it can send to"
        self._loaded[name] = block
        return None


def body_for(block: NotificationBlock, message: Message) -> str:
    """SendGrid takes the body as HTML."""
    if isinstance(block, SendgridEmail):
        return html.escape(message.body).replace("\n", "<br>\n")
    return message.body


def _notify(block: NotificationBlock, message: Message) -> None:
    with block.raise_on_failure():  # or a failure would pass in silence
        _finished(block.notify(body_for(block, message), message.subject))


def _finished(result: Any) -> Any:
    """Some blocks' methods are coroutines."""
    return asyncio.run(result) if inspect.iscoroutine(result) else result

"""Work that `serve` repeats, whatever the state of Prefect's server."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from flows.errors import message_for

log = logging.getLogger("sellthrough")


@dataclass(frozen=True)
class Chore:
    name: str
    work: Callable[[], object]
    seconds: float

    def start(self) -> None:
        """Do it now and after every pause, on a thread that does not hold up the exit."""
        threading.Thread(target=self._repeat, name=self.name, daemon=True).start()

    def _repeat(self) -> None:
        told = None
        while True:
            try:
                self.work()
                told = None
            except Exception as error:
                if (message := message_for(error)) != told:
                    log.warning("%s: %s", self.name, told := message)
            time.sleep(self.seconds)

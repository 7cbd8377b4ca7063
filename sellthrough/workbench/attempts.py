"""Slowing down whoever guesses passwords."""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from pydantic import BaseModel, ConfigDict, PositiveInt


class AttemptLimits(BaseModel):
    """Judgements: room for typing mistakes, and under 1,500 guesses a day at one password."""

    model_config = ConfigDict(frozen=True)

    seconds: PositiveInt = 300
    for_a_name: PositiveInt = 5
    from_an_address: PositiveInt = 50
    """Higher, because a whole office may share one address."""


@dataclass
class Attempts:
    """An attempt counts as wrong from its start, so that many at once gain nothing."""

    limits: AttemptLimits = field(default_factory=AttemptLimits)
    clock: Callable[[], float] = time.monotonic
    _wrong: list[tuple[float, Hashable, str]] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def begin(self, account: Hashable, address: str) -> float:
        """0 if the attempt may go ahead, and else the seconds to wait."""
        with self._lock:
            now = self.clock()
            self._wrong = [attempt for attempt in self._wrong if attempt[0] > now]
            of_account = [expiry for expiry, who, _ in self._wrong if who == account]
            of_address = [expiry for expiry, _, where in self._wrong if where == address]
            if len(of_account) >= self.limits.for_a_name:
                return of_account[0] - now
            if len(of_address) >= self.limits.from_an_address:
                return of_address[0] - now
            self._wrong.append((now + self.limits.seconds, account, address))
            return 0

    def succeeded(self, account: Hashable) -> None:
        with self._lock:
            self._wrong = [attempt for attempt in self._wrong if attempt[1] != account]

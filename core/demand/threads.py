"""Working on a sample's blocks side by side. NumPy and the kernels release Python's lock.

Results come back in the blocks' order, so they are the same on any number of threads.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, TypeVar

Result = TypeVar("Result")


@dataclass(frozen=True)
class Threads:
    """Without an executor, the caller's own."""

    executor: ThreadPoolExecutor | None = None

    def map(self, work: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
        calls = list(zip(*arguments, strict=True))
        if self.executor is None or len(calls) < 2:
            return [work(*call) for call in calls]
        # The context holds `np.errstate`.
        futures = [self.executor.submit(copy_context().run, work, *call) for call in calls]
        wait(futures)  # after a fault too, since the caller may go on to use the same blocks
        return [future.result() for future in futures]


@contextmanager
def started(count: int) -> Iterator[Threads]:
    with ThreadPoolExecutor(count) if count > 1 else nullcontext() as executor:
        yield Threads(executor)


class unlocked_cached_property(functools.cached_property[Result]):
    """In Python 3.11 all of a class's objects share one lock, so threads would take turns."""

    def __init__(self, function: Callable[[Any], Result]) -> None:
        super().__init__(function)
        self.lock = nullcontext()

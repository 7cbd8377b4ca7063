"""Reading a problem's arrays once for a whole plan.

A plan asks for the same few arrays a hundred times, and each is a walk over the stores' objects.
They are not kept on the problem: a caller can change its lists, and a copy would take them along.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])

_results: ContextVar[dict[object, tuple[object, Any]] | None] = ContextVar("memo", default=None)


@contextmanager
def memoising() -> Iterator[None]:
    """Until it ends, `memoised` functions keep their results. No problem may change meanwhile."""
    token = _results.set({})
    try:
        yield
    finally:
        _results.reset(token)


def memoised(function: Function) -> Function:
    """For a function of a problem, which is its last argument. Each caller gets its own arrays."""

    @functools.wraps(function)
    def recalled(*arguments: object, **options: object) -> object:
        if (results := _results.get()) is None or options:
            return function(*arguments, **options)
        key = function, id(arguments[-1])
        if key not in results:
            results[key] = arguments, function(*arguments)  # which keeps the id in use
        return _copied(results[key][1])

    return cast(Function, recalled)


def _copied(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple.__new__(type(result), map(_copied, result))
    return result.copy() if isinstance(result, np.ndarray) else result

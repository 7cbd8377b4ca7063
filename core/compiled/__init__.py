"""How the inner loops are compiled: serial, free of the interpreter's lock, cached on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.core import config

from core.compiled.dispatchers import Callee, Kernel
from core.compiled.references import by_reference

__all__ = ["allocating_kernel", "by_reference", "kernel", "subroutine"]

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use. The function may make no array, so its caller gives it room to work.

    numba then counts no references, which it would do atomically for every slice and every call.
    """
    return _compiled(function, makes_arrays=False)


def allocating_kernel(function: Function) -> Function:
    """A kernel that may make arrays."""
    return _compiled(function, makes_arrays=True)


def subroutine(function: Function) -> Function:
    """For kernels to call. It may make no array. Python runs it uncompiled."""
    Callee(function, _options(makes_arrays=False)).stand_in_for(function)
    return function


def _compiled(function: Function, *, makes_arrays: bool) -> Function:
    if config.DISABLE_JIT:
        return function
    return cast(Function, Kernel(function, _options(makes_arrays=makes_arrays)))


def _options(*, makes_arrays: bool) -> dict[str, Any]:
    return {
        "nopython": True,
        "nogil": True,
        "error_model": "numpy",
        # Products may be fused and sums reordered; NaN and infinity are kept.
        "fastmath": {"contract", "reassoc", "nsz", "arcp"},
        "no_cfunc_wrapper": True,
        "_nrt": makes_arrays,
    }

"""How the inner loops are compiled: serial, free of the interpreter's lock, cached on disk.

numba watches only a kernel's own file. After changing a kernel that another file calls, delete
the `*.nbi` files under `core/`.
"""

import inspect
import sys
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

# Products may be fused and sums reordered; NaN and infinity are kept.
_FAST = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile on first use. The function may make no array, so its caller gives it room to work.

    numba then counts no references, which it would do atomically for every slice and every call.
    """
    return _compiled(function, makes_arrays=False)


def allocating_kernel(function: Function) -> Function:
    """A kernel that may make arrays."""
    return _compiled(function, makes_arrays=True)


def subroutine(function: Function) -> Function:
    """For kernels to call, and compiled only as part of them, which is much quicker where the
    arguments are many. It may make no array. Python runs it uncompiled.
    """
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": _FAST, "_nrt": False}
    return register_jitable(**options)(function)


def _compiled(function: Function, *, makes_arrays: bool) -> Function:
    # numba's annotations leave out these two options, which its own `register_jitable` uses.
    lean: dict[str, Any] = {"no_cfunc_wrapper": True, "_nrt": makes_arrays}
    function.__qualname__ = _cache_name(function)
    compile_lazily = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST, **lean)
    return cast(Function, compile_lazily(function))


def _cache_name(function: Callable[..., object]) -> str:
    """What numba, which goes by `__qualname__`, is to call a kernel's cache files.

    They name modules and classes, which numba imports before it sees that a file is out of date.
    So each version of the source gets files of its own, and so does each name of this package.
    """
    source = inspect.getsource(sys.modules[function.__module__])
    return f"v{zlib.crc32((function.__module__ + source).encode()):08x}.{function.__qualname__}"

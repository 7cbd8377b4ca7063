"""How the inner loops are compiled: serial, free of the interpreter's lock, cached on disk.

numba watches only a kernel's own file. After changing a kernel that another file calls, delete
the `*.nbi` files under `core/`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use. The function may make no array, so its caller gives it room to work.

    numba then counts no references, which it would do atomically for every slice and every call.
    """
    return _compiled(function, makes_arrays=False)


def allocating_kernel(function: Function) -> Function:
    """A kernel that may make arrays."""
    return _compiled(function, makes_arrays=True)


def _compiled(function: Function, *, makes_arrays: bool) -> Function:
    """Products may be fused and sums reordered; NaN and infinity are kept."""
    # numba's annotations leave out these two options, which its own `register_jitable` uses.
    lean: dict[str, Any] = {"no_cfunc_wrapper": True, "_nrt": makes_arrays}
    fast = {"contract", "reassoc", "nsz", "arcp"}
    if not __name__.startswith("core."):
        # The library loads this package under another name. Cached code holds its module's name,
        # and numba names the cache's files by `__qualname__`, so each name gets files of its own.
        function.__qualname__ = f"library.{function.__qualname__}"
    compile_lazily = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=fast, **lean)
    return cast(Function, compile_lazily(function))

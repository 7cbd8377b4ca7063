"""How the inner loops are compiled: serial, free of the interpreter's lock, cached on disk.

numba watches only a kernel's own file. After changing a kernel that another file calls, delete
the `*.nbi` files under `core/`.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use. Products may be fused and sums reordered; NaN and infinity are kept."""
    compile_lazily = numba.njit(
        cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz", "arcp"}
    )
    return cast(Function, compile_lazily(function))

"""Compiling each kernel that Python calls as one whole, with its own copy of all that it calls.

Left to itself, numba optimises a function and makes machine code for it, and then does both again
inside every caller, all the way up. That is slow. It also leaves several versions of the function,
which round differently, and the first to be loaded serves every caller. So results would depend on
what was in the cache.
"""

from collections.abc import Callable
from typing import Any

from llvmlite.binding import Linkage
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from core.compiled.cache import KernelCache
from core.compiled.references import describe_references


class Kernel(CPUDispatcher):
    """What Python calls. Other kernels get a `Callee` in its place."""

    def __init__(self, function: Callable[..., object], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)
        self._callee = Callee(function, options)
        self._cache = KernelCache(function)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    def compile(self, sig: Any) -> Any:
        with self._cache.one_process_at_a_time():
            return super().compile(sig)


class Callee(CPUDispatcher):
    """A function that kernels call. It gets machine code only as a part of them."""

    def __init__(self, function: Callable[..., object], options: dict[str, Any]) -> None:
        options = options | {"no_cpython_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)

    def stand_in_for(self, function: Callable[..., object]) -> None:
        # numba's type holds only a weak reference.
        vars(function).update(_numba_type_=types.Dispatcher(self), _callee=self)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile the function anew for each constant that it is called with."""
        named = {name: types.unliteral(each) for name, each in dict(kws).items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), named)


class _Compiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        kind = _CalleeLibrary if self.state.flags.no_cpython_wrapper else _KernelLibrary
        self.state.library = kind(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _Library(JITCodeLibrary):
    def add_ir_module(self, ir_module: Any) -> None:
        describe_references(ir_module)
        super().add_ir_module(ir_module)


class _KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            # `_ZN` starts the name of a compiled Python function. The rest are numba's runtime.
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _CalleeLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Keep the code as it is for callers, and have the optimiser drop all of it here."""
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, Linkage.linkonce_odr),
            (self._final_module, Linkage.internal),
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage != Linkage.internal:
                    function.linkage = linkage
        super()._optimize_final_module()

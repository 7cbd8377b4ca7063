"""Keeping our `core`, `db`, `flows` and `migrations` apart from a user's packages of those names.

A command has its process to itself, so it takes the four names: `claim_package_names`.

A library shares the process, and must leave the names free at all times. It needs only `core`,
which `hide_core` has it load as `sellthrough._core`. Pickles and numba's cache find modules by
name, so they work under that name in any process, whatever `core` means there.

A process that asks for our `core` under both names gets one copy, named by the first import.
"""

import builtins
import importlib
import importlib.util
import os
import sys
from collections.abc import Mapping, Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType

_ROOT = Path(__file__).resolve().parent.parent
_PACKAGES = ("core", "db", "flows", "migrations")
_HIDDEN_CORE = "sellthrough._core"


def claim_package_names() -> None:
    """From now on the four names mean our packages, here and in the processes that this starts."""
    taken = [name for name in _PACKAGES if not _is_ours(name, importlib.util.find_spec(name))]
    if taken:
        for name in [name for name in sys.modules if name.partition(".")[0] in taken]:
            del sys.modules[name]
        sys.path.insert(0, str(_ROOT))
        inherited = filter(None, [os.environ.get("PYTHONPATH")])
        os.environ["PYTHONPATH"] = os.pathsep.join([str(_ROOT), *inherited])
    # Prefect's and Dask's workers load it under this name, and can then share compiled kernels.
    importlib.import_module("core")


def hide_core() -> None:
    """Make `core`, where the modules under `sellthrough` import it, mean `sellthrough._core`."""
    sys.meta_path.insert(0, _Finder())


class _Finder:
    """Python asks this first for each module that it loads. None leaves it to the usual search."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not (name == "core" or name.startswith(("core.", "sellthrough."))):
            return None
        if first_name := _first_name(name):
            exists = importlib.util.find_spec(first_name)
            return ModuleSpec(name, _Alias(first_name)) if exists else None
        if name == _HIDDEN_CORE:
            spec = importlib.util.spec_from_file_location(name, _ROOT / "core" / "__init__.py")
        elif name.startswith("sellthrough."):
            spec = PathFinder.find_spec(name, path)
        else:
            return None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _RedirectingLoader(name, spec.loader.path)
        return spec


def _first_name(name: str) -> str | None:
    """This module's other name, if it is part of our `core` and that was loaded under the other."""
    if name == _HIDDEN_CORE:
        loaded = getattr(sys.modules.get("core"), "__spec__", None)
        return "core" if _is_ours("core", loaded) else None
    if name == "core":
        shared = _HIDDEN_CORE in sys.modules and _is_ours("core", PathFinder.find_spec("core"))
        return _HIDDEN_CORE if shared else None
    parent, _, child = name.rpartition(".")
    parents_own_name = getattr(sys.modules.get(parent), "__name__", parent)
    names = {parent.partition(".")[0], parents_own_name.partition(".")[0]}
    return f"{parents_own_name}.{child}" if names == {"core", "sellthrough"} else None


def _is_ours(package: str, spec: ModuleSpec | None) -> bool:
    return bool(spec and spec.origin and Path(spec.origin).resolve().parent == _ROOT / package)


class _Alias(Loader):
    """Gives a module that is loaded under another name."""

    def __init__(self, first_name: str) -> None:
        self._first_name = first_name

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._first_name)


class _RedirectingLoader(SourceFileLoader):
    """Gives a module an `import` statement of its own, which its functions use too."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _redirected_import}
        super().exec_module(module)


def _redirected_import(
    name: str,
    globals: Mapping[str, object] | None = None,
    locals: Mapping[str, object] | None = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    if level or name.partition(".")[0] != "core":
        return builtins.__import__(name, globals, locals, fromlist, level)
    module = builtins.__import__(_HIDDEN_CORE + name.removeprefix("core"), fromlist=fromlist)
    return module if fromlist else sys.modules[_HIDDEN_CORE]  # `import core.x` binds `core`

"""Keeping compiled kernels on disk, in a folder for each version of `core`.

numba would watch only a kernel's own file, though the kernel holds code and constants from others.
Whoever sets numba's NUMBA_CACHE_LOCATOR_CLASSES chooses the folder, and when it is out of date.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
import scipy
from filelock import FileLock
from numba.core import caching, config

_CORE = Path(__file__).resolve().parent.parent
_VERSIONS_KEPT = 3  # several installations may share a folder
_PATIENCE_SECONDS = 120  # far longer than any kernel takes, so the other process is suspended


def _version() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {scipy.__version__}".encode())
    for file in sorted(_CORE.rglob("*.py")):
        with contextlib.suppress(FileNotFoundError):  # an editor's link, or an upgrade under way
            digest.update(f"\0{file.relative_to(_CORE)}\0".encode() + file.read_bytes())
    return digest.hexdigest()[:16]


_IMPORTED_VERSION = _version()


class KernelCache(caching.NullCache):
    """It only saves time, so a disk that is read-only, full or damaged stops nothing."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function
        self._locked = False

    @functools.cached_property
    def _files(self) -> Any:
        if config.CACHE_LOCATOR_CLASSES or _folder():
            return _Files(self._function)
        return None

    @contextlib.contextmanager
    def one_process_at_a_time(self) -> Iterator[None]:
        """The others wait for the result. numba's index of files is not safe from two writers."""
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError, NotImplementedError):
                if self._files:
                    held.enter_context(FileLock(self._files.lock_file, _PATIENCE_SECONDS))
                    self._locked = True
                    held.callback(setattr, self, "_locked", False)
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if not self._files:
            return None
        try:
            return self._files.load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                if self._locked:
                    self._files.flush()
            return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # After an upgrade under its feet, this process may hold some modules of each version.
        if self._locked and _version() == _IMPORTED_VERSION:
            with contextlib.suppress(OSError):
                self._files.save_overload(sig, cres)


@functools.cache
def _folder() -> Path | None:
    """This version's folder, in the first place that can be written to."""
    for place in _places():
        folder = place / "sellthrough-kernels" / _IMPORTED_VERSION
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.NamedTemporaryFile(dir=folder).close()  # which also marks it as just used
            _remove_old_versions(folder.parent)
            return folder
    logging.getLogger("sellthrough").warning(
        "The compiled solvers cannot be kept, so each run compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to."
    )
    return None


def _places() -> Iterator[Path]:
    if chosen := config.CACHE_DIR:
        yield Path(chosen)
    yield _CORE / "__pycache__"
    with contextlib.suppress(RuntimeError):  # a user with no home folder
        if (users := platformdirs.user_cache_path()).is_absolute():
            yield users
    if home := os.environ.get("SELLTHROUGH_HOME"):
        with contextlib.suppress(RuntimeError):
            # Only the commands make the home, since it must be private.
            if (folder := Path(home).expanduser().resolve()).is_dir():
                yield folder


def _remove_old_versions(versions: Path) -> None:
    with contextlib.suppress(OSError):
        by_last_use = sorted(versions.iterdir(), key=lambda folder: folder.stat().st_mtime)
        for folder in by_last_use[:-_VERSIONS_KEPT]:
            shutil.rmtree(folder, ignore_errors=True)
        for file in _CORE.glob("*/__pycache__/*.nb[ic]"):  # where release 0.1.0 kept them
            file.unlink()


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., object]) -> None:
        self._py_file, self._line = function.__code__.co_filename, function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "_Locator":
        return cls(py_func)

    def get_cache_path(self) -> str:
        return str(_folder())

    def get_source_stamp(self) -> str:
        return _IMPORTED_VERSION

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Naming(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]

    def __init__(self, function: Callable[..., object]) -> None:
        # The files name modules and classes, and `core` has two names: see `own_packages`.
        source = inspect.getsource(sys.modules[function.__module__])
        self._tag = f"v{zlib.crc32((function.__module__ + source).encode()):08x}"
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> Any:
        module, _, function = fullname.partition(".")
        return super().get_filename_base(f"{module}.{self._tag}.{function}", abiflags)


class _Files(caching.FunctionCache):
    _impl_class = _Naming

    @property
    def lock_file(self) -> Path:
        return Path(self.cache_path, f"{self._impl.filename_base}.lock")

"""Finding Sellthrough's `core`, `db` and `flows` where the caller has folders of those names."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_ROOT = Path(__file__).resolve().parent.parent
_PACKAGES = ("core", "db", "flows", "migrations")


@contextmanager
def own_packages() -> Iterator[None]:
    """Inside, the names mean Sellthrough's packages; afterwards, the caller's again.

    Sellthrough's submodules stay loaded, because numba and pickle look them up by name.
    """
    taken = [name for name in _PACKAGES if not _is_ours(name)]
    if not taken:
        yield
        return
    theirs = {
        name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] in taken
    }
    sys.path.insert(0, str(_ROOT))
    try:
        yield
    finally:
        sys.path.remove(str(_ROOT))
        for name in taken:
            sys.modules.pop(name, None)
        sys.modules.update(theirs)


def _is_ours(package: str) -> bool:
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:
        return False
    return bool(spec and spec.origin and Path(spec.origin).resolve().parent == _ROOT / package)

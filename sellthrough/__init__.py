"""Markdown pricing for retail chains. `sellthrough.api` lists the public names."""

import importlib
from typing import TYPE_CHECKING, Any

from sellthrough.own_packages import hide_core as _hide_core

_hide_core()

if TYPE_CHECKING:
    from sellthrough.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        # The solvers take a second to import, which `sellthrough --help` should not wait for.
        if name != "__all__" and name.startswith("_"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        api = importlib.import_module("sellthrough.api")
        globals().update({each: getattr(api, each) for each in ("__all__", *api.__all__)})
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__getattr__("__all__"))

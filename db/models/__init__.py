"""The tables, a module to a subject."""

import importlib
import pkgutil

from sqlalchemy import MetaData

from db.models.base import Base


def every_table() -> MetaData:
    """A table is known only once its module has been imported, so this imports them all."""
    for module in pkgutil.iter_modules(__path__, f"{__name__}."):
        importlib.import_module(module.name)
    return Base.metadata

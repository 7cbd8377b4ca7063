"""Fails unless each dependency is installed at exactly the lowest version in pyproject.toml.

`make lowest` runs it, because uv says nothing when it must pass over a version that cannot be used.
"""

import importlib.metadata
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version


def mismatches():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for line in project["dependencies"] + project["optional-dependencies"]["dask"]:
        wanted = Requirement(line)
        floors = [Version(bound.version) for bound in wanted.specifier if bound.operator == ">="]
        installed = Version(importlib.metadata.version(wanted.name))
        if floors != [installed]:
            yield f'pyproject.toml has "{line}", but the lowest that installs is {installed}.'


if __name__ == "__main__":
    sys.exit("\n".join(mismatches()) or None)

"""The workbench's roles. This imports nothing heavy, since the command line's help lists them."""

from enum import StrEnum


class Role(StrEnum):
    """Each may do all that the one before it may."""

    VIEWER = "viewer"
    ANALYST = "analyst"
    APPROVER = "approver"

    def includes(self, other: "Role") -> bool:
        return list(Role).index(self) >= list(Role).index(other)

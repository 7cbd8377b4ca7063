"""The passwords that a home generates once and keeps in a private file."""

import secrets
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel, Field

from db.home import write_private


def _password() -> str:
    return secrets.token_hex(20)


class Credentials(BaseModel):
    owner_password: str = Field(default_factory=_password, repr=False)
    analyst_password: str = Field(default_factory=_password, repr=False)
    # Roles are shared by a whole server, so two homes must not reset each other's password.
    analyst: str = Field(default_factory=lambda: f"analyst_{secrets.token_hex(4)}")


def credentials(home: Path) -> Credentials:
    path = home / "credentials.json"
    if not path.exists():
        with FileLock(home / "credentials.lock"):
            if not path.exists():
                write_private(path, Credentials().model_dump_json())
    return Credentials.model_validate_json(path.read_text(encoding="utf-8"))

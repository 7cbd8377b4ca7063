"""Who may use the workbench: users, their passwords and roles, and their signed-in browsers."""

import functools
import hashlib
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import Connection, delete, func, insert, select, text, update

from core.errors import SellthroughError
from db import locks
from db.models.workbench import BrowserSession, Login
from db.roles import Role

SESSION_LIFE = timedelta(hours=12)  # a working day
NAME_CHARACTERS = 64
PASSWORD_CHARACTERS = range(8, 1025)

_hasher = PasswordHasher()  # Argon2id, at the library's default cost


@dataclass(frozen=True)
class User:
    name: str
    role: Role


def any_users(connection: Connection) -> bool:
    """A database login that cannot see the users gets an error, and never "there are none"."""
    connection.execute(text("SET LOCAL row_security = off"))
    return bool(connection.scalar(select(select(Login).exists())))


def list_users(connection: Connection) -> list[User]:
    rows = connection.execute(select(Login.name, Login.role).order_by(func.lower(Login.name)))
    return [User(name, Role(role)) for name, role in rows]


def add_user(connection: Connection, name: str, role: Role, password: str) -> None:
    if not (name.isprintable() and name == name.strip() and 0 < len(name) <= NAME_CHARACTERS):
        raise SellthroughError(
            f"A user's name has 1 to {NAME_CHARACTERS} printable characters, "
            "with no space at either end."
        )
    locks.take(connection, locks.Lock.LOGIN)
    if taken := find_user(connection, name):
        raise SellthroughError(
            f'There is already a user "{taken.name}". Change it with `sellthrough user password` '
            "or `sellthrough user role`."
        )
    login = {"name": name, "role": role.value, "password_hash": _hash(password)}
    connection.execute(insert(Login).values(login))


def remove_user(connection: Connection, name: str) -> None:
    connection.execute(delete(Login).where(Login.name == require_user(connection, name).name))


def set_role(connection: Connection, name: str, role: Role) -> None:
    name = require_user(connection, name).name
    connection.execute(update(Login).where(Login.name == name).values(role=role.value))


def set_password(connection: Connection, name: str, password: str) -> None:
    """This signs the user out everywhere."""
    name, hashed = require_user(connection, name).name, _hash(password)
    connection.execute(update(Login).where(Login.name == name).values(password_hash=hashed))
    connection.execute(delete(BrowserSession).where(BrowserSession.name == name))


def find_user(connection: Connection, name: str) -> User | None:
    """Names match whatever their case."""
    if not name.isprintable():
        return None
    named = select(Login.name, Login.role).where(func.lower(Login.name) == func.lower(name))
    row = connection.execute(named).first()
    return User(row.name, Role(row.role)) if row else None


def require_user(connection: Connection, name: str) -> User:
    if user := find_user(connection, name):
        return user
    raise SellthroughError(f'There is no user "{name}". `sellthrough user list` names them.')


def password_hash(connection: Connection, user: User) -> str | None:
    """The password cannot change until the transaction ends, so an old one opens no session."""
    stored = select(Login.password_hash).where(Login.name == user.name)
    return connection.scalar(stored.with_for_update(read=True))


def matches(hashed: str | None, password: str) -> bool:
    """It takes as long without a hash, so that its speed does not tell which users exist."""
    try:
        return _hasher.verify(hashed or _unmatchable_hash(), _normalised(password))
    except VerificationError:
        return False


def start_session(connection: Connection, user: User) -> str:
    """The token that a browser shows from now on."""
    token = secrets.token_urlsafe(32)
    connection.execute(delete(BrowserSession).where(BrowserSession.expires_at < func.now()))
    connection.execute(
        insert(BrowserSession).values(
            token_digest=_digest(token), name=user.name, expires_at=func.now() + SESSION_LIFE
        )
    )
    return token


def session_user(connection: Connection, token: str) -> User | None:
    row = connection.execute(
        select(Login.name, Login.role)
        .join(BrowserSession)
        .where(BrowserSession.token_digest == _digest(token))
        .where(BrowserSession.expires_at > func.now())
    ).first()
    return User(row.name, Role(row.role)) if row else None


def end_session(connection: Connection, token: str) -> None:
    connection.execute(delete(BrowserSession).where(BrowserSession.token_digest == _digest(token)))


@contextmanager
def keeping_users(connection: Connection) -> Iterator[None]:
    """For a restore. A database that has users keeps them, in place of the backup's.

    An old backup would otherwise bring back removed users and old passwords, or lift the login.
    """
    present = [row._asdict() for row in connection.execute(delete(Login).returning(Login))]
    yield
    if present:
        connection.execute(delete(Login))
        connection.execute(insert(Login), present)


def _hash(password: str) -> str:
    if len(password) not in PASSWORD_CHARACTERS:
        least, most = PASSWORD_CHARACTERS[0], PASSWORD_CHARACTERS[-1]
        raise SellthroughError(
            f"A password has {least} to {most:,} characters. A few unrelated words make a good one."
        )
    return _hasher.hash(_normalised(password))


def _normalised(password: str) -> bytes:
    """A terminal and a browser may encode one accented letter in different ways."""
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")


@functools.cache
def _unmatchable_hash() -> str:
    return _hasher.hash(secrets.token_hex())


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()

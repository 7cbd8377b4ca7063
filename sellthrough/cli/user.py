"""`sellthrough user`: the workbench's logins."""

import sys
from typing import Annotated

import typer

from db.roles import Role
from sellthrough.cli.options import out

app = typer.Typer()
user = typer.Typer(help="Manage who may use the workbench.", no_args_is_help=True)
app.add_typer(user, name="user")

Name = Annotated[str, typer.Argument(help="The name that the user signs in with.")]
RoleOption = Annotated[
    Role,
    typer.Option(
        "--role",
        help="A viewer reads. An analyst also loads data and starts runs. "
        "An approver also decides and hands over.",
    ),
]
FromStdin = Annotated[
    bool,
    typer.Option("--password-stdin", help="Read the password from standard input's first line."),
]


@user.command()
def add(name: Name, role: RoleOption, password_stdin: FromStdin = False) -> None:
    """Add a user. From the first one on, every page needs a login."""
    from db import users
    from db.engine import open_database

    password = _password(password_stdin)
    with open_database().begin() as connection:
        first = not users.any_users(connection)
        users.add_user(connection, name, role, password)
    out.print(f"Added {name} as {role}.{' Every page now needs a login.' if first else ''}")


@user.command("list")
def list_all() -> None:
    """List the users and their roles."""
    from db import users
    from db.engine import open_database

    with open_database().connect() as connection:
        lines = [f"{found.role:<10}{found.name}" for found in users.list_users(connection)]
    out.print("\n".join(lines) or "There are no users, so only this machine is served.")


@user.command()
def remove(name: Name) -> None:
    """Remove a user, at once. The record keeps what they did."""
    from db import users
    from db.engine import open_database

    with open_database().begin() as connection:
        users.remove_user(connection, name)
        others = users.any_users(connection)
    out.print(f"Removed {name}.")
    if not others:
        out.print("No user is left, so only this machine is served, and without a login.")


@user.command()
def password(name: Name, password_stdin: FromStdin = False) -> None:
    """Give a user a new password, and sign them out everywhere."""
    from db import users
    from db.engine import open_database

    new = _password(password_stdin)
    with open_database().begin() as connection:
        users.set_password(connection, name, new)
    out.print(f"{name} has a new password, and is signed out everywhere.")


@user.command()
def role(name: Name, role: RoleOption) -> None:
    """Give a user another role, at once."""
    from db import users
    from db.engine import open_database

    with open_database().begin() as connection:
        users.set_role(connection, name, role)
    out.print(f"{name} is now {role}.")


def _password(from_stdin: bool) -> str:
    """Never an argument, which the shell's history and other users' `ps` would show."""
    if from_stdin:
        try:
            return sys.stdin.buffer.readline().decode("utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            raise typer.BadParameter("The password on standard input is not UTF-8.") from None
    if not sys.stdin.isatty():
        raise typer.BadParameter("No terminal can ask for the password. Use --password-stdin.")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))

"""Carrying a home's data over to a later major version of Postgres.

The old version's server runs on a copy of the old folder, and is dumped into a new one. The old
folder itself is only read, and at the very end renamed.
"""

import contextlib
import itertools
import logging
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg

from core.errors import SellthroughError
from db import binaries
from db.credentials import credentials
from db.data_folder import OWNER, DataFolder, last_fault
from db.home import write_private

log = logging.getLogger("sellthrough")


class MajorUpgrade:
    def __init__(self, home: Path) -> None:
        self._folder = DataFolder(home)
        self._scratch = home / "postgres.upgrading"
        self._finished = home / "postgres.upgraded"

    def is_needed(self) -> bool:
        ours = binaries.major_version(binaries.server_programs())
        # Programs that do not run at all give their own reason when they are started.
        return ours not in (None, self._folder.major_version())

    def carry_out(self) -> None:
        data, theirs = self._folder.data, self._folder.major_version()
        ours = binaries.major_version(binaries.server_programs())
        facts = f"Postgres {theirs} made {data}, and this Sellthrough comes with Postgres {ours}."
        if ours is None or theirs > ours:
            raise SellthroughError(
                f"{facts} Nothing was changed. Install again the later Sellthrough that made it. "
                "To use this one, restore a backup into a new SELLTHROUGH_HOME."
            )
        programs = binaries.find_programs(theirs)
        if programs is None:
            raise SellthroughError(
                f"{facts} Carrying the data over needs the programs of Postgres {theirs}. Nothing "
                f"was changed. Install them (`apt install postgresql-{theirs}`, or `brew install "
                f"postgresql@{theirs}`) or put their folder on PATH, and run this again."
            )
        self._require_room(facts)
        log.warning("%s Carrying the data over, which may take some minutes.", facts)
        try:
            self._build(programs).rename(self._finished)
        except (SellthroughError, OSError, psycopg.Error) as error:
            why = str(error).partition(" Its log is")[0]  # the log goes with the scratch folder
            raise SellthroughError(
                f"{facts} Carrying the data over failed, and nothing was changed. {why}"
            ) from error
        finally:
            self._clear_scratch()
        kept = data.rename(self._unused_name(f"postgres-{theirs}"))
        self._finished.rename(data)
        log.warning("Done. The old folder is now %s. Delete it once all is well.", kept)

    def tidy_up(self) -> None:
        """After an upgrade that was killed. Between its last two steps, the home has no data."""
        self._clear_scratch()
        if self._finished.exists():
            if self._folder.data.exists():  # the old release may have written to it since
                shutil.rmtree(self._finished)
            else:
                self._finished.rename(self._folder.data)

    def _require_room(self, facts: str) -> None:
        """For the copy, and for the new folder."""
        needed = 2 * sum(path.stat().st_size for path in self._folder.data.rglob("*"))
        if shutil.disk_usage(self._folder.home).free < needed:
            raise SellthroughError(
                f"{facts} Carrying the data over needs {needed / 2**30:.1f} GiB free under "
                f"{self._folder.home}. Nothing was changed. Free some space and try again."
            )

    def _build(self, old_programs: Path) -> Path:
        """A stopped data folder of the new version, with all that the old one holds."""
        old = DataFolder(self._scratch / "old", old_programs)
        new = DataFolder(self._scratch / "new")
        passwords = credentials(self._folder.home).model_dump_json()
        for each in (old, new):
            each.home.mkdir(mode=0o700, parents=True)
            write_private(each.home / "credentials.json", passwords)
        # Links are followed, so that nothing in the copy leads back to the original's files.
        unwanted = shutil.ignore_patterns("postmaster.pid", "server.log")
        shutil.copytree(self._folder.data, old.data, ignore=unwanted)
        new.initialise()
        old.connect().close()
        with new.connect() as connection:
            _dump_into(new, old)
            connection.execute("REVOKE ALL ON DATABASE postgres, template1 FROM PUBLIC")
        with _client(new, "vacuumdb", "--all", "--analyze-only"):
            pass  # a dump has no statistics, without which queries are badly planned
        new.stop()
        return new.data

    def _clear_scratch(self) -> None:
        if self._scratch.exists():
            for name in ("old", "new"):
                DataFolder(self._scratch / name).stop()
            shutil.rmtree(self._scratch)

    def _unused_name(self, name: str) -> Path:
        names = itertools.chain([name], (f"{name}.{number}" for number in itertools.count(2)))
        return next(path for each in names if not (path := self._folder.home / each).exists())


def _dump_into(new: DataFolder, old: DataFolder) -> None:
    """Every database and login, with their rights, and whatever users have added."""
    load = ("psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", f"--output={os.devnull}", "--quiet")
    with _client(old, "pg_dumpall", "--no-tablespaces") as dump, _client(new, *load) as psql:
        assert dump.stdout is not None
        assert psql.stdin is not None
        with contextlib.suppress(BrokenPipeError):  # psql has stopped, and will say why
            for line in dump.stdout:
                if line == f"CREATE ROLE {OWNER};\n".encode():  # initdb has made it
                    break
                psql.stdin.write(line)
            shutil.copyfileobj(dump.stdout, psql.stdin)


@contextmanager
def _client(server: DataFolder, name: str, *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """One of our programs, connected to the server. It must end well, once the block has."""
    url = server.url("postgres")
    login = {"HOST": url.host, "PORT": url.port, "USER": OWNER, "PASSWORD": url.password}
    environment = {f"PG{key}": str(value) for key, value in login.items()}
    with tempfile.TemporaryFile(dir=server.home) as said:
        process = subprocess.Popen(
            [binaries.program(name), *arguments],
            env={**environment, "PGDATABASE": "postgres", "PATH": os.defpath, "LC_ALL": "C"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=said,
        )
        try:
            yield process
        except BaseException:
            process.kill()
            raise
        finally:
            process.communicate()
        if process.returncode:
            said.seek(0)
            raise SellthroughError(last_fault(said.read().decode(errors="replace")))

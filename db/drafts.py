"""How the batches of an unfinished run read and write, from the run's process or from any other.

They all read one snapshot, which the run's process holds open and exports.

Before it hands batches out, the run lists them in `pending_batches`. A batch stores its rows in one
transaction, which starts by deleting the batch from that list, and stores nothing if it is not
there. So a batch may be repeated, or run twice at once, and its rows are stored exactly once. The
run goes on only when the list is empty, and a run that fails empties it. So a straggler can never
write into a later step, or into a run that has been published, has failed or has been pruned.
"""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from uuid import UUID

from sqlalchemy import URL, Connection, Engine, delete, exists, select, text
from sqlalchemy.exc import OperationalError

from core.errors import SellthroughError
from db.engine import engine_for, export_snapshot, snapshot
from db.models.drafts import PendingBatch
from db.plans import Rows

FULL_SERVER_PATIENCE_SECONDS = 60.0
_SERVER_IS_FULL = "too many", "connection slots", "no more connections"  # the last is PgBouncer's

_EXPECT = """
INSERT INTO pending_batches (batch_id, run_id)
SELECT gen_random_uuid(), :run FROM generate_series(1, :batches) RETURNING batch_id
"""
# A worker that hangs must not keep its batch from the one that repeats it. The commit need not wait
# for the disk, since publishing does. LZ4 packs problems several times as fast as the default.
_FOR_A_BATCH = """
SELECT set_config('idle_in_transaction_session_timeout', '5min', true),
       set_config('synchronous_commit', 'off', true),
       (SELECT set_config(name, 'lz4', true) FROM pg_settings
        WHERE name = 'default_toast_compression' AND 'lz4' = ANY (enumvals))
"""


@dataclass(frozen=True)
class WorkerAccess:
    """A worker's way in. It holds a connection only while it reads or writes."""

    run_id: int
    url: URL = field(repr=False)
    exported_snapshot: str

    def snapshot(self) -> AbstractContextManager[Connection]:
        return _in_turn(lambda: snapshot(engine_for(self.url), self.exported_snapshot))

    def store(self, batch_id: UUID, rows: Rows) -> None:
        with _in_turn(engine_for(self.url).begin) as connection:
            _store_once(connection, self.run_id, batch_id, rows)


@dataclass(frozen=True)
class RunAccess:
    """The run's own two connections. What it writes is committed with each batch, and at the end.

    Analysts see none of it, because the views show only finished runs.
    """

    run_id: int
    reading: Connection
    writing: Connection

    def for_workers(self) -> WorkerAccess:
        return WorkerAccess(self.run_id, self.reading.engine.url, export_snapshot(self.reading))

    def expect(self, batches: int) -> list[UUID]:
        """List this many batches as pending, and give their ids."""
        ids = list(self.writing.scalars(text(_EXPECT), {"run": self.run_id, "batches": batches}))
        self._commit()
        return ids

    def store(self, batch_id: UUID, rows: Rows) -> None:
        _store_once(self.writing, self.run_id, batch_id, rows)
        self._commit()

    def require_all_stored(self) -> None:
        if self.writing.scalar(select(exists().where(PendingBatch.run_id == self.run_id))):
            raise SellthroughError(
                "A worker's results did not reach the database, so nothing was published. "
                "Check that the database's address means the same server on every worker."
            )

    def _commit(self) -> None:
        self.writing.commit()
        self.writing.begin()  # a server may end a connection that idles outside a transaction


@contextmanager
def run_access(engine: Engine, run_id: int) -> Iterator[RunAccess]:
    with snapshot(engine) as reading, engine.connect() as writing:
        writing.begin()
        yield RunAccess(run_id, reading, writing)
        writing.commit()


def _store_once(connection: Connection, run_id: int, batch_id: UUID, rows: Rows) -> None:
    """A second copy of the batch waits at the deletion, to see whether the first commits."""
    connection.execute(text(_FOR_A_BATCH))
    if connection.execute(delete(PendingBatch).filter_by(batch_id=batch_id)).rowcount:
        rows.write(connection, run_id)


@contextmanager
def _in_turn(connect: Callable[[], AbstractContextManager[Connection]]) -> Iterator[Connection]:
    """A cluster may have more workers than the server has connections, so wait for a free one."""
    deadline, pause = time.monotonic() + FULL_SERVER_PATIENCE_SECONDS, 0.05
    with ExitStack() as stack:
        while True:
            try:
                connection = stack.enter_context(connect())
                break
            except OperationalError as error:
                is_full = any(sign in str(error.orig) for sign in _SERVER_IS_FULL)
                if not is_full or time.monotonic() > deadline:
                    raise
            time.sleep(random.uniform(0, pause))
            pause = min(2 * pause, 2.0)
        yield connection

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import date
from uuid import uuid4

import pytest
from sqlalchemy import insert, text
from sqlalchemy.exc import OperationalError

from core.errors import SellthroughError
from db import drafts
from db.drafts import run_access
from db.engine import engine_for
from db.models.plans import ProductFit, Run, StyleSize
from db.plans import Rows
from db.retention import prune_runs
from db.runs import drafting, sole_run
from tests.planned_chain import count_blocked, execute, query
from tests.waiting import eventually

RECORD = {"as_of": date(2025, 10, 27), "policy": "heur1", "seed": 0, "settings": {}}


def rows_of(style):
    rows = Rows()
    rows.add_one(ProductFit, style, list_price=10, reason="None is needed.")
    rows.add_one(StyleSize, style, position=1, size_id=style)
    return rows


def stored(engine):
    return query(engine, "SELECT product_id FROM product_fits ORDER BY 1").product_id.tolist()


def wait_for_blocked(engine, count):
    eventually(lambda: count_blocked(engine) == count)


@contextmanager
def a_run(engine):
    with (
        sole_run(engine) as guard,
        drafting(guard, "published", **RECORD) as draft,
        run_access(engine, draft.run_id) as access,
    ):
        yield access


def test_a_worker_reads_the_data_as_the_run_first_saw_it(engine):
    execute(engine, "INSERT INTO stores (store_id) VALUES ('before')")
    with a_run(engine) as access:
        execute(engine, "INSERT INTO stores (store_id) VALUES ('after')")
        with access.for_workers().snapshot() as reading:
            assert reading.scalars(text("SELECT store_id FROM stores")).all() == ["before"]


def test_a_batch_is_stored_once_if_it_is_run_twice_at_once_and_then_again(engine):
    with a_run(engine) as access, ThreadPoolExecutor(2) as threads:
        [batch], worker = access.expect(1), access.for_workers()
        with engine.begin() as holder:
            holder.exec_driver_sql("LOCK style_sizes IN SHARE MODE")
            copies = [threads.submit(worker.store, batch, rows_of("A")) for _ in range(2)]
            wait_for_blocked(engine, 2)
        for copy in copies:
            copy.result()
        access.store(batch, rows_of("A"))
        access.require_all_stored()
    assert stored(engine) == ["A"]


def test_a_run_does_not_go_on_without_a_batch(engine):
    with a_run(engine) as access:
        first, _ = access.expect(2)
        access.store(first, rows_of("A"))
        with pytest.raises(SellthroughError, match="did not reach the database"):
            access.require_all_stored()


def test_a_straggler_writes_nothing_into_a_later_step_or_a_published_or_pruned_run(engine):
    with a_run(engine) as access:
        [batch], worker = access.expect(1), access.for_workers()
        access.store(batch, rows_of("A"))
        [later] = access.expect(1)
        worker.store(batch, rows_of("late"))
        access.store(later, rows_of("B"))
    worker.store(batch, rows_of("late"))
    assert stored(engine) == ["A", "B"]
    with a_run(engine):
        pass
    assert prune_runs(engine, keep=1) == 1
    worker.store(batch, rows_of("late"))
    assert stored(engine) == []


def test_a_run_that_fails_clears_the_batch_being_written_and_keeps_out_the_rest(engine):
    def release_once_the_failure_waits_too(holding):
        with holding:
            wait_for_blocked(engine, 2)

    with ThreadPoolExecutor(2) as threads, ExitStack() as holding:
        with suppress(KeyError), a_run(engine) as access:
            (first, second), worker = access.expect(2), access.for_workers()
            holding.enter_context(engine.begin()).exec_driver_sql("LOCK style_sizes IN SHARE MODE")
            writing = threads.submit(worker.store, first, rows_of("A"))
            wait_for_blocked(engine, 1)
            released = threads.submit(release_once_the_failure_waits_too, holding.pop_all())
            raise KeyError
        writing.result()
        released.result()
    worker.store(second, rows_of("B"))
    assert stored(engine) == []


def test_the_next_run_clears_away_the_batches_of_one_that_was_killed(engine):
    with engine.begin() as connection:
        record = {"run_id": 99, "first_run_id": 99, "status": "running", "version": "0", **RECORD}
        connection.execute(insert(Run).values(record))
    with run_access(engine, 99) as access:
        (first, second), worker = access.expect(2), access.for_workers()
    worker.store(first, rows_of("A"))
    assert stored(engine) == ["A"]
    with a_run(engine):
        worker.store(second, rows_of("B"))
    assert stored(engine) == []
    assert query(engine, "TABLE pending_batches").empty


def test_a_worker_waits_its_turn_for_a_connection_but_not_for_ever(engine, monkeypatch):
    role = f"worker_{uuid4().hex}"
    execute(engine, f"CREATE ROLE {role} LOGIN PASSWORD 'pass' CONNECTION LIMIT 1")
    url = engine.url.set(username=role, password="pass")
    with a_run(engine) as access, engine_for(url).connect() as other:
        worker = replace(access.for_workers(), url=url)
        with monkeypatch.context() as patch:
            patch.setattr(drafts, "FULL_SERVER_PATIENCE_SECONDS", -1)
            with pytest.raises(OperationalError, match="too many"), worker.snapshot():
                pass
        monkeypatch.setattr(drafts.random, "uniform", lambda *_: other.close() or 0.01)
        with worker.snapshot() as reading:
            assert other.closed
            assert reading.scalar(text("SELECT current_user")) == role

"""A run's batches, each of which reads its own rows from Postgres and stores its own results.

If a worker cannot use the database, the run's process reads and writes for the workers instead.
"""

import functools
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, Generic, TypeVar
from uuid import UUID

import psycopg
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from db.drafts import RunAccess, WorkerAccess
from db.plans import Rows, count_products, count_stores
from flows.batches import FEWEST_BATCHES, Workers

Job = TypeVar("Job")
Read = TypeVar("Read")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Step(Generic[Job, Read, Answer]):
    """What to do with each batch. Both functions must pickle, and give the same on every call."""

    description: str
    read: Callable[[Connection, Job], Read]
    work: Callable[[Read], tuple[Rows, Answer]]
    """Gives the rows to store, and what the run itself needs to know."""
    brief: bool = False
    """As `Workers.map` takes it."""


@dataclass(frozen=True)
class _DatabaseFault:
    """Why a worker handed its batch back."""

    said: str


def work_through(
    step: Step[Job, Read, Answer], jobs: Sequence[Job], access: RunAccess, workers: Workers
) -> list[Answer]:
    """Each job's answer, in order, once all their rows are stored."""
    batches = dict(zip(access.expect(len(jobs)), jobs, strict=True))
    answers: dict[UUID, Answer] = {}
    faults: list[_DatabaseFault] = []
    if workers.use_database:
        here = functools.partial(_in_the_run, step, access)
        elsewhere = functools.partial(_on_a_worker, step, access.for_workers())
        sent = takewhile(lambda _: not faults, batches.items())
        outcomes = workers.map(
            elsewhere, sent, step.description, len(batches), here, brief=step.brief
        )
        for outcome, batch_id in zip(outcomes, batches, strict=False):
            if isinstance(outcome, _DatabaseFault):
                faults.append(outcome)
            else:
                answers[batch_id] = outcome

    if left := [batch_id for batch_id in batches if batch_id not in answers]:
        inputs = (step.read(access.reading, batches[batch_id]) for batch_id in left)
        results = workers.map(step.work, inputs, step.description, len(left))
        for batch_id, (rows, answer) in zip(left, results, strict=True):
            access.store(batch_id, rows)
            answers[batch_id] = answer
            if workers.use_database:  # only now is it clear that the fault is not the database's
                workers.use_database = False
                logging.getLogger("sellthrough").warning(
                    "A worker cannot use the database (%s), so this process reads and writes for "
                    "the workers. The plan is the same, but a large one takes longer.",
                    faults[0].said,
                )
    access.require_all_stored()
    return [answers[batch_id] for batch_id in batches]


class Readers:
    """A run's workers, for a long read that stores nothing."""

    def __init__(self, access: RunAccess, workers: Workers) -> None:
        self.access, self.workers = access, workers
        self.pairs = count_products(access.reading) * count_stores(access.reading)

    @property
    def parts(self) -> int:
        """How many jobs to divide a read into. One is left to the run's own process."""
        pays = self.workers.use_database and self.workers.pay_for(self.pairs)
        return FEWEST_BATCHES if pays else 1

    def each(
        self, read: Callable[[Connection, Job], Read], jobs: Sequence[Job], description: str
    ) -> list[Read]:
        if len(jobs) < 2:
            return [read(self.access.reading, job) for job in jobs]
        step = Step(description, read, _as_read, brief=True)
        return work_through(step, jobs, self.access, self.workers)


def _as_read(found: Read) -> tuple[Rows, Read]:
    return Rows(), found


def _in_the_run(step: Step[Job, Any, Answer], access: RunAccess, batch: tuple[UUID, Job]) -> Answer:
    batch_id, job = batch
    rows, answer = step.work(step.read(access.reading, job))
    access.store(batch_id, rows)
    return answer


def _on_a_worker(
    step: Step[Job, Any, Answer], access: WorkerAccess, batch: tuple[UUID, Job]
) -> Answer | _DatabaseFault:
    batch_id, job = batch
    try:
        with access.snapshot() as reading:
            inputs = step.read(reading, job)
        rows, answer = step.work(inputs)
        access.store(batch_id, rows)
    except (DBAPIError, psycopg.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        return _DatabaseFault(" ".join(str(cause).partition("\n")[0].split()))
    return answer

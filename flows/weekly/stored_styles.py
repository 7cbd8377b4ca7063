"""Working through a run's stored problems in batches, so that one style's fault spares the rest."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from sqlalchemy import Connection

from core.model.memo import memoising
from core.planning.budget.table import Group
from db.drafts import RunAccess
from db.plans import Rows, StoredProblem, count_stores, products_with_problems, read_problems
from flows.batches import Workers, in_batches
from flows.run_batches import Step, work_through
from flows.weekly.isolation import reason_for

Asked = TypeVar("Asked")
Answer = TypeVar("Answer")


class StoredStyles:
    """The styles that have a problem. They are worked on in groups, which are mostly of one."""

    def __init__(self, access: RunAccess, workers: Workers) -> None:
        self.access, self._workers = access, workers
        self._styles = products_with_problems(access.reading, access.run_id)
        self.failures: dict[str, str] = {}
        """The reason of each style that any work has failed on."""

    def remaining(self) -> list[str]:
        return [style for style in self._styles if style not in self.failures]

    def each(
        self,
        work: Callable[[Sequence[StoredProblem], Asked], Answer],
        jobs: Mapping[Group, Asked],
        description: str,
    ) -> dict[Group, Answer]:
        """`work` on each group, in order. An answer that is `Rows` is stored and not returned."""
        read = functools.partial(_read, self.access.run_id)
        step = Step(description, read, functools.partial(_work_on_each, work))
        batches = in_batches(list(jobs.items()), count_stores(self.access.reading))
        answers: dict[Group, Answer] = {}
        for done, failed in work_through(step, batches, self.access, self._workers):
            answers |= done
            self.failures |= failed
        return answers


def _read(
    run_id: int, connection: Connection, batch: Sequence[tuple[Group, Asked]]
) -> list[tuple[list[StoredProblem], Asked]]:
    problems = read_problems(connection, run_id, [style for group, _ in batch for style in group])
    found = {each.product_id: each for each in problems}
    return [([found[style] for style in group], asked) for group, asked in batch]


def _work_on_each(
    work: Callable[[Sequence[StoredProblem], Asked], Answer],
    batch: Sequence[tuple[Sequence[StoredProblem], Asked]],
) -> tuple[Rows, tuple[dict[Group, Answer], dict[str, str]]]:
    rows = Rows()
    answers: dict[Group, Answer] = {}
    failures: dict[str, str] = {}
    for members, asked in batch:
        group = tuple(member.product_id for member in members)
        try:
            with memoising():
                answer = work(members, asked)
        except Exception as error:
            failures |= dict.fromkeys(group, reason_for("planned", error))
            continue
        if isinstance(answer, Rows):
            rows.extend(answer)
        else:
            answers[group] = answer
    return rows, (answers, failures)

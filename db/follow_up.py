"""How much of the previous review's plan each store carried out."""

from collections.abc import Collection
from dataclasses import astuple, dataclass
from typing import Self

from sqlalchemy import Connection, text

from db.runs import current_run

# Every store has a row, so that a plan with none is one that never stored them.
_COUNTS = """
SELECT store_id, coalesce(a, 0), coalesce(b, 0), coalesce(c, 0), coalesce(d, 0)
FROM stores LEFT JOIN (
    SELECT store_id, count(*) FILTER (WHERE price_followed), count(price_followed),
           count(*) FILTER (WHERE transfer_followed), count(transfer_followed)
    FROM current_follow_up WHERE status <> 'rejected' GROUP BY store_id
) AS counted (store_id, a, b, c, d) USING (store_id)
"""
_COLUMNS = "store_id, prices_followed, prices, transfers_followed, transfers"
_STORE = f"""
INSERT INTO follow_up_counts (run_id, {_COLUMNS}) SELECT :run, * FROM ({_COUNTS}) AS counts
WHERE :run = (SELECT max(first_run_id) FROM plan_runs WHERE status = 'published')
"""
_STORED = f"SELECT {_COLUMNS} FROM follow_up_counts WHERE run_id = :run"


@dataclass(frozen=True)
class FollowUp:
    """How many of the previous review's recommendations were carried out."""

    prices_followed: int = 0
    prices: int = 0
    transfers_followed: int = 0
    transfers: int = 0

    @property
    def missed(self) -> int:
        return self.prices - self.prices_followed + self.transfers - self.transfers_followed

    @classmethod
    def sum(cls, parts: Collection[Self]) -> Self:
        return cls(*map(sum, zip(*map(astuple, parts), strict=True)))


def store_follow_up(connection: Connection, run_id: int) -> None:
    """Once a weekly run has ended. Nothing is stored unless it is the current plan."""
    connection.execute(text(_STORE), {"run": run_id})


def follow_up_by_store(connection: Connection) -> dict[str, FollowUp]:
    """For the current plan. If it stored no counts, they are worked out, which is slow."""
    run = current_run(connection)
    stored = run and connection.execute(text(_STORED), {"run": run.first_run_id}).all()
    rows = stored or connection.execute(text(_COUNTS))
    return {store: FollowUp(*counts) for store, *counts in rows}

"""Storing deliveries in place of those that they restate."""

from dataclasses import dataclass

import pyarrow as pa
from sqlalchemy import Connection

from db.bulk import copy_in
from db.load import Changes, execute, row_of
from db.load_undo import keep

_COLUMNS = ("product_id", "store_id", "date", "from_store_id", "units", "sent_on")
_SAME_PAIR = "(new.product_id, new.store_id) = (old.product_id, old.store_id)"
_SAME_ROW = f"""{_SAME_PAIR} AND (new.date, new.from_store_id) = (old.date, old.from_store_id)
    AND {row_of("new", _COLUMNS)} IS NOT DISTINCT FROM {row_of("old", _COLUMNS)}"""
# A delivery is still due from the day after the last sales, or from the last stock count.
_TODAY = """coalesce(greatest(
    (SELECT max(date + days) FROM sales WHERE date > (SELECT max(date) - 7 FROM sales)),
    (SELECT max(date) FROM inventory)), '-infinity')"""


@dataclass(frozen=True)
class DeliveryList:
    """A load's deliveries. A row of no units is not stored, but replaces others as any row does.

    With `listed_only`, only the listed products' rows are replaced. `from_stock` says that the
    rows come from a stock file, which has a row for each of its products, due or not.
    """

    rows: pa.Table
    listed_only: bool = False
    from_stock: bool = False


def replace_deliveries(connection: Connection, deliveries: DeliveryList, number: int) -> Changes:
    """Store the rows as those of load `number`, after that load's sales and stock."""
    execute(connection, "CREATE TEMP TABLE listed (LIKE deliveries)")
    copy_in(connection, "listed", deliveries.rows)
    execute(connection, "ANALYZE listed")
    restated = " UNION ".join(
        f"SELECT old.ctid FROM deliveries AS old, {rows}" for rows in _restated(deliveries)
    )
    execute(
        connection,
        f"""CREATE TEMP TABLE outdated AS SELECT * FROM ({restated}) AS restated (place)
            EXCEPT SELECT old.ctid FROM deliveries AS old, listed AS new WHERE {_SAME_ROW}""",
    )
    outdated = "old.ctid = ANY(ARRAY(SELECT place FROM outdated))"
    keep(connection, number, "deliveries", outdated)
    gone, changed = execute(
        connection,
        f"""WITH gone AS (DELETE FROM deliveries AS old WHERE {outdated} RETURNING *)
            SELECT count(*), count(new.units) FILTER (WHERE new.units > 0)
            FROM gone LEFT JOIN listed AS new USING (product_id, store_id, date, from_store_id)""",
    ).one()
    names = ", ".join(_COLUMNS)
    written = execute(
        connection,
        f"""INSERT INTO deliveries ({names}, load_number)
            SELECT {names}, :number FROM listed WHERE units > 0 ORDER BY 1, 2, 3
            ON CONFLICT DO NOTHING""",
        number=number,
    ).rowcount
    listed = execute(connection, "SELECT count(*) FROM listed WHERE units > 0").scalar_one()
    execute(connection, "DROP TABLE listed, outdated")
    if written:
        execute(connection, "ANALYZE deliveries")
    return Changes(written - changed, changed, listed - written, gone - changed)


def _restated(deliveries: DeliveryList) -> list[str]:
    """Joins, each of which finds some of the stored rows `old` that the table `listed` replaces."""
    pair = f"listed AS new WHERE {_SAME_PAIR}"
    due, same_sender = f"old.date >= {_TODAY}", "new.from_store_id = old.from_store_id"
    of_products = "AND old.product_id IN (SELECT product_id FROM listed)" * deliveries.listed_only
    if deliveries.from_stock:
        return [
            f"{pair} AND new.units > 0 AND ({due} OR new.date = old.date)",
            f"""(SELECT store_id, min(date) AS first FROM listed GROUP BY 1) AS new
                WHERE new.store_id = old.store_id AND (old.date >= first OR {due}) {of_products}
                  AND old.load_number NOT IN (SELECT load_number FROM loads
                                              WHERE kind = 'deliveries')""",
        ]
    return [
        f"{pair} AND {same_sender} AND ({due} OR new.date = old.date)",
        # The same delivery, as a stock file listed it: with no sender.
        f"{pair} AND old.from_store_id = '' AND (new.date, new.units) = (old.date, old.units)",
        # Suppliers' orders and transfers often come in separate files. One row restates nothing.
        f"""(SELECT DISTINCT store_id, from_store_id = '' AS supplied FROM listed) AS new,
            (SELECT min(date) AS first, max(date) AS last FROM listed HAVING count(*) > 1) AS span
            WHERE (new.store_id, supplied) = (old.store_id, old.from_store_id = '')
              AND old.date BETWEEN first AND last {of_products}""",
    ]

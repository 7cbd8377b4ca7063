"""No load loses history, and any load can be taken back."""

import datetime as dt
import random

import pytest
from alembic import command

from core.errors import SellthroughError
from db.load_undo import undo_last_load
from db.schema import alembic_config, upgrade
from flows.config.input import InputSettings
from flows.ingest.limits import InputError
from flows.ingest.load import check_folder, load_folder
from tests.flows.ingest.exports import (
    CATALOGUE,
    HEADER,
    counts,
    net,
    sales,
    select,
    stock,
    stored,
    write_folder,
)

MONDAY = dt.date(2025, 3, 3)
STORES, PRODUCTS = "ABC", "PQRSTU"
TABLES = ("stores", "products", "sales", "inventory", "stock_movements", "coverage")


def line(day, store="A", product="P", units=2):
    return f"{MONDAY + dt.timedelta(day)},{store},{product},{units},10"


def grid(days, stores=STORES, products=PRODUCTS):
    return [line(d, s, p) for d in days for s in stores for p in products]


def contents(engine):
    return {table: sorted(select(engine, f"SELECT t::text FROM {table} t")) for table in TABLES}


def undo(engine):
    with engine.begin() as connection:
        return undo_last_load(connection)


@pytest.fixture
def load(load_files):
    products = "product_id,list_price\n" + "".join(f"{product},10\n" for product in PRODUCTS)
    load_files(CATALOGUE | {"products.csv": products})
    return load_files


@pytest.mark.parametrize(("step", "seed"), [(1, 0), (1, 1), (7, 2), (7, 3)])
def test_any_sequence_of_loads_keeps_every_row_that_no_later_file_restated(
    load, database, step, seed
):
    """Each file restates some stores' periods, less a vanished row, and has late lines too."""
    rng, truth, before = random.Random(seed), {}, []
    for turn in range(1, 9):
        first, stores = rng.randrange(10), rng.sample(STORES, rng.randint(1, 3))
        periods = range(first, first + rng.randint(3, 5))
        restated = [(period, store) for period in periods for store in stores]
        rows = {(*cell, product): (turn, 0) for cell in restated for product in PRODUCTS}
        del rows[rng.choice(list(rows))]
        all_new = not any(key[:2] in restated for key in truth)
        truth = {key: row for key, row in truth.items() if key[:2] not in restated} | rows
        lines = [line(period * step, s, p, turn) for period, s, p in rows]

        others = [(n, s) for n in range(15) for s in STORES if (n, s) not in restated]
        for cell in rng.sample(others, rng.randint(0, 3)):
            key = (*cell, rng.choice(PRODUCTS))
            if rng.random() < 0.5:
                lines.append(line(key[0] * step, *key[1:], 50 + turn))
                truth[key] = (50 + turn, 0)
            else:  # a return keeps its own day, even among weeks
                lines.append(line(key[0] * step + rng.randrange(step), *key[1:], -turn))
                sold, returned = truth.get(key, (0, 0))
                truth[key] = (sold, returned + turn if all_new else max(returned, turn))
        rng.shuffle(lines)

        before.append(contents(database))
        load(sales(*lines))
        found = stored(
            database, f"(date - '{MONDAY}') / days, store_id, product_id, units, returned"
        )
        assert {row[:3]: row[3:] for row in found} == truth
    assert not load(sales(*lines)).changed
    for earlier in reversed(before):
        undo(database)
        assert contents(database) == earlier


@pytest.mark.parametrize("together", [False, True])
def test_a_back_dated_return_joins_its_days_sales(load, database, together):
    history = sales(*grid(range(14)), name="sales_1.csv")
    week = sales(*grid(range(14, 21)), line(2, units=-1), name="sales_2.csv")
    for files in [history | week] if together else [history, week]:
        load(files)
    assert not load(files).changed
    assert len(stored(database)) == 21 * 18
    assert net(database) == (21 * 36 - 1, 21 * 360 - 10)


def test_a_file_of_returns_replaces_no_sale_and_a_days_return_joins_its_week(load, database):
    load(sales(*grid([0, 7], "A", "P")))
    load(sales(line(2, units=-1), line(3, units=-1), line(9, units=-1)))
    assert stored(database, "days, units, returned") == [(7, 2, 2), (7, 2, 1)]


def test_one_week_with_a_late_return_is_still_a_week(load, database):
    load(sales(*grid([0, 7])))
    load(sales(*grid([14]), line(4, units=-1)))
    assert select(database, "SELECT days, count(*), sum(returned) FROM sales GROUP BY 1") == [
        (7, 54, 1)
    ]


def test_a_return_after_the_last_stored_week_does_not_turn_the_next_into_a_day(load, database):
    load(sales(*grid([0, 7])))
    load(sales(line(16, units=-1)))
    load(sales(*grid([14])))
    assert select(database, "SELECT days, count(*) FROM sales GROUP BY 1") == [(7, 54)]


def test_a_stray_day_does_not_replace_a_stored_week(load, database):
    load(sales(*grid([0, 7])))
    summary = load(sales(*grid(range(14, 21)), line(7, units=1)))
    assert net(database)[0] == 9 * 36
    assert "inside stored weeks, left out: 1." in str(summary)


def test_a_file_of_scattered_corrections_replaces_only_those_rows(load, database):
    load(sales(*grid(range(14), products="PQ")))
    load(sales(line(1, units=5), line(1, "B", units=5), line(9, product="Q", units=5)))
    assert (len(stored(database)), net(database)[0]) == (84, 168 + 9)


def test_a_stray_count_replaces_only_itself(load, database):
    header = "date,store_id,product_id,on_hand,price"
    load(counts(*grid([0]), header=header))
    load(counts(*grid([7]), line(0, units=9), header=header))
    assert [on_hand for *_, on_hand in stock(database)] == [9] + [2] * 35


def test_a_load_that_removes_much_more_than_it_brings_must_be_asked_for(load, database):
    load(sales(*grid(range(7))))
    before, one_product = contents(database), sales(*grid(range(7), products="P"))
    with pytest.raises(InputError, match=r"21 rows of sales .* would replace 126 stored rows"):
        load(one_product)
    assert contents(database) == before
    assert "--undo" in str(load(one_product, allow_removal=True))
    assert len(stored(database)) == 21
    undo(database)
    assert contents(database) == before


def test_slow_sellers_days_may_replace_their_weeks(load, database):
    load(sales(*grid([0, 7], products="P")))
    load(sales(*(line(day, store, units=1) for day in (0, 3, 8, 9) for store in STORES)))
    assert stored(database, "days, units") == [(1, 1)] * 12


def test_a_catalogue_and_movements_are_taken_back_too(load, database):
    before = contents(database)
    files = {"products.csv": "product_id,list_price\nP,99\n", "stores.csv": "store_id,tier\nA,1\n"}
    load(files | sales(f"{line(0)},Sale", f"{line(1)},Transfer In", header=f"{HEADER},Type"))
    assert undo(database).files == ["stores.csv", "products.csv", "sales.csv"]
    assert contents(database) == before


def test_an_inbox_does_not_load_again_what_was_taken_back(load, database, tmp_path):
    inbox = write_folder(tmp_path / "inbox", sales(*grid([0, 1])))
    load_folder(database, inbox, InputSettings(), only_new=True)
    undo(database)
    assert load_folder(database, inbox, InputSettings(), only_new=True).files == []
    assert load_folder(database, inbox, InputSettings()).changed


def test_the_command_takes_a_load_back(cli, engine, tmp_path):
    load_folder(
        engine, write_folder(tmp_path, CATALOGUE | sales(line(0), line(1))), InputSettings()
    )
    assert "2 rows removed" in cli("ingest", "--undo").stdout
    assert stored(engine) == []


def test_a_released_database_migrates_whole_and_takes_new_loads(engine, tmp_path):
    with engine.begin() as connection:
        command.downgrade(alembic_config(connection), "0003")
        connection.exec_driver_sql(
            """
            INSERT INTO stores VALUES ('A', 'High Street', 'North', '{"tier": "1"}');
            INSERT INTO products (product_id, list_price) VALUES ('P', 10);
            INSERT INTO sales VALUES ('P', 'A', '2025-03-03', 1, 3, 10, 28, 4, '{"promotion": 1}'),
                                     ('P', 'A', '2025-03-04', 1, 2, NULL, NULL, NULL, NULL);
            INSERT INTO inventory VALUES ('P', 'A', '2025-03-03', 7, 10);
            INSERT INTO loads (kind, file, digest, rows_read, rows_rejected)
                VALUES ('sales', 'sales.csv', 'x', 2, 0)
            """
        )
    released = ("stores", "products", "sales", "inventory", "loads", "weekly_sales")
    before = {table: select(engine, f"SELECT * FROM {table}") for table in released}
    folder = write_folder(tmp_path, sales(line(0), line(1)))
    assert "in place of 2 stored" in str(check_folder(folder, InputSettings()))

    upgrade(engine)
    for table, rows in before.items():
        assert [row[: len(rows[0])] for row in select(engine, f"SELECT * FROM {table}")] == rows
    with pytest.raises(SellthroughError, match="no load to take back"):
        undo(engine)
    migrated = contents(engine)
    assert load_folder(engine, folder, InputSettings()).changes["sales"].changed == 2
    undo(engine)
    assert contents(engine) == migrated

from datetime import date

import pytest

from core.demand import DemandSettings, day_number
from core.planning.style_position import by_style, style_position
from db.backup import back_up, restore
from db.history import read_catalogue, read_history
from db.load_undo import undo_last_load
from flows.ingest.limits import InputError
from tests.flows.ingest.exports import counts, sales, select, stock

HEADER = "date,store_id,product_id,units,from_store_id"
COUNTED = counts("2025-10-20,A,P,10", "2025-10-20,B,P,10")


def deliveries(*lines, header=HEADER, name="deliveries.csv"):
    return sales(*lines, header=header, name=name)


def listed(database):
    columns = "to_char(date, 'MM-DD'), store_id, product_id, units, from_store_id"
    return select(database, f"SELECT {columns} FROM deliveries ORDER BY 1, 2, 3, 5")


def test_deliveries_reach_the_position(load, database):
    load(COUNTED | deliveries("2025-10-22,A,P,5,", "2025-10-30,B,P,3,A", "2025-11-10,C,P,4,"))
    as_of, settings = date(2025, 10, 27), DemandSettings()
    with database.connect() as connection:
        catalogue = read_catalogue(connection, as_of)
        history = read_history(connection, catalogue, [0], as_of, settings, transfer_days=7)
    position = style_position(
        day_number(as_of), catalogue, next(by_style(catalogue, history)), settings
    )
    assert position.stock.tolist() == [12, 10, 0]
    due = position.due
    rows = zip(due.store, due.day - day_number(as_of), due.units, due.sender, strict=True)
    assert sorted(rows) == [(1, 3, 3, 0), (2, 14, 4, -1)]


def test_usual_headers_suppliers_and_cancelled_lines(load, database):
    summary = load(
        deliveries(
            "2025-10-01,30/10/2025,ACME,A,P,5,Open",
            "2025-10-01,30/10/2025,ACME,A,P,2,Open",
            "2025-10-01,30/10/2025,B,A,P,1,Open",
            "2025-10-01,31/10/2025,B,A,Q,9,Cancelled",
            header="Date,ETA,From,To,SKU,Qty,Status",
        )
    )
    assert listed(database) == [("10-30", "A", "P", 7, ""), ("10-30", "A", "P", 1, "B")]
    assert "taken as a supplier's: 2." in str(summary)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2025-10-30,A,P,-1,,", 'units is "-1". Expected zero or more'),
        ("2025-10-30,A,P,,,", "units is blank"),
        ("2025-10-30,A,P,1,Z,", 'from_store_id is "Z". It is not among the stores'),
        ("2025-10-30,A,P,1,A,", "It is the store that receives"),
        ("2025-10-30,A,X,1,,", "It is not among the products"),
        ("2025-10-30,A,P,1,B,2025-10-31", "after the delivery's date"),
    ],
)
def test_a_bad_row_is_named(load, line, cause):
    with pytest.raises(InputError, match=f"deliveries.csv, row 2: .*{cause}"):
        load(deliveries(line, header=f"{HEADER},sent_on"))


def test_loading_again_never_counts_a_delivery_twice(load, database):
    first = deliveries(
        "2025-10-13,A,P,2,", "2025-10-27,A,P,5,", "2025-10-28,A,Q,6,", "2025-10-28,A,Q,1,B"
    )
    load(COUNTED | first)
    before = listed(database)
    assert not load(first).changed

    load(deliveries("2025-11-03,A,P,4,"))  # put off, and cut
    assert listed(database) == [before[0], *before[2:], ("11-03", "A", "P", 4, "")]
    load(deliveries("2025-10-27,A,P,5,", "2025-10-29,B,P,1,"))  # the order of Q has gone
    assert listed(database) == [*before[:2], before[3], ("10-29", "B", "P", 1, "")]
    load(deliveries("2025-10-13,A,P,0,"))
    assert before[0] not in listed(database)

    for _ in range(3):
        with database.begin() as connection:
            undo_last_load(connection)
    assert listed(database) == before


def test_a_few_rows_do_not_remove_many(load, database):
    load(deliveries(*(f"2025-09-{day:02},A,P,1," for day in range(1, 21))))
    few = deliveries("2025-09-01,A,Q,1,", "2025-09-20,A,Q,1,")
    with pytest.raises(InputError, match="2 deliveries would remove 20"):
        load(few)
    load(few, replace="listed-products")
    assert len(listed(database)) == 22


def test_two_files_must_agree(load, database):
    files = deliveries("2025-10-30,A,P,5,") | deliveries(
        "2025-10-30,A,P,6,", name="deliveries2.csv"
    )
    with pytest.raises(InputError, match=r"deliveries.csv and deliveries2.csv disagree"):
        load(files)
    load(files, overlapping_files="sum")
    assert listed(database) == [("10-30", "A", "P", 11, "")]


def test_a_file_with_no_rows_changes_nothing(load):
    assert not load(deliveries()).changed


def test_stock_due_in_a_stock_file(load, database):
    header = "date,store,sku,on_hand,In Transit,ETA"
    summary = load(counts("2025-10-20,A,P,10,3,2025-10-30", "2025-10-20,A,Q,4,2,", header=header))
    assert listed(database) == [("10-30", "A", "P", 3, "")]
    assert "no date, which the plan will not count: 2." in str(summary)
    load(deliveries("2025-11-10,A,Q,8,"))
    load(counts("2025-10-27,A,P,13,0,", "2025-10-27,A,Q,4,0,", header=header))  # it came early
    assert listed(database) == [("11-10", "A", "Q", 8, "")]


def test_rows_marked_in_transit(load, database):
    lines = ["On Hand,10,", "In Transit,3,2025-10-30", "In Transit,2,2025-10-01", "Damaged,1,"]
    header = "date,store,sku,Stock State,on_hand,Due Date"
    load(counts(*(f"2025-10-20,A,P,{line}" for line in lines), header=header))
    assert stock(database) == [("A", "P", 10)]
    assert listed(database) == [("10-20", "A", "P", 2, ""), ("10-30", "A", "P", 3, "")]


def test_a_backup_keeps_deliveries(load, database, tmp_path):
    load(deliveries("2025-10-30,A,P,5,", "2025-10-30,A,P,1,B"))
    back_up(database, tmp_path / "backup.zip")
    restore(database, tmp_path / "backup.zip", replace=True)
    assert listed(database) == [("10-30", "A", "P", 5, ""), ("10-30", "A", "P", 1, "B")]

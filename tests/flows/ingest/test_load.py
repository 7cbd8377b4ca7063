import gzip

import pandas as pd
import pytest

from core.errors import SellthroughError
from db.load_record import add
from flows.config.input import InputSettings
from flows.ingest.limits import InputError
from flows.ingest.load import load_folder
from tests.flows.ingest.exports import CATALOGUE, sales, select, stored, write_folder

GOOD = [f"2025-03-{day:02},A,P,2,10" for day in range(1, 29)]
TABLES = ("stores", "products", "sales", "inventory", "loads", "rejected_rows")


def everything(engine):
    """With each row's transaction, which shows a row that was rewritten as it was."""
    return {
        table: sorted(select(engine, f"SELECT xmin::text, t::text FROM {table} t"))
        for table in TABLES
    }


def test_a_repeated_load_touches_no_row(load_files, database):
    files = CATALOGUE | sales(*GOOD, "2025-03-01,B,P,x,10")
    files["inventory.csv"] = "date,store_id,product_id,on_hand\n2025-03-29,A,P,4\n"
    assert load_files(files).changed
    before = everything(database)
    assert not load_files(files).changed
    assert everything(database) == before
    assert all(before.values())


def test_loading_the_original_again_undoes_a_correction(load, database):
    original = sales(*GOOD, "2025-03-01,B,P,x,10")
    load(original)
    load(sales("2025-03-01,A,P,3,10", "2025-03-02,A,P,2,10"))
    load(original)
    assert stored(database, "units") == [(2,)] * 28
    assert select(database, "SELECT count(*) FROM rejected_rows") == [(1,)]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ('2025-03-01,B,P,"1,5x",10', 'units is "1,5x". Expected a number.'),
        ("2025-03-01,B,P,,10", "units is blank. It is needed."),
        ("2025-03-01,B,P,inf,10", 'units is "inf". Expected a number.'),
        (
            "2025-03-01,B,P,4006381333931,1",
            'units is "4006381333931". Expected at most 10,000,000.',
        ),
        ("2025-02-30,B,P,1,10", 'date is "2025-02-30". Expected a date.'),
        ("0025-03-01,B,P,1,10", 'date is "0025-03-01". Expected a date from 1971 to 2099.'),
        ("2025-03-01,Z,P,1,10", 'store_id is "Z". It is not among the stores.'),
        ("2025-03-01,B,Z,1,10", 'product_id is "Z". It is not among the products.'),
        ("2025-03-01,B,,1,10", "product_id is blank. It is needed."),
        ("2025-03-01,B,P,1,-10", 'price is "-10". Only a return is negative.'),
        ("2025-03-01,B,P,1,1e30", 'price is "1e30". That is too large an amount.'),
        ("2025-03-01,B,P,1,10,50", "The row has 6 cells, and the header has 5."),
        ("2025-03-01,B,P,1", "The row has 4 cells, and the header has 5."),
    ],
)
def test_an_unusable_row_is_kept_with_its_file_row_and_reason(load, database, line, reason):
    summary = load({"sales.csv": "Report\n\n" + sales(GOOD[0], "", line, *GOOD[1:])["sales.csv"]})
    rejected = select(database, "SELECT file, row_number, reason, content FROM rejected_rows")
    assert [row[:3] for row in rejected] == [("sales.csv", 6, reason)]
    assert rejected[0][3]["date"] == line[:10]
    assert len(stored(database)) == 28
    assert "29 daily rows read, 1 rejected" in str(summary)


def test_too_many_unusable_rows_refuse_every_file_of_the_load(load_files, database):
    files = CATALOGUE | sales(*GOOD[:4], "2025-03-01,Z,P,1,10")
    with pytest.raises(InputError, match=r'(?s)1 of the 5 rows.*row 6: store_id is "Z"'):
        load_files(files)
    assert not any(everything(database).values())
    assert load_files(files, max_rejected_share=0.2).rows_rejected == 1


def test_a_fault_at_the_last_step_leaves_nothing(load_files, database, monkeypatch):
    def fail_on_sales(connection, entry, rejections):
        add(connection, entry, rejections)
        if entry.kind == "sales":
            raise KeyboardInterrupt

    monkeypatch.setattr("db.load_record.add", fail_on_sales)
    with pytest.raises(KeyboardInterrupt):
        load_files(CATALOGUE | sales(*GOOD))
    assert not any(everything(database).values())


def test_sales_without_a_catalogue_ask_for_one(load_files):
    with pytest.raises(InputError, match=r"Add stores\.csv and products\.csv"):
        load_files(sales(*GOOD))


def test_files_with_a_header_alone_load_nothing(load, database):
    headers = {
        "stores.csv": "store_id",
        "products.csv": "product_id,list_price,season_start,season_end\n",
        "inventory.csv": "date,store_id,product_id,on_hand\n",
    }
    assert not load(headers | sales()).changed


def test_a_catalogue_file_keeps_the_columns_that_it_lacks(load_files, database):
    load_files(
        {
            "stores.csv": "store_id,name,Store Format,tier\nA,Old,mall,1\n",
            "products.csv": "product_id,name,list_price,unit_cost\nP,Coat,20,8\n",
        }
    )
    update = {"stores.csv": "store_id,tier\nA,\nB,2\n", "products.csv": "sku,price,cost\nP,25,\n"}
    summary = load_files(update)
    assert select(database, "SELECT store_id, name, attributes FROM stores ORDER BY 1") == [
        ("A", "Old", {"store_format": "mall"}),
        ("B", None, {"tier": "2"}),
    ]
    assert select(database, "SELECT name, list_price, unit_cost FROM products") == [
        ("Coat", 25, None)
    ]
    assert "stores     1 added, 1 changed" in str(summary)
    assert not load_files(update).changed


def test_a_second_row_for_a_product_is_rejected(load_files, database):
    load_files({"products.csv": "product_id,list_price\nP,20\nP,20\nP,25\n"}, max_rejected_share=1)
    assert select(database, "SELECT list_price FROM products") == [(20,)]
    assert select(database, "SELECT reason FROM rejected_rows ORDER BY row_number") == [
        ("A copy of an earlier row.",),
        ("An earlier row has this product_id and differs.",),
    ]


def test_a_season_cannot_end_before_it_starts(load_files):
    header = "product_id,list_price,season_start"
    with pytest.raises(InputError, match="before the season's start"):
        load_files({"products.csv": f"{header},season_end\nP,20,2025-03-02,2025-03-01\n"})
    load_files({"products.csv": f"{header}\nP,20,2025-03-02\n"})
    with pytest.raises(SellthroughError, match="would start on 2025-03-02"):
        load_files({"products.csv": "product_id,list_price,season_end\nP,20,2025-03-01\n"})


def test_text_that_looks_like_code_stays_text(load_files, database):
    names = ["'); DROP TABLE sales; --", r"\.", r"\N", "a:b %s {c}", "=1+1", "NULL"]
    rows = [f"2025-03-03,{name},P,1,10,1" for name in names]
    files = CATALOGUE | {"stores.csv": "\n".join(["store_id", *names])}
    files |= sales(*rows, header='date,store_id,product_id,units,price,"x"":1}"')
    load_files(files)
    assert not load_files(files).changed
    assert sorted(stored(database, "store_id, covariates")) == [
        (n, {"x_1": 1}) for n in sorted(names)
    ]


def test_an_inbox_loads_only_what_is_new(load, database, tmp_path):
    inbox = tmp_path / "inbox"

    def arrive(files):
        summary = load_folder(database, write_folder(inbox, files), InputSettings(), only_new=True)
        return [file.file for file in summary.files]

    assert arrive({}) == []
    assert arrive(sales(*GOOD[:2])) == ["sales.csv"]
    assert arrive(sales("2025-03-02,A,P,5,10", name="sales_fix.csv")) == ["sales_fix.csv"]
    assert arrive(sales(*GOOD[:2], name="sales_copy.csv")) == []
    assert stored(database, "units") == [(2,), (5,)]
    for price in (21, 22, 21):
        assert arrive({"products.csv": f"product_id,list_price\nP,{price}\n"}) == ["products.csv"]
    assert arrive({}) == []


def test_the_command_checks_without_writing_and_then_loads(cli, engine, prefect_server, tmp_path):
    export = (
        "Datum;Shop;SKU;Qty;Net Sales;Till\n02/03/2025;A;P;2;19,90 €;x\n03/03/2025;A;P;1;9 €;y\n"
    )
    folder = write_folder(tmp_path / "in", CATALOGUE | {"sales.csv": export, "notes.txt": ""})
    config = tmp_path / "config.toml"
    config.write_text('[input]\ndate_order = "day-first"\n[input.columns.sales]\ndate = "Datum"\n')

    said = cli("ingest", folder, "--check", "--config", config).stdout
    assert "Datum      date, as day-first dates, 2025-03-02 to 2025-03-03; a row is a day" in said
    assert "Net Sales  revenue, as numbers, decimal comma, €" in said
    assert "Till       ignored" in said
    assert "notes.txt" in said
    assert "2 rows from 2025-03-02 to 2025-03-03 (3 units, revenue 28.90)" in said
    assert not any(everything(engine).values())

    assert "sales      2 added" in cli("ingest", folder, "--config", config).stdout
    assert stored(engine, "price::float") == [(9.95,), (9.0,)]


def test_a_check_starts_no_server_in_a_new_home(cli, tmp_path):
    folder = write_folder(tmp_path / "in", CATALOGUE)
    cli("ingest", folder, "--check", env={"SELLTHROUGH_HOME": tmp_path / "home"})
    assert not list((tmp_path / "home").iterdir())


def test_the_public_daily_export_loads_given_its_date_order(shared, load_files, database):
    content = (shared / "data/as_exported/daily_with_stock.csv.gz").read_bytes()
    lines = [line.split(",") for line in gzip.decompress(content).decode().splitlines()]
    export = pd.DataFrame(lines[1:], columns=lines[0])
    files = {
        "sales.csv.gz": content,
        "stores.csv": export[["store_id"]].drop_duplicates().to_csv(index=False),
        "products.csv": export[["product_id"]]
        .drop_duplicates()
        .assign(list_price=9)
        .to_csv(index=False),
    }
    with pytest.raises(InputError, match="date_order"):
        load_files(files)
    summary = load_files(files, date_order="day-first")
    units = (export["sales"].astype(float) + 0.5).astype(int).sum()
    assert select(
        database, "SELECT count(*), sum(units), max(date)::text, max(days) FROM sales"
    ) == [(49_999, units, "2017-01-05", 1)]
    assert "Fractional quantities rounded: 180." in str(summary)


def test_the_public_workbook_is_told_what_it_lacks(shared, load):
    with pytest.raises(InputError, match=r"(?s)no column for: store_id, units.*holds week or day"):
        load({"sales.xlsx": (shared / "data/as_exported/markdown_game.xlsx").read_bytes()})

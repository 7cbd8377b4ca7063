import datetime as dt
import gzip
import io
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from flows.config.input import InputSettings
from flows.ingest.columns.dates import as_date
from flows.ingest.columns.reading import read_rows
from flows.ingest.layouts import LAYOUTS
from flows.ingest.limits import InputError
from flows.ingest.priced import read_priced_rows
from tests.flows.ingest.exports import HEADER, saved, workbook, write_folder

ROW = "2025-03-03,A,P,1,10"


@pytest.fixture
def read(tmp_path):
    def run(content, name="sales.csv", **settings):
        path = write_folder(tmp_path, {name: content}) / name
        return read_rows(path, LAYOUTS[path.stem], InputSettings(**settings))

    return run


def column(name, texts, delimiter=","):
    """A sales file with those cells in one column."""
    titles, position = HEADER.split(","), HEADER.split(",").index(name)
    rows = [[*ROW.split(",")[:position], f'"{t}"', *ROW.split(",")[position + 1 :]] for t in texts]
    return "\n".join(delimiter.join(row) for row in [titles, *rows])


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1,234.50", "1,234", "1.234"], [1234.5, 1234, 1.234]),
        (["1.234,50", "1,234", "1.234"], [1234.5, 1.234, 1234]),
        (["1.234", "2.500", "3"], [1.234, 2.5, 3]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1 234,5", "1\xa0234", "1'234", "12,-"], [1234.5, 1234, 1234, 12]),
        (["$1,234.00", "($5)", "$(5)", "-$5", "5-", "−5", "USD 5"], [1234, -5, -5, -5, -5, -5, 5]),
        (["1,23,456.5", ".5", "+5", "1.5E+03", "\uff11\uff12"], [123456.5, 0.5, 5, 1500, 12]),
    ],
)
def test_numbers_are_read_by_what_their_column_shows(read, texts, values):
    assert read(column("price", texts)).kept()["price"].tolist() == values


@pytest.mark.parametrize(
    "text", ["1,2,3", "12 34", "1.2.3", "5k", "10%", "1$2", "--5", "0x1F", "1_0"]
)
def test_what_is_nearly_a_number_is_rejected(read, text):
    assert read(column("price", ["2.5", text])).rejected.tolist() == [1]


@pytest.mark.parametrize(
    ("name", "texts", "delimiter"),
    [
        ("price", ["1,234"], ","),
        ("price", ["1.234"], ";"),
        ("price", ["$1.234"], ","),
        ("price", ["980", "1.234"], ","),
        ("units", ["5", "1.234"], ","),
    ],
)
def test_a_number_with_two_readings_asks_for_the_decimal_mark(read, name, texts, delimiter):
    content = column(name, texts, delimiter)
    with pytest.raises(InputError, match=r'row \d.*decimal = "\." or ","'):
        read(content)
    values = {read(content, decimal=mark).kept()[name].iloc[-1] for mark in ".,"}
    assert values == {1.234, 1234}


def test_a_neighbouring_column_settles_the_decimal_mark(read):
    rows = read(f"{HEADER.replace(',', ';')}\n2025-03-03;A;P;1.234;9,99")
    assert rows.kept()["units"].tolist() == [1234]


@pytest.mark.parametrize(
    "text",
    [
        *("2025-03-04", "2025/3/4", "20250304", "45720", "45720.75", "4 March 2025", "04-Mar-25"),
        *("Mar 4, 2025", "Tuesday, March 4th, 2025", "2025-03-04T23:30:00-08:00", "04MAR2025"),
        *("2025-03-04 00:00:00.000", "2025-03-04 10:00:00 EST", "04MAR2025:10:00:00"),
        *("04-MAR-25 10.00.00.000000 AM", "2025-03-04 10:00 America/New_York", "4. März 2025"),
        *("4 mars 2025", "2025-03-04 - 2025-03-10", "04/03/2025 to 10/03/2025"),
    ],
)
def test_a_date_with_one_reading_needs_no_setting(read, text):
    assert as_date(read(column("date", [text])).kept()["date"].item()) == dt.date(2025, 3, 4)


@pytest.mark.parametrize(
    ("last", "first"), [("13/04/2025", "2025-04-03"), ("04/13/2025", "2025-03-04")]
)
def test_the_last_row_can_settle_the_order_of_the_first(read, last, first):
    rows = read(column("date", ["03/04/2025"] * 500 + [last]))
    assert str(as_date(rows.kept()["date"][0])) == first


@pytest.mark.parametrize(
    "texts",
    [
        ["02/01/17", "03/01/17"],
        ["02.01.2017"],
        ["13/01/2025", "01/13/2025"],
        ["24-01-15", "24-01-22"],
    ],
)
def test_dates_that_fit_two_orders_are_never_guessed(read, texts):
    with pytest.raises(InputError, match=r"row 2: the date .*date_order"):
        read(column("date", texts))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Łódź", "cp1250"), ("Žďár", "cp1250"), ("Москва", "cp1251"), ("Αθήνα", "cp1253")),
        *(("東京", "cp932"), ("蝉挤口沧", "gbk"), ("Malmö", "cp850")),
    ],
)
def test_another_code_page_is_asked_for_by_name(read, name, encoding):
    content = f"store_id\nA\n{name}\n".encode(encoding)
    if encoding != "cp850":  # its ö is a quotation mark in cp1252, which only the remark can show
        with pytest.raises(InputError, match=r"line 3.*encoding = "):
            read(content, "stores.csv")
    assert read(content, "stores.csv", encoding=encoding).kept()["store_id"][1] == name


def test_utf8_with_a_stray_byte_is_not_read_as_a_code_page(read):
    with pytest.raises(InputError, match="not UTF-8 throughout"):
        read("store_id\nMalmö\n".encode() + b"Caf\xe9\n", "stores.csv")


@pytest.mark.parametrize(
    ("header", "fields"),
    [
        ("Day,Location,SKU,Product,Qty,Net Sales (€)", "date store_id product_id - units revenue"),
        (
            "DATE,Store #,Item No.,Sales,Revenue,Stock",
            "date store_id product_id units revenue on_hand",
        ),
        (
            "Week,Week Ending,Shop,SKU,Qty,Price\n10,2025-03-09,A,P,1,9",
            "- date store_id product_id units price",
        ),
        ("date,StoreID,sku,Units Sold,Sales,Stock $", "date store_id product_id units revenue -"),
    ],
)
def test_columns_are_found_under_their_usual_names(read, header, fields):
    expected = {name: i for i, name in enumerate(fields.split()) if name != "-"}
    assert read(header).sheet.header.positions == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (ROW, "no column for: date, store_id, product_id, units, price or revenue"),
        ("date,store,sku,sales,price", '"Sales" could be units or money'),
        ("date,store,sku,units,price (cents)", "no column for: price or revenue"),
        ("date,store,sku,qty,quantity,price", '"qty" and "quantity" could each be units'),
        ("Datum;Filiale;Umsatz\n13.03.2025;A;1,5", "row 1, has: 'Datum', 'Filiale'"),
        ("store,sku,price,2025-03-03,2025-03-10,2025-03-17", "a column for each period"),
        (column("date", ["202510", "202511"]), "holds week or day numbers"),
        (column("date", ["2025-11-03", "2025-12-03", "13/03/2025"]), "row 3.*month swapped"),
        (f"{HEADER},Currency\n{ROW},EUR\n{ROW},SEK", 'mixes the currencies "EUR" and "SEK"'),
        (f"{HEADER},promotion,Promotion", "two columns called"),
        (f"{HEADER}\n2025-03-03,A,P,$5,10", "holds money"),
        (column("price", ["$5", "5 €"]), r"mixes the currencies \$ and €"),
        (f'{HEADER}\n{ROW}\n2025-03-03,"A,P,1,10\n{ROW}\n{ROW}\n', "row 3: a quotation mark"),
        (f'{HEADER}\n2025-03-03,"A,P,1,10\n{ROW}\n2025-03-03,B",P,1,10\n', "row 2: a quotation"),
        (f"{HEADER}\n{ROW}\n\0\0{ROW}", "line 3 holds a NUL"),
        (gzip.compress(f"{HEADER}\n{ROW}".encode())[:-6], "damaged or cut short"),
        (workbook(a=[HEADER.split(",")])[:900], "damaged or cut short"),
        (b"PAR1 and no more", "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0", "old .xls workbook"),
        (workbook(a=[HEADER.split(",")], b=[HEADER.split(",")]), 'sheet = "a"'),
        (workbook(a=[HEADER.split(","), [*ROW.split(",")[:4], "=2*5"]]), "cell E2 is a formula"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\0" not in value else "bytes",
)
def test_a_file_that_cannot_be_trusted_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        "store_id\nNew York\nSan Luis Obispo\n",
        "store_id,name,region\nA,One,East\nNew York,,\n",
        "store_id,name\nA,One\nTotal,Petrol station\n",
        'store_id,name,region\nA,"1 High St\nLeeds, LS1",East\nB,12" Records,West\n',
    ],
)
def test_odd_stores_are_not_taken_for_notes_totals_or_damage(read, content):
    assert len(read(content, "stores.csv").kept()) == 2


def test_dates_in_two_forms_that_agree_are_not_taken_for_swapped(read):
    rows = read(column("date", ["2025-03-11", "2025-03-12", "13/03/2025"]))
    assert [as_date(day).day for day in rows.kept()["date"]] == [11, 12, 13]


def test_labels_given_once_are_filled_down_when_asked_but_subtotals_are_not(read):
    content = f"{HEADER}\n{ROW}\n,,Q,2,10\n,,,3,\n,B,P,4,10\n2025-03-10,A,P,5,10\n"
    assert "fill_down = true" in read(content).reason(1)
    kept = read(content, fill_down=True).kept().dropna(subset="product_id")
    labels = [(as_date(r.date).day, r.store_id, r.product_id, r.units) for r in kept.itertuples()]
    assert labels == [(3, "A", "P", 1), (3, "A", "Q", 2), (3, "B", "P", 4), (10, "A", "P", 5)]


def test_a_reports_furniture_is_no_fault(read):
    lines = [
        HEADER,
        ",,,pcs,$",
        ROW,
        "-----",
        HEADER,
        ROW,
        ",A Total,,2,",
        "Total,,,2,20",
        "Run at 9:00",
    ]
    rows = read("\n".join(lines))
    assert rows.sheet.row_numbers[rows.usable].tolist() == [3, 6]
    assert not len(rows.faulty)


def test_a_delimiter_may_end_every_row_but_a_cell_may_not_follow_it(read):
    assert read(f"{HEADER}\n{ROW},\n{ROW},50\n").usable.tolist() == [True, False]


def test_a_workbook_keeps_the_zeros_that_its_formats_show(read):
    book = openpyxl.Workbook()
    book.active.append(["store_id"])
    for value, form in ((17, "0000"), (90.75, "0.000"), (4006381333931, "General"), (2.55, "0")):
        book.active.append([value])
        book.active.cell(book.active.max_row, 1).number_format = form
    ids = read(saved(book), "stores.xlsx").kept()["store_id"].tolist()
    assert ids == ["0017", "90.750", "4006381333931", "2.55"]


def test_a_number_cell_keeps_its_point_among_texts_with_commas(read):
    rows = [HEADER.split(","), *([*ROW.split(",")[:4], price] for price in ("2,5", 1.234, "1.234"))]
    content = workbook(Notes=[["Exported on Monday"]], Data=rows)
    assert read(content, "sales.xlsx").kept()["price"].tolist() == [2.5, 1.234, 1234]


def test_parquet_types_keep_their_meaning(read):
    table = {
        "date": pa.array([dt.datetime(2025, 3, 2, 23, 30)], pa.timestamp("ns", "Europe/Oslo")),
        "store_id": pa.array([4006381333931.0]),
        "product_id": pa.array(["007"]).dictionary_encode(),
        "units": [Decimal("2.000")],
        "price": pa.array([19.99], pa.float32()),
        "revenue": [None],
        "promotion": [True],
        "tags": [["new"]],
    }
    pyarrow.parquet.write_table(pa.table(table), content := io.BytesIO())
    date, *others = (
        read(content.getvalue(), "sales.parquet")
        .kept()
        .dropna(axis=1)[["date", "store_id", "product_id", "units", "price", "+promotion"]]
        .iloc[0]
    )
    assert (str(as_date(date)), *others) == ("2025-03-03", "4006381333931", "007", 2, 19.99, 1)


def test_priced_rows_come_in_order_and_a_bad_one_is_an_error(tmp_path):
    path = tmp_path / "plan.csv"
    path.write_text(
        "date,store,sku,price\n2025-03-10,B,P,9\n\n2025-03-03,A,P,8\n2025-03-03,A,P,8\n"
    )
    assert read_priced_rows(path, InputSettings())[1]["price"].tolist() == [9, 8, 8]
    path.write_text("date,store,sku,price\n2025-03-10,B,P,0\n")
    with pytest.raises(InputError, match=r'plan.csv, row 2: price is "0"'):
        read_priced_rows(path, InputSettings())

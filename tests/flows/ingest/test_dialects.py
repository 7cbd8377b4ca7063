"""Random tables, written in random dialects, must come back as they were."""

import csv
import datetime as dt
import gzip
import io
import random
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet
import pytest

from flows.ingest.limits import InputError
from tests.flows.ingest.exports import select, workbook

IDS = ["0017", "17", "90.750", "NA", "null", "1E5", "Malmö", "a,b;c", 'say "x"', "TRUE", "Total"]
TITLES = {
    "date": ["date", "DATE", " Business Date "],
    "store_id": ["store_id", "Location", "Store No."],
    "product_id": ["product_id", "SKU", "ItemCode"],
    "units": ["units", "Qty", "Units  Sold"],
    "revenue": ["revenue", "Net Sales", "NET_SALES"],
    "on_hand": ["on_hand", "On Hand", "SOH"],
    "list_price": ["list_price", "List Price", "RRP"],
    "season_end": ["season_end", "Season End"],
    "name": ["name", "Name"],
}
DATE_FORMS = {
    "%Y-%m-%d": None,
    "%Y-%m-%dT%H:%M:%SZ": None,
    "%d %b %Y": None,
    "serial": None,
    "%d/%m/%Y": "day-first",
    "%d.%m.%y": "day-first",
    "%m/%d/%Y %I:%M %p": "month-first",
}


def random_tables(rng):
    stores, products = rng.sample(IDS, rng.randint(1, 3)), rng.sample(IDS, rng.randint(1, 3))
    start, step = dt.date(2024, 1, 1) + dt.timedelta(rng.randrange(700)), rng.choice([1, 7])
    dates = [start + dt.timedelta(step * n) for n in range(rng.randint(2, 6))]
    pairs = [{"store_id": s, "product_id": p} for s in stores for p in products]

    def count():
        return rng.randint(1, rng.choice([9, 3000]))

    def money():
        return Decimal(rng.randint(1, rng.choice([999, 99_999_999]))) / 100

    return step, {
        "stores": [{"store_id": s, "name": f"Café {s}"} for s in stores],
        "products": [
            {"product_id": p, "list_price": money(), "season_end": dates[-1]} for p in products
        ],
        "sales": [
            {"date": date, **pair, "units": (units := count()), "revenue": units * money()}
            for date in dates
            for pair in pairs
        ],
        "inventory": [{"date": dates[-1], **pair, "on_hand": count()} for pair in pairs],
    }


class Dialect:
    def __init__(self, rng):
        self.rng = rng
        self.decimal = rng.choice(".,")
        self.thousands = rng.choice(["", " ", "\xa0", "'", "," if self.decimal == "." else "."])
        self.currency = rng.choice(["{}", "${}", "{} €", "GBP {}"])
        self.date_form = rng.choice(list(DATE_FORMS))

    def text(self, value):
        if isinstance(value, dt.date):
            serial = str((value - dt.date(1899, 12, 30)).days)
            return serial if self.date_form == "serial" else value.strftime(self.date_form)
        if isinstance(value, str):
            return value
        marks = str.maketrans({",": self.thousands, ".": self.decimal})
        if isinstance(value, int):
            return f"{value:,}".translate(marks)
        return self.currency.format(f"{value:,.2f}".translate(marks))

    def write(self, kind, records):
        rng = self.rng
        names = rng.sample(list(records[0]), len(records[0]))
        titles = [rng.choice(TITLES[name]) for name in names]
        rows = [[record[name] for name in names] for record in rng.sample(records, len(records))]
        form = rng.choice(["csv", "csv", "csv.gz", "tsv", "xlsx", "parquet"])
        if form not in ("xlsx", "parquet") or rng.random() < 0.5:
            rows = [[self.text(value) for value in row] for row in rows]
        if form == "parquet":
            table = pa.table(list(zip(*rows, strict=True)), names=titles)
            pyarrow.parquet.write_table(table, content := io.BytesIO())
            return {f"{kind}.parquet": content.getvalue()}

        rows.insert(rng.randint(0, len(rows)), rng.choice([[], [""] * len(names)]))
        if "date" in names and rng.random() < 0.5:
            rows.append(
                ["Total" if n == "date" else "" if n.endswith("id") else "99" for n in names]
            )
        rows = [
            *rng.choice([[], [["Weekly report, North"], []], [["Store", "All"]]]),
            titles,
            *rows,
        ]
        if form == "xlsx":
            return {f"{kind}.xlsx": workbook(Sheet1=rows)}
        csv.writer(
            text := io.StringIO(),
            delimiter="\t" if form == "tsv" else rng.choice(",;\t|"),
            lineterminator=rng.choice(["\n", "\r\n", "\r"]),
            quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        ).writerows(rows)
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
        content = text.getvalue().encode(encoding)
        return {f"{kind}_export.{form}": gzip.compress(content) if form == "csv.gz" else content}


@pytest.mark.parametrize("seed", range(50))
def test_a_table_comes_back_as_written_or_asks_for_the_setting_that_makes_it(
    seed, load_files, database
):
    rng = random.Random(seed)
    step, tables = random_tables(rng)
    dialect, files = Dialect(rng), {}
    for kind, records in tables.items():
        files |= dialect.write(kind, records)

    answers = {"date_order": DATE_FORMS[dialect.date_form], "decimal": dialect.decimal}
    settings, summary = {}, None
    while summary is None:
        try:
            summary = load_files(files, **settings)
        except InputError as error:
            asked = [key for key in answers if f"{key} = " in str(error) and key not in settings]
            if not asked:
                raise
            settings[asked[0]] = answers[asked[0]]

    assert summary.rows_rejected == 0
    for kind, records in tables.items():
        found = select(database, f"SELECT {', '.join(records[0])} FROM {kind}")
        assert sorted(found) == sorted(tuple(record.values()) for record in records)
    assert select(database, "SELECT DISTINCT days FROM sales") == [(step,)]

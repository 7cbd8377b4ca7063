"""Late, overlapping and corrected files, and what they leave of the stored sales."""

import pytest

from core.errors import SellthroughError
from db.load_undo import undo_last_load
from tests.exports.retailer import HEADER, STORES, count, day, lines, table, weeks

DAYS = range(28, 0, -1)


def test_a_rolling_export_replaces_its_overlap(shop):
    shop.load(sales=table(HEADER, *lines(range(28, 7, -1), 2)))
    shop.load(sales=table(HEADER, *lines(range(14, 0, -1), 3)))
    assert shop.net()[0] == 8 * (14 * 2 + 14 * 3)


def test_a_late_store_adds_its_week(shop):
    shop.load(sales=table(HEADER, *lines(weeks(4, 2), 5), *lines([7], 5, ["North"])))
    shop.load(sales=table(HEADER, *lines([7], 5, ["South"])))
    assert shop.net()[0] == 160


@pytest.mark.parametrize(
    ("rows", "units"),
    [
        (lines(DAYS, 3, products=["COAT"]), 336 + 56),
        (lines(DAYS, 2, products=["BAG", "HAT"]), 336 + 112),
    ],
    ids=["one product corrected", "a file of other products"],
)
def test_a_file_of_some_products_is_refused_until_it_is_said_to_be_one(shop, rows, units):
    shop.load(sales=table(HEADER, *lines(DAYS, 2, products=["COAT", "HAT", "BELT"])))
    with pytest.raises(SellthroughError, match="listed-products"):
        shop.load(sales=table(HEADER, *rows))
    shop.load({"replace": "listed-products"}, sales=table(HEADER, *rows))
    assert shop.net()[0] == units


def test_a_recount_of_some_products_is_refused_until_it_is_said_to_be_one(shop):
    shop.load(inventory=count(0, 10))
    recount = (f"{day(0)},{store},{name},12" for store in STORES for name in ("COAT", "HAT"))
    stock = table("Date,Branch,Item Code,SOH", *recount)
    with pytest.raises(SellthroughError, match="stock_counts"):
        shop.load(inventory=stock)
    shop.load({"stock_counts": "partial"}, inventory=stock)
    assert sum(units for *_, units in shop.counted()) == 88


def test_a_file_of_only_returns_removes_no_sales(shop):
    shop.load(sales=table(HEADER, *lines(DAYS, 2)))
    credits = (f"{day(ago)},North,COAT,1,40,Return" for ago in (3, 4, 5, 12))
    shop.load(sales=table(HEADER + ",Transaction Type", *credits))
    assert shop.net()[0] == 448 - 4


def test_late_returns_in_two_files_add_up(shop):
    shop.load(sales=table(HEADER, *lines(weeks(6, 3), 5)))
    late = f"{day(35)},North,COAT,-1,-40"
    shop.load(sales=table(HEADER, *lines([14], 5), late))
    shop.load(sales=table(HEADER, *lines([7], 5), late))
    assert shop.net()[0] == 240 - 2


def test_late_returns_add_up_alike_when_their_files_are_loaded_together(shop):
    late = f"{day(35)},North,COAT,-1,-40"
    files = {
        "sales_1": table(HEADER, *lines(weeks(6, 3), 5), late),
        "sales_2": table(HEADER, *lines([14], 5), late),
        "sales_3": table(HEADER, *lines([7], 5), late),
    }
    for _ in range(2):
        shop.load(**files)
        assert shop.net() == (240 - 3, 9000 - 120)


def test_a_late_return_that_a_rolling_export_repeats_counts_once(shop):
    shop.load(sales=table(HEADER, *lines(weeks(6, 4), 5)))
    for first in (3, 2):
        rolling = lines(weeks(first, first - 1), 5)
        shop.load(sales=table(HEADER, *rolling, f"{day(35)},North,COAT,-1,-40"))
    assert shop.net()[0] == 240 - 1


def test_a_late_return_adds_to_its_periods_own_but_only_once(shop):
    shop.load(sales=table(HEADER, *lines(range(28, 7, -1), 2), f"{day(20)},North,COAT,-1,-40"))
    week = table(HEADER, *lines(range(7, 0, -1), 2), f"{day(20)},North,COAT,-1,-30")
    for _ in range(2):
        shop.load(sales=week)
        assert shop.net() == (448 - 2, 28 * 600 - 70)


def test_a_return_for_the_day_before_the_file_leaves_that_day(shop):
    shop.load(sales=table(HEADER, *lines(range(28, 7, -1), 2)))
    back = [f"{day(8)},North,{name},-1,-20" for name in ("COAT", "HAT", "BELT")]
    shop.load(sales=table(HEADER, *back, *lines(range(7, 0, -1), 2)))
    assert shop.net()[0] == 448 - 3


def test_a_week_exported_in_part_and_then_whole_counts_once(shop):
    shop.load(sales=table(HEADER, *lines(weeks(4, 2), 5), *lines([7], 2)))
    shop.load(sales=table(HEADER, *lines([7], 5)))
    assert shop.net()[0] == 160


def test_a_few_corrected_rows_on_neighbouring_days_replace_themselves(shop):
    shop.load(sales=table(HEADER, *lines(DAYS, 2)))
    shop.load(sales=table(HEADER, f"{day(9)},South,HAT,3,60", f"{day(8)},South,BAG,3,180"))
    assert shop.net()[0] == 450


def test_one_corrected_row_replaces_itself(shop):
    shop.load(sales=table(HEADER, *lines(DAYS, 2)))
    shop.load(sales=table(HEADER, f"{day(9)},South,HAT,1,20"))
    assert shop.net()[0] == 447


def test_a_wrong_load_is_taken_back(shop):
    shop.load(sales=table(HEADER, *lines(weeks(4), 5)))
    shop.load(sales=table(HEADER, *lines(weeks(2), 50), f"{day(28)},North,COAT,-1,-40"))
    with shop.engine.begin() as connection:
        undo_last_load(connection)
    assert shop.net() == (160, 6000)


def test_a_second_currency_in_a_later_load_is_refused(shop):
    shop.load(sales=table(HEADER + ",Currency Code", f"{day(14)},North,COAT,2,80,GBP"))
    with pytest.raises(SellthroughError, match="EUR"):
        shop.load(sales=table(HEADER + ",Ccy", f"{day(7)},South,COAT,2,92,EUR"))


@pytest.mark.parametrize(
    "files",
    [
        {
            "sales_uk": table(HEADER, "2025-10-20,North,COAT,2,£80.00"),
            "sales_ie": table(HEADER, "2025-10-20,South,COAT,2,€92.00"),
        },
        {
            "sales": table(
                HEADER + ",Curr.",
                "2025-10-20,North,COAT,2,80,USD",
                "2025-10-20,South,COAT,2,99,CAD",
            )
        },
        {
            "products": table("SKU,RRP GBP", "COAT,40"),
            "sales": table("Date,Branch,SKU,Qty,Revenue EUR", "2025-10-20,North,COAT,2,92"),
        },
        {
            "stores": table("Store,Currency", "North,SEK", "South,NOK"),
            "sales": table(HEADER, *lines([7], 2)),
        },
        {"sales": table(HEADER, "2025-10-20,North,COAT,2,US$80", "2025-10-20,South,COAT,2,CA$99")},
    ],
    ids=["signs", "a column", "headers", "the stores' own", "two dollars"],
)
def test_mixed_currencies_are_refused(shop, files):
    with pytest.raises(SellthroughError, match=r"(?i)currenc"):
        shop.load(**files)


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("Fiscal Year,Fiscal Week", ["2023,52", "2023,53", "2024,1"]),
        ("FY,Wk", ["FY23,52", "FY23,53", "FY24,1"]),
        ("Retail Week", ["202352", "202353", "202401"]),
        ("Fiscal Week", ["FY23-W52", "FY23-W53", "FY24-W01"]),
        ("Year,Period,Week", ["2023,12,4", "2023,12,5", "2024,1,1"]),
        ("Merch Week", ["2023-52", "2023-53", "2024-01"]),
        ("Fiscal Week", ["Wk 52 2023", "Wk 53 2023", "Wk 1 2024"]),
    ],
)
def test_the_53rd_week_of_a_454_year(shop, header, labels):
    sales = table(f"{header},Store,SKU,Units,Revenue", *(f"{w},North,COAT,2,80" for w in labels))
    shop.load({"fiscal_calendar": {"pattern": "4-5-4"}}, sales=sales)
    dates = shop.rows("SELECT date::text FROM sales ORDER BY 1")
    assert dates == [("2024-01-21",), ("2024-01-28",), ("2024-02-04",)]


@pytest.mark.parametrize(
    "header", ["Retail Week", "Fin Week", "Trading Week", "FW", "FiscalYearWeek"]
)
def test_fiscal_weeks_without_a_calendar_are_refused(shop, header):
    rows = (f"2025-W{week},North,COAT,2,80" for week in (31, 32))
    with pytest.raises(SellthroughError, match="fiscal_calendar"):
        shop.load(sales=table(f"{header},Store,SKU,Units,Revenue", *rows))


def test_a_53rd_week_that_the_year_lacks_is_refused(shop):
    sales = table("Fiscal Week,Store,SKU,Units,Revenue", "2024-W53,North,COAT,2,80")
    with pytest.raises(SellthroughError, match="53"):
        shop.load({"fiscal_calendar": {"pattern": "4-5-4"}}, sales=sales)

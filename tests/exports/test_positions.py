"""From files to the tickets and stock that a run plans from."""

import pytest

from tests.exports.retailer import HEADER, STORES, catalogue, count, day, lines, table, weeks


def coats(shop, north, south, header=HEADER):
    """Eight weeks of 6 coats at 40, but for the last weeks' figures given."""
    rows = lines(weeks(8, 1 + len(north)), 6, products=["COAT"])
    rows = [row + ",0" * (header.count(",") - HEADER.count(",")) for row in rows]
    for store, figures in zip(STORES, (north, south), strict=True):
        dated = zip(weeks(len(figures)), figures, strict=True)
        rows += [f"{day(ago)},{store},COAT,{figure}" for ago, figure in dated]
    shop.load(sales=table(header, *rows), inventory=count(0, 30))
    return shop.planned_from("price")


@pytest.mark.parametrize(
    ("north", "south", "tickets"),
    [
        (["6,240", "5,188"], ["6,240", "6,240"], (40, 40)),
        (["9,252", "8,224", "2,32"], ["9,252", "8,224", "7,196"], (28, 28)),
        (["9,252", "8,224", "-1,-40"], ["9,252", "8,224", "7,196"], (28, 28)),
        (["6,240", "10,280"], ["6,240", "12,336"], (28, 28)),
        (["12,360", "6,240", "6,240"], ["12,360", "6,240", "6,240"], (40, 40)),
        (["9,270", "8,240", "9,270"], ["6,240", "6,240", "6,240"], (30, 40)),
        (["6,240", "1,20"], ["6,240", "6,240"], (40, 40)),
        (["8,256", "9,282"], ["8,250", "7,224"], (32, 32)),
    ],
    ids=[
        "a coupon in a week",
        "returns netted at the old price",
        "a week of one refund",
        "a markdown last week",
        "an offer that ended",
        "one store's markdown",
        "a staff sale",
        "a markdown with coupons",
    ],
)
def test_tickets_from_weekly_totals(shop, north, south, tickets):
    assert tuple(coats(shop, north, south).values()) == tickets


def test_a_stated_current_retail_is_the_ticket(shop):
    rows = (f"{day(0)},{store},COAT,30,28" for store in STORES)
    shop.load(
        sales=table(HEADER, *lines(weeks(), 6)),
        inventory=table("Date,Store,SKU,OH Units,Current Retail", *rows),
    )
    assert shop.planned_from("price") == {"North": 28, "South": 28}


def test_later_returns_come_back_into_stock(shop):
    shop.load(sales=table(HEADER, *lines(range(28, 7, -1), 1)), inventory=count(7, 30))
    shop.load(sales=table(HEADER, *lines(range(7, 0, -1), 1), f"{day(2)},North,COAT,-3,-120"))
    assert shop.planned_from("stock") == {"North": 26, "South": 23}


@pytest.mark.parametrize(("time", "left"), [("06:00", 26), ("11:30 PM", 28)])
def test_a_count_is_before_or_after_its_days_sales(shop, time, left):
    rows = (f"{day(2):%m/%d/%Y} {time},{store},COAT,30" for store in STORES)
    shop.load(
        sales=table(HEADER, *lines(range(28, 0, -1), 2)),
        inventory=table("Snapshot Time,Store,SKU,On Hand", *rows),
    )
    assert shop.planned_from("stock") == {"North": left, "South": left}


def test_a_report_without_zero_balances(shop):
    shop.load(sales=table(HEADER, *lines(weeks(), 2)), inventory=count(14, 30))
    shop.load(inventory=count(0, 26).replace(f"{day(0)},North,COAT,26\n", ""))
    assert shop.planned_from("stock") == {"North": 0, "South": 26}


@pytest.mark.parametrize("figure", [-4, 99999, 1000000])
def test_a_selling_store_with_no_true_stock_is_named(shop, figure):
    stock = count(0, 26).replace("North,COAT,26", f"North,COAT,{figure}")
    shop.load(sales=table(HEADER, *lines(weeks(), 6)), inventory=stock)
    assert shop.planned_from("stock") == {"South": 26}
    assert "North" in " ".join(shop.facts.warnings())


def test_a_web_shop_sells_the_warehouses_stock(new_shop):
    stores = table("Site,Fulfilled From", "North,", "Web,DC", "DC,")
    new_shop.load(
        **catalogue() | {"stores": stores},
        sales=table(HEADER, *lines(weeks(), 6, ["North", "Web"])),
        inventory=count(14, 50, ["North", "DC"]),
    )
    assert new_shop.planned_from("stock") == {"DC": 38, "North": 38, "Web": 0}


def test_a_week_missing_from_the_middle_of_a_stores_sales_is_named(shop):
    rows = [*lines(weeks(), 6, ["South"]), *lines([*weeks(8, 4), 14, 7], 6, ["North"])]
    shop.load(sales=table(HEADER, *rows), inventory=count(28, 50))
    shop.planned_from("stock")
    assert f"North ({day(21)} to {day(15)})" in " ".join(shop.facts.warnings())


def test_a_slow_stores_quiet_week_is_no_gap(shop):
    rows = [*lines(weeks(), 6, ["South"]), *lines([*weeks(8, 4), 14, 7], 2, ["North"], ["COAT"])]
    shop.load(sales=table(HEADER, *rows), inventory=count(28, 50))
    shop.planned_from("stock")
    assert not shop.facts.warnings()

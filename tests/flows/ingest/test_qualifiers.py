import pytest

from tests.flows.ingest.exports import HEADER, sales, select, stored

DAY = "2025-03-03,A,P"
STOCK = "SELECT date::text, on_hand FROM inventory"


@pytest.mark.parametrize(
    ("title", "lines", "units"),
    [
        ("Transaction Type", ["5,10,Sale", "2,10,RETURN", "-1,10,Refund"], 2),
        ("Is Return", ["5,10,0", "2,10,1"], 3),
        ("Status", ["5,10,Completed", "2,10,Voided"], 5),
        ("Type", ["5,10,Sale", "2,10,Sale", "-2,10,Void"], 5),
        ("Type", ["5,10,Hats", "2,10,Return tickets"], 7),
    ],
)
def test_returns_and_voids_may_be_marked_in_words(load, database, title, lines, units):
    load(sales(*(f"{DAY},{line}" for line in lines), header=f"{HEADER},{title}"))
    assert stored(database, "units, revenue") == [(units, 10 * units)]


@pytest.mark.parametrize(
    ("discount", "price"), [("10", 15), ("-5", 15), ("25", 15), ("25%", 15), ("0", 20), ("3", 20)]
)
def test_the_price_paid_is_stored_where_a_discount_explains_the_revenue(
    load, database, discount, price
):
    load(sales(f"{DAY},2,20,30,{discount}", header=f"{HEADER},Net Sales,Discount"))
    assert stored(database, "price, revenue") == [(price, 30)]


def test_a_discount_with_no_revenue_to_check_it_by_is_pointed_out(load):
    assert "already off" in str(load(sales(f"{DAY},2,20,5", header=f"{HEADER},Discount")))


def test_stock_counted_by_size_is_added_up(load, database):
    lines = ["S,2", "M,2", "L,5", "L,5"]
    header = "date,store,sku,Size,on_hand"
    load(sales(*(f"{DAY},{line}" for line in lines), header=header, name="inventory.csv"))
    assert select(database, STOCK) == [("2025-03-03", 9)]


def test_other_repeated_counts_are_added_only_when_asked(load, database):
    counts = sales(f"{DAY},2", f"{DAY},2", header="date,store,sku,stock", name="inventory.csv")
    assert 'repeated_rows = "sum"' in str(load(counts))
    assert select(database, STOCK) == [("2025-03-03", 2)]
    load(counts, repeated_rows="sum")
    assert select(database, STOCK) == [("2025-03-03", 4)]


def test_a_periods_stock_is_known_only_if_every_size_has_a_line(load, database):
    lines = [f"{DAY},1,10,6,S", f"{DAY},1,10,7,M", f"{DAY},1,10,5,S", "2025-03-04,A,P,5,10,0,S"]
    summary = load(sales(*lines, header=f"{HEADER},on_hand,Size"))
    assert stored(database, "units, on_hand") == [(3, 12), (5, None)]
    assert "only some of a product's sizes, read as blank: 1." in str(summary)


@pytest.mark.parametrize(
    ("header", "date"),
    [
        ("Date,Store,SKU,Closing Stock", "2025-03-04"),
        ("Week Ending,Store,SKU,SOH", "2025-03-04"),
        ("Date,Store,SKU,Opening Stock", "2025-03-03"),
    ],
)
def test_closing_stock_is_the_next_days_opening_stock(load, database, header, date):
    load(sales(f"{DAY},4", header=header, name="inventory.csv"))
    assert select(database, STOCK) == [(date, 4)]

import pytest

from core.errors import SellthroughError
from tests.flows.ingest.exports import sales, select

STORES = "SELECT store_id, closed_on::text, fulfilled_from FROM stores ORDER BY 1"
PRODUCTS = "SELECT product_id, category, list_price, current_price FROM products ORDER BY 1"


@pytest.mark.parametrize("titles", ["closed_on,fulfilled_from", "Close Date,Ships From"])
def test_stores_may_close_or_sell_anothers_stock(load_files, database, titles):
    lines = ["DC,9999-12-31,DC", "Old,28/09/2025,n/a", "Web,,DC"]
    load_files(sales(*lines, header=f"store_id,{titles}", name="stores.csv"))
    found = select(database, STORES)
    assert found == [("DC", None, None), ("Old", "2025-09-28", None), ("Web", None, "DC")]


def test_a_closing_date_stays_an_attribute_for_rules(load_files, database):
    load_files({"stores.csv": "store_id,Close Date\nOld,2025-09-28\n"})
    assert select(database, "SELECT attributes FROM stores") == [({"close_date": "2025-09-28"},)]


def test_a_store_closed_on_no_date_is_closed_after_its_last_sale_until_it_reopens(load, database):
    closed = {"stores.csv": "store_id,Status\nA,Closed\nB,Open\n"}
    load(closed | sales("2025-03-03,A,P,1,10", "2025-03-10,A,P,1,10"))
    assert not load(closed).changed
    assert select(database, STORES)[:2] == [("A", "2025-03-17", None), ("B", None, None)]
    load({"stores.csv": "store_id,Status\nA,Open\n"})
    assert select(database, STORES)[0] == ("A", None, None)


@pytest.mark.parametrize(
    ("lines", "message"),
    [("Web,Depot", 'row 2: fulfilled_from is "Depot"'), ("A,B\nB,A", "itself fulfilled from")],
)
def test_stock_must_come_from_a_known_place_that_holds_it(load_files, lines, message):
    with pytest.raises(SellthroughError, match=message):
        load_files({"stores.csv": f"store_id,fulfilled_from\n{lines}\n"})


def test_a_compare_at_price_is_the_list_price_where_it_is_the_higher(load_files, database):
    load_files({"products.csv": "SKU,Price,Compare-at price\nP,70,100\nQ,30,\nR,30,0\n"})
    found = select(database, PRODUCTS)
    assert found == [("P", None, 100, 70), ("Q", None, 30, None), ("R", None, 30, None)]


def test_parents_are_passed_over_and_give_their_variants_a_category(load_files, database):
    lines = [
        '10,variable,,,,"Coats, Sale",',
        "11,variation,P,70,100,,id:10",
        "12,simple,Q,,20,Hats,",
    ]
    header = "ID,Type,SKU,Sale price,Regular price,Categories,Parent"
    summary = load_files(sales(*lines, header=header, name="products.csv"))
    assert select(database, PRODUCTS) == [("P", "Coats", 100, 70), ("Q", "Hats", 20, None)]
    assert "only group other products, passed over: 1." in str(summary)


@pytest.mark.parametrize(
    ("titles", "cells", "stored"),
    [
        ("department,category", "Womens,Coats", ("Womens", "Coats")),
        ("Product Category,Dept", "Coats,Womens", ("Womens", "Coats")),
        ("Dept Code,Department Name,Category", "12,Womens,Coats", ("Womens", "Coats")),
        ("Department,Category", ",Coats", (None, "Coats")),
        ("Department", "Womens", (None, "Womens")),
    ],
)
def test_a_department_is_above_the_category_or_stands_in_for_it(
    load_files, database, titles, cells, stored
):
    load_files({"products.csv": f"product_id,list_price,{titles}\nP,10,{cells}\n"})
    assert select(database, "SELECT department, category FROM products") == [stored]

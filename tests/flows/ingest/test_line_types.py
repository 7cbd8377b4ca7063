import pytest

from flows.ingest.limits import InputError
from tests.flows.ingest.exports import HEADER, net, sales, select, stored

DAY = "2025-03-03,A,P"
MOVED = "SELECT store_id, units FROM stock_movements ORDER BY date, store_id"


@pytest.mark.parametrize(
    ("title", "lines", "units"),
    [
        ("Transaction Type", ["5,10,Sale", "2,10,RETURN", "-1,10,Refund"], 2),
        ("Is Return", ["5,10,0", "2,10,1"], 3),
        ("Status", ["5,10,Completed", "2,10,Voided"], 5),
        ("Type", ["5,10,Sale", "2,10,Sale", "-2,10,Void"], 5),
        ("Type", ["5,10,Hats", "2,10,Return tickets"], 7),
        ("Document Type", ["5,10,Invoice", "2,10,Credit Memo"], 3),
        ("Transaction Type", ["5,10,Cash", "2,10,Credit"], 7),
        ("Order Status", ["5,10,wc-completed", "2,10,Refunded", "4,10,Failed"], 5),
        ("Order Status", ["5,10,Refunded", "-2,10,Refunded"], 3),
        ("Cancelled at", ["5,10,", "2,10,2025-03-03 11:05"], 5),
        ("Order Type", ["5,10,Shipping", "2,10,Curbside"], 7),
        ("State", ["5,10,OH", "2,10,NY"], 7),
        ("Status", ["5,10,Active", "2,10,Last chance"], 7),
    ],
)
def test_returns_and_voids_may_be_marked_in_words(load, database, title, lines, units):
    load(sales(*(f"{DAY},{line}" for line in lines), header=f"{HEADER},{title}"))
    assert net(database) == (units, 10 * units)


def typed(*lines, title="Transaction Type"):
    return sales(*(f"{DAY},{line}" for line in lines), header=f"{HEADER},{title}")


@pytest.mark.parametrize(
    ("title", "usual", "odd"),
    [
        ("Transaction Type", "Sale", "Layaway"),
        ("Type", "Sale", "Demo unit"),
        ("Type", "S", "X"),
        ("Sale Type", "Sale", "Discount"),
    ],
)
def test_an_unknown_word_is_refused_by_name_until_a_setting_maps_it(
    load, database, title, usual, odd
):
    lines = typed(f"5,10,{usual}", f"2,10,{odd}", title=title)
    with pytest.raises(InputError, match=rf'row \d: "{title}".*"{odd}" \(1\).*input.line_types'):
        load(lines)
    load(lines, line_types={usual: "sale", odd.upper(): "ignore"})
    assert net(database) == (5, 50)


def test_a_column_of_types_may_be_named_in_the_settings(load, database):
    lines = typed("5,10,Verkauf", "2,10,Retoure", title="Belegart")
    words = {"Verkauf": "sale", "Retoure": "return"}
    load(lines, columns={"sales": {"line_type": "Belegart"}}, line_types=words)
    assert net(database) == (3, 30)


def test_transfers_are_stock_movements_and_one_of_no_direction_is_passed_over(load, database):
    lines = [f"{DAY},2,20,Sale", "2025-03-04,A,P,12,20,Transfer Out"]
    lines += ["2025-03-05,B,P,12,0,Transfer In", "2025-03-06,B,P,3,20,Adjustment"]
    export = sales(*lines, header=f"{HEADER},Transaction Type")
    assert "no stated direction, passed over" in str(load(export))
    assert stored(database, "store_id, units") == [("A", 2)]
    assert select(database, MOVED) == [("A", -12), ("B", 12)]
    assert not load(export).changed
    load(export, line_types={"Adjustment": "stock-change"})
    assert select(database, MOVED) == [("A", -12), ("B", 12), ("B", 3)]


def test_a_corrected_file_takes_a_transfer_away(load, database):
    sold = [f"2025-03-0{day},A,P,2,20,Sale" for day in (3, 4)]
    header = f"{HEADER},Line Type"
    load(sales(*sold, f"{DAY},9,20,Transfer Out", header=header))
    load(sales(*sold, header=header))
    assert select(database, MOVED) == []


def test_an_order_cancelled_since_the_last_export_goes_even_if_alone_on_its_day(load, database):
    first, header = f"{DAY},2,20,Paid", f"{HEADER},Order Status"
    load(sales(first, "2025-03-04,A,P,5,20,Paid", header=header))
    load(sales(first, "2025-03-04,A,P,5,20,Cancelled", "2025-03-04,Z,P,1,9,Void", header=header))
    assert stored(database, "units") == [(2,)]


def test_a_ledger_has_negative_sales_and_signed_movements(load, database):
    lines = [f"{DAY},-3,60,Sale", "2025-03-04,A,P,1,-20,Sale", "2025-03-05,A,P,-2,40,Sale"]
    lines += ["2025-03-06,A,P,-4,0,Transfer", "2025-03-07,A,P,30,0,Purchase"]
    load(sales(*lines, header="Posting Date,Location Code,Item No.,Quantity,Amount,Entry Type"))
    assert stored(database, "units, returned, price") == [(3, 0, 20), (0, 1, None), (2, 0, 20)]
    assert select(database, MOVED) == [("A", -4), ("A", 30)]


@pytest.mark.parametrize(("sign", "units"), [("negative", 30), ("positive", -30)])
def test_a_setting_says_what_negative_lines_with_no_type_are(load, database, sign, units):
    load(sales(*[f"2025-03-{day},A,P,-2,10" for day in range(10, 25)]), sales_sign=sign)
    assert net(database) == (units, 10 * units)


def test_edi_activity_codes_give_sales_returns_and_closing_stock(load, database):
    lines = ["3,20,QS", "25,20,QA", "1,20,QU", "40,20,QP", "6,20,QI"]
    load(typed(*lines, title="Activity Code"), period="week")
    assert stored(database, "units, returned, on_hand, price") == [(3, 1, 25, 20)]


def test_a_coupon_on_a_line_of_its_own_lowers_the_price_paid_and_not_the_ticket(load, database):
    load(typed("2,20,Sale", "1,-6,Coupon"))
    assert stored(database, "units, price, revenue, ticket_price") == [(2, 17, 34, 20)]


def test_lines_that_are_no_product_are_passed_over_and_counted(load, database):
    lines = ["P,1,20,Coat", "SHIPPING,1,5,", "GIFT-CARD,,50,", ",1,2,Tip", "ZZ9,1,1,"]
    export = sales(*(f"2025-03-03,A,{line}" for line in lines), header=f"{HEADER},Description")
    summary = load(export, not_products=["ZZ9"])
    assert (net(database), summary.rows_rejected) == ((1, 20), 0)
    assert "no product, such as fees, passed over: 4." in str(summary)


def test_an_orders_later_lines_take_its_store_and_status(load, database):
    lines = [
        "7,2025-03-03,A,P,1,20,Paid",
        "7,,,Q,1,30,",
        "8,2025-03-04,B,P,1,20,Void",
        "8,,,Q,1,30,",
    ]
    load(sales(*lines, header=f"Order No,{HEADER},Order Status"))
    assert stored(database, "store_id, product_id") == [("A", "P"), ("A", "Q")]

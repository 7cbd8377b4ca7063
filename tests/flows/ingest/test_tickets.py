import pytest

from tests.flows.ingest.exports import HEADER, sales, stored

DAY = "2025-03-03,A,P"
PRICES = "ticket_price::float, price::float, revenue::float"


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


def days(titles, *lines):
    """Lines of product P, whose list price is 20, on successive days."""
    dated = (f"2025-03-{10 + n},A,P,{line}" for n, line in enumerate(lines))
    return sales(*dated, header=f"Date,Store,SKU,Qty,{titles}")


@pytest.mark.parametrize(
    ("titles", "plain", "couponed"),
    [
        ("Gross Sales,Discounts,Net Sales", "20,0,20", "40,-12,28"),
        ("Gross Sales,Discounts", "20,0", "40,12"),
        ("Gross Sales,Net Sales", "20,20", "40,28"),
        ("Unit Price,Discount Amount", "20,0", "20,12"),
        ("Unit Price,Discount %", "20,0", "20,30"),
        ("Unit Price,Coupon,Line Total", "20,,20", "20,12,28"),
        ("Unit Price,Discount,Coupon,Net Sales", "20,0,0,20", "20,4,8,28"),
        ("Ticket Price,Price Paid", "20,20", "20,14"),
        ("Unit Price,Discount (%),Net Sales,Tax", "20,0,16.67,3.33", "20,30,23.33,4.67"),
        ("Gross Sales,Discounts,Net Sales,VAT", "16.67,0,16.67,3.33", "33.33,10,23.33,4.67"),
        ("Gross Sales,Discounts,Net Sales,Tax", "20,0,20,1.60", "40,12,28,2.24"),
        ("Unit Price,Discount,Amount,Sales Tax", "20,0,21.60,1.60", "20,12,30.24,2.24"),
        ("Unit Price,Discount,Net Sales,VAT %", "20,0,16.67,20", "20,12,23.33,20"),
    ],
)
def test_a_coupon_or_tax_never_changes_the_ticket(load, database, titles, plain, couponed):
    load(days(titles, f"1,{plain}", f"2,{couponed}"))
    assert stored(database, PRICES) == [(20, 20, 20), (20, 14, 28)]


def test_a_price_that_is_already_net_of_its_discount_is_not_cut_again(load, database):
    load(days("Price,Discount Amount", "1,20,0", "2,14,12"))
    assert stored(database, "price") == [(20,), (14,)]


@pytest.mark.parametrize(
    ("prices", "ticket"), [((16, 16, 11), 16), ((16, 11), None), ((11, 11, 16), None)]
)
def test_till_lines_show_a_ticket_where_most_shoppers_paid_it(load, database, prices, ticket):
    load(sales(*(f"{DAY},1,{price}" for price in prices)))
    assert stored(database, "ticket_price") == [(ticket,)]


def test_a_later_file_of_marked_down_sales_keeps_the_stored_basis(load, database):
    load(days("Net Sales,Tax", "3,50,10", "3,50,10"))
    load(days("Net Sales,Tax", "3,35,7", "3,35,7"))
    assert stored(database, "price") == [(14,), (14,)]


@pytest.mark.parametrize(("included", "price"), [(True, 14.4), (False, 12)])
def test_a_setting_says_whether_prices_include_tax(load, database, included, price):
    load(days("Net Sales,Tax", "1,12,2.40"), prices_include_tax=included)
    assert stored(database, "price::float") == [(price,)]


def test_tax_with_no_column_shows_between_gross_and_net(load, database):
    load(days("Gross Sales,Net Sales", "3,60,50", "6,120,100"))
    assert stored(database, "price") == [(20,), (20,)]


def test_takings_that_seem_to_lack_tax_are_questioned_and_a_setting_adds_it(load, database):
    export = days("Net Sales", "3,50", "3,35")
    assert "add_tax_pct = 20" in str(load(export))
    assert "add_tax_pct" not in str(load(export, add_tax_pct=20))
    assert stored(database, "price, revenue") == [(20, 60), (14, 42)]

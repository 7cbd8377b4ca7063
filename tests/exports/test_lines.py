"""Other systems' words for lines, returns, discounts and stock."""

import pytest

from core.errors import SellthroughError
from tests.exports.retailer import table

# Each has 3 coats sold at 40 and one returned, under a header that follows the date, store and SKU.
TWO_COATS_NET = {
    "till journal": ("Trans Type,Qty,Amount", "SALE,3,120", "RETURN,1,40", "VOID,1,40"),
    "ERP documents": (
        "Doc Type,Quantity,Line Amount",
        "Invoice,3,120",
        "Credit Note,1,40",
        "Quote,9,360",
    ),
    "NetSuite": (
        "Type,Quantity,Amount",
        "Cash Sale,3,120",
        "Cash Refund,-1,-40",
        "Item Receipt,20,400",
        "Inventory Adjustment,-2,-40",
    ),
    "QuickBooks": ("Transaction Type,Qty,Amount", "Sales Receipt,3,120", "Refund Receipt,-1,-40"),
    "stock ledger": (
        "Movement,Qty,Amount",
        "Purchase,20,400",
        "Sale,-3,-120",
        "Customer Return,1,40",
        "Shrinkage,-1,-20",
    ),
    "order states": (
        "Order State,Qty,Total",
        "complete,2,80",
        "canceled,5,200",
        "refunded,1,40",
    ),
    "a flag for returns": ("Is Return,Qty,Amount", "N,3,120", "Y,1,40"),
    "a flag for voids": ("Void Flag,Qty,Amount", "0,3,120", "1,4,160", "0,-1,-40"),
    "a flag for cancelling": ("Cancelled,Qty,Amount", "FALSE,2,80", "TRUE,4,160"),
    "sale or return": ("Sale/Return,Qty,Amount", "Sale,3,120", "Return,1,40"),
    "an unusual header": ("Kind,Qty,Amount", "Sale,3,120", "Return,1,40", "Transfer Out,6,240"),
    "a reason": ("Reason,Qty,Amount", "Sale,2,80", "Damaged,1,40", "Transfer In,6,240"),
    "returns in columns": ("Sales Qty,Sales Value,Return Qty,Return Value", "3,120,1,40"),
    "negative returns": (
        "Units Sold,Gross Sales,Units Returned,Returns,Net Sales",
        "3,120,-1,-40,80",
    ),
    "quantity refunded": ("Qty Ordered,Qty Refunded,Price", "3,1,40"),
    "quantity cancelled": ("Qty,Qty Canceled,Price", "2,0,40", "4,4,40"),
}


def on_successive_days(header, *rests):
    rows = (f"2025-10-{20 + i},North,COAT,{rest}" for i, rest in enumerate(rests))
    return table(f"Date,Store,SKU,{header}", *rows)


@pytest.mark.parametrize("system", TWO_COATS_NET)
def test_only_sales_and_returns_count(shop, system):
    shop.load(sales=on_successive_days(*TWO_COATS_NET[system]))
    assert shop.net() == (2, 80)


@pytest.mark.parametrize(
    ("header", "usual", "other"),
    [
        ("Movement Type", "251", "301"),
        ("Tran Code", "SL", "XF"),
        ("Line Type", "Sale", "Consignment"),
        ("Activity", "Sold", "Loaned"),
        ("Record Type", "S", "T"),
    ],
)
def test_an_unknown_word_is_refused_by_name_until_it_is_mapped(shop, header, usual, other):
    sales = on_successive_days(f"{header},Qty,Amount", f"{usual},2,80", f"{other},5,200")
    with pytest.raises(SellthroughError, match=rf"(?s){other}.*line_types"):
        shop.load(sales=sales)
    shop.load({"line_types": {usual: "sale", other: "ignore"}}, sales=sales)
    assert shop.net() == (2, 80)


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        (("Qty,Value", "3,120"), "no column for: price or revenue"),
        (("Qty,Amount", "3,120", "1,-40"), "Only a return is negative"),
        (("Qty,Unit Price", "3,40", "1,-40"), "Only a return is negative"),
    ],
    ids=["takings or cost", "a return or a coupon", "the same, as a price"],
)
def test_what_could_mean_two_things_is_refused(shop, layout, cause):
    with pytest.raises(SellthroughError, match=cause):
        shop.load(sales=on_successive_days(*layout))


def test_charges_among_few_lines_are_passed_over(shop):
    names = ("COAT", "POSTAGE", "GIFTWRAP", "BAG-CHARGE", "ROUNDING", "Delivery", "GIFT VOUCHER")
    rows = (f"2025-10-20,North,{name},1,40" for name in names)
    shop.load(sales=table("Date,Store,SKU,Qty,Amount", *rows))
    assert shop.net() == (1, 40)


# Each has one coat sold at its ticket of 40, and the next day one with 10 off.
ONE_COUPON = {
    "a coupon": ("Qty,Unit Price,Coupon Amount,Line Total", "1,40,0,40", "1,40,10,30"),
    "a percentage": ("Qty,Unit Price,Disc %,Amount", "1,40,0,40", "1,40,25,30"),
    "two discounts": (
        "Qty,Gross Sales,Promo Discount,Staff Discount,Net Sales",
        "1,40,0,0,40",
        "1,40,6,4,30",
    ),
    "VAT apart": ("Qty,Net Amount,VAT Amount,Discount", "1,33.33,6.67,0", "1,25.00,5.00,10"),
    "both totals": ("Qty,Sales ex VAT,Sales inc VAT", "1,33.33,40", "1,25,30"),
    "sales tax on top": ("Qty,Subtotal,Sales Tax,Total", "1,40,3.30,43.30", "1,30,2.48,32.48"),
    "only the taxed total": ("Qty,Tax,Total", "1,3.30,43.30", "1,2.48,32.48"),
    "a rate": ("Qty,Price excl. GST,GST Rate", "1,36.36,10%", "1,27.27,10%"),
    "Lightspeed": (
        "Quantity,Retail,Subtotal,Discount,Tax,Total",
        "1,40,40,0,3.2,43.2",
        "1,40,40,10,2.4,32.4",
    ),
}


@pytest.mark.parametrize("layout", ONE_COUPON)
def test_the_price_paid_is_on_the_list_prices_basis(shop, layout):
    shop.load(sales=on_successive_days(*ONE_COUPON[layout]))
    paid = [price for (price,) in shop.rows("SELECT price::float FROM sales ORDER BY date")]
    assert paid == pytest.approx([40, 30], abs=0.011)


# Each has 10 coats to sell.
TEN_COATS = {
    "states": ("Inventory Status,Qty", "Sellable,10", "In-Transit,6", "Defective,1"),
    "dispositions": ("Disposition,Quantity", "SELLABLE,10", "CUSTOMER_DAMAGED,2"),
    "SAP": ("Stock Type,Quantity", "Unrestricted,10", "Blocked,3", "Quality Inspection,2"),
    "Square's API": ("State,Quantity", "IN_STOCK,10", "WASTE,2"),
    "states in columns": ("On Hand,In Transit,On Order,Damaged", "10,6,20,0"),
    "areas": ("Area,Qty On Hand", "Shop floor,5", "Stockroom,5"),
    "storage locations": ("Storage Location,Qty On Hand", "0001,7", "0002,3"),
    "a place for damages": ("Bin,On Hand", "FLOOR,6", "BACK,4", "DAMAGED,3"),
    "lots": ("Lot No,On Hand", "L1,4", "L2,6"),
}


@pytest.mark.parametrize("layout", TEN_COATS)
def test_only_stock_for_sale_counts(shop, layout):
    header, *rests = TEN_COATS[layout]
    rows = (f"2025-10-27,North,COAT,{rest}" for rest in rests)
    shop.load(inventory=table(f"Date,Store,SKU,{header}", *rows))
    assert shop.counted() == [("North", "COAT", 10)]


@pytest.mark.parametrize(
    "name",
    [
        "inventory_27-10-2025",
        "inventory 27 Oct 2025",
        "inventory_October 27, 2025",
        "inventory_2025_10_27",
    ],
)
def test_a_count_takes_the_date_in_its_name(shop, name):
    shop.load(**{name: table("Store,SKU,On Hand", "North,COAT,10")})
    assert shop.rows("SELECT date::text FROM inventory") == [("2025-10-27",)]

"""Whole sets of Shopify, Square and WooCommerce exports, with made-up values."""

import csv
import io

import pytest

from flows.config.input import InputSettings
from flows.ingest.load import load_folder
from tests.flows.ingest.exports import workbook


def export(header, *rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, header.split(","))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def cells(names, *rows):
    return [dict(zip(names.split(","), row, strict=True)) for row in rows]


def products(shop):
    columns = "product_id, list_price, coalesce(current_price, list_price)"
    return shop.rows(f"SELECT {columns} FROM products ORDER BY 1")


SHOPIFY = {"preset": "shopify"}
ORDERS = (
    "Name,Email,Financial Status,Paid at,Fulfillment Status,Fulfilled at,Accepts Marketing,"
    "Currency,Subtotal,Shipping,Taxes,Total,Discount Code,Discount Amount,Shipping Method,"
    "Created at,Lineitem quantity,Lineitem name,Lineitem price,Lineitem compare at price,"
    "Lineitem sku,Lineitem requires shipping,Lineitem taxable,Lineitem fulfillment status,"
    "Billing Name,Notes,Cancelled at,Payment Method,Refunded Amount,Vendor,Outstanding Balance,"
    "Employee,Location,Device ID,Id,Tags,Risk Level,Source,Lineitem discount,Tax 1 Name,Tax 1 Value"
)
LINE = "Name,Created at,Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku"
VARIANTS = (
    "Handle,Title,Body (HTML),Vendor,Product Category,Type,Tags,Published,Option1 Name,"
    "Option1 Value,Variant SKU,Variant Inventory Tracker,Variant Inventory Qty,Variant Price,"
    "Variant Compare At Price,Image Src,Gift Card,Cost per item,Status"
)
NEW_VARIANTS = (
    "URL handle,Title,Description,Vendor,Product category,Type,Tags,Published on online store,"
    "Option1 name,Option1 value,SKU,Inventory tracker,Inventory quantity,Price,"
    "Compare-at price,Product image URL,Gift card,Cost per item,Status"
)
VARIANT_ROWS = (
    'coat,Coat,"<p>Warm,\ndry</p>",,,Coats,,true,Size,S,C-S,shopify,4,28.00,40.00,a,false,9,',
    "coat,,,,,,,,,M,C-M,shopify,6,28.00,40.00,b,,9,",
    "coat,,,,,,,,,,,,,,,c,,,",
    "hat,Hat,,Us,,Hats,,true,Title,Default Title,,shopify,3,20.00,0.00,,false,,active",
    "card,Gift Card,,Us,,,,true,Value,25,,,0,25.00,,,true,,active",
)
STOCK = "Handle,Title,Option1 Name,Option1 Value,Option2 Name,Option2 Value,SKU,HS Code,COO"


def order(number, status, *lines, **own):
    stamp = "2025-10-20 23:15:02 -0400"
    rows = cells(LINE, *((f"#{number}", stamp, *line) for line in lines))
    subtotal = sum(units * price for units, _, price, _ in lines) - own.get("Discount Amount", 0)
    totals = {"Subtotal": subtotal, "Shipping": 5, "Taxes": 0, "Total": subtotal + 5}
    rows[0] |= {
        "Financial Status": status,
        "Currency": "USD",
        "Discount Amount": 0,
        **totals,
        **own,
    }
    return [
        row | {"Lineitem discount": 0, "Lineitem fulfillment status": "pending"} for row in rows
    ]


def variants(header=VARIANTS):
    return "\n".join([header, *VARIANT_ROWS, ""])


@pytest.mark.parametrize("header", [VARIANTS, NEW_VARIANTS], ids=["old headers", "new headers"])
def test_a_shopify_web_shop(new_shop, header):
    coat, hat = (1, "Coat - S", 28, "C-S"), (1, "Hat", 20, "")
    orders = export(
        ORDERS,
        *order(1, "paid", coat, hat, **{"Discount Amount": 12}),
        *order(2, "pending", coat),
        *order(3, "expired", coat),
        *order(4, "partially_refunded", coat, hat, **{"Refunded Amount": 20}),
        *order(5, "paid", hat, (1, "Tip", 3, ""), (1, "Gift Card - 25", 25, "")),
    )
    new_shop.load(SHOPIFY, "2025-10-27", products_export_1=variants(header), orders_export_1=orders)
    assert products(new_shop) == [("C-M", 40, 28), ("C-S", 40, 28), ("Hat", 20, 20)]
    assert new_shop.net() == (5, 36 + 28 + 28 + 20)
    assert [units for *_, units in new_shop.counted()] == [6, 4, 3]


@pytest.mark.parametrize(
    "stock",
    [
        [
            STOCK + ",High St,Depot",
            "coat,Coat,Size,S,,,C-S,,,4,not stocked",
            "hat,Hat,Title,Default Title,,,,,,1,2",
        ],
        [
            STOCK + ",Location,Bin name,Incoming (not editable),Unavailable (not editable),"
            "Committed (not editable),Available (not editable),On hand (current),On hand (new)",
            "coat,Coat,Size,S,,,C-S,,,High St,A1,9,0,1,3,4,",
            "coat,Coat,Size,S,,,C-S,,,Depot," + ",not stocked" * 5 + ",",
            "hat,Hat,Title,Default Title,,,,,,High St,,0,0,0,1,1,",
            "hat,Hat,Title,Default Title,,,,,,Depot,,0,0,0,2,2,",
        ],
    ],
    ids=["available", "all states"],
)
def test_shopify_stock_is_what_is_on_hand(new_shop, stock):
    files = {"products_export": variants(), "inventory_export_1": "\n".join(stock)}
    new_shop.load(SHOPIFY, "2025-10-27", **files)
    assert new_shop.counted() == [("Depot", "Hat", 2), ("High St", "C-S", 4), ("High St", "Hat", 1)]


def test_shopify_tills_and_web_orders_together(new_shop):
    coat = (1, "Coat - S", 28, "C-S")
    orders = export(
        ORDERS,
        *order(1, "paid", coat, coat, Location="High St", Source="pos"),
        *order(2, "paid", coat, Location="Mall", Source="pos"),
        *order(3, "paid", coat, Source="web"),
    )
    new_shop.load(SHOPIFY, products_export=variants(), orders_export=orders)
    assert new_shop.net() == (4, 112)
    assert new_shop.net("store_id = 'High St'") == (2, 56)


SQUARE = {"preset": "square"}
LIBRARY = [
    "Reference Handle,Token,Item Name,Variation Name,SKU,Description,Categories,Reporting Category,"
    "Item Type,Price,Online Sale Price,Archived,Default Unit Cost,"
    "Enabled North,Current Quantity North,New Quantity North,Stock Alert Count North,Price North,"
    "Enabled South,Current Quantity South,New Quantity South,Stock Alert Count South,Price South",
    "#coat,T1,Coat,Small,C-S,,Coats,Coats,Physical good,40.00,,N,9,Y,4,,,,Y,6,,,",
    "#hat,T2,Hat,Regular,,,Hats,Hats,Physical good,20.00,,N,,Y,3,,,,N,,,,",
    "#fix,T3,Repair,Regular,,,,,Service,variable,,N,,Y,,,,,Y,,,,",
]
ITEMS = (
    "Date,Time,Time Zone,Category,Item,Qty,Price Point Name,SKU,Modifiers Applied,{},"
    "Transaction ID,Event Type,Location,Unit,Count,Itemization Type"
)


def square_items(amounts, *rows):
    lines = (f"2025-10-{20 + i},10:00:00,London,,{row},ea,1," for i, row in enumerate(rows))
    return "\n".join([ITEMS.format(amounts), *lines, ""])


SQUARE_SALES = {
    "tax on top": square_items(
        "Gross Sales,Discounts,Net Sales,Tax",
        "Coat,2.0,Small,C-S,,$80.00,-$8.00,$72.00,$5.76,a,Payment,North",
        "Hat,1.0,Regular,,,$20.00,$0.00,$20.00,$1.60,b,Payment,North",
        "Custom Amount,1.0,,,,$7.00,$0.00,$7.00,$0.00,c,Payment,South",
        "Coat,-1.0,Small,C-S,,-$40.00,$4.00,-$36.00,-$2.88,a,Refund,South",
    ),
    "tax included": square_items(
        "Product Sales,Discounts,Net Sales,Tax,Gross Sales",
        "Coat,2.0,Small,C-S,,£66.67,-£6.67,£60.00,£12.00,£72.00,a,Payment,North",
        "Hat,1.0,Regular,,,£16.67,£0.00,£16.67,£3.33,£20.00,b,Payment,North",
        "Coat,-1.0,Small,C-S,,-£33.33,£3.33,-£30.00,-£6.00,-£36.00,a,Refund,South",
    ),
}


@pytest.mark.parametrize("sales", SQUARE_SALES)
def test_a_square_chain(new_shop, sales):
    files = {"ML4_catalog-2025-10-27-0815": "\n".join(LIBRARY), "items-2025": SQUARE_SALES[sales]}
    new_shop.load(SQUARE, **files)
    assert new_shop.net() == (2, 56)
    tickets = new_shop.rows("SELECT ticket_price::float FROM sales WHERE units > 0 ORDER BY 1")
    assert [ticket for (ticket,) in tickets] == pytest.approx([20, 40], abs=0.011)
    assert new_shop.counted() == [("North", "C-S", 4), ("North", "Hat", 3), ("South", "C-S", 6)]


def test_a_square_library_as_a_workbook(new_shop):
    book = workbook(Items=[[], *(line.split(",") for line in LIBRARY)])
    (new_shop.folder / "ML4_catalog-2025-10-27-0815.xlsx").write_bytes(book)
    load_folder(new_shop.engine, new_shop.folder, InputSettings(**SQUARE))
    assert products(new_shop) == [("C-S", 40, 40), ("Hat", 20, 20)]


WOO = {"preset": "woocommerce"}
WOO_PRODUCTS = """\
ID,Type,SKU,Name,Published,Date sale price starts,Date sale price ends,Tax status,In stock?,\
Stock,Sale price,Regular price,Categories,Parent,Attribute 1 name,Attribute 1 value(s)
10,variable,C,Coat,1,,,taxable,1,,,,Clothing > Coats,,Size,"S, M"
11,variation,C-S,Coat - S,1,,,taxable,1,4,28,40,,C,Size,S
12,variation,,Coat - M,1,,,taxable,1,6,,40,,C,Size,M
13,simple,H,"Hat, wool",1,,,taxable,1,3,,20,Hats,,,
14,"simple, downloadable, virtual",E,Pattern,1,,,taxable,1,,,5,,,,
15,simple,D,Draft,-1,,,taxable,1,,,,,,,
"""
WOO_ORDERS = {
    "the emailed report": """\
Date,Order #,N. Revenue (formatted),Status,Customer,Customer type,Product(s),Items sold,\
Coupon(s),N. Revenue
2025-10-20 10:00:00,101,$56.00,completed,,new,2× Coat - S,2,,56
2025-10-21 10:00:00,102,$60.00,processing,,new,"1× Coat - M, 1× Hat, wool",2,,60
2025-10-22 10:00:00,101,-$28.00,completed,,new,-1× Coat - S,-1,,-28
""",
    "an extension's lines": """\
Order Number,Order Status,Order Date,Order Total Amount,SKU,Item #,Item Name,\
Quantity (- Refund),Item Cost
101,Completed,2025-10-20 10:00,28,C-S,1,Coat - S,1,28
102,Processing,2025-10-21 10:00,60,,1,Coat - M,1,40
102,Processing,2025-10-21 10:00,60,H,2,"Hat, wool",1,20
103,Failed,2025-10-22 10:00,20,H,1,"Hat, wool",1,20
""",
}


@pytest.mark.parametrize("orders", WOO_ORDERS)
def test_a_woocommerce_shop(new_shop, orders):
    files = {"wc-product-export-27-10-2025-1761552000000": WOO_PRODUCTS, "wc": WOO_ORDERS[orders]}
    new_shop.load(WOO, **files)
    assert products(new_shop) == [("C-S", 40, 28), ("Coat - M", 40, 40), ("E", 5, 5), ("H", 20, 20)]
    assert new_shop.net()[0] == 3
    assert [units for *_, units in new_shop.counted() if units is not None] == [4, 6, 3]

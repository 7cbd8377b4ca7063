"""Made-up rows under the headers that each system's exports have."""

import csv
import io

import pytest

from flows.config.input import InputSettings
from flows.ingest.limits import InputError
from flows.ingest.load import check_folder
from tests.flows.ingest.exports import select, stock, stored, write_folder

SOLD = "store_id, product_id, units, ticket_price::float, revenue::float, returned"
PRODUCTS = (
    "SELECT product_id, category, list_price, current_price, unit_cost FROM products ORDER BY 1"
)


def export(header, *rows):
    """Each row gives the header's first cells, split at bars. The rest are blank."""
    titles, text = header.split(","), io.StringIO()
    cells = [row.split("|") for row in rows]
    csv.writer(text).writerows(
        [titles, *((row + [""] * len(titles))[: len(titles)] for row in cells)]
    )
    return text.getvalue()


def at(day):
    return f"2025-10-{day} 10:00:00 -0400"


SHOPIFY = {
    "products_export_1.csv": export(
        "Handle,Title,Type,Option1 Value,Variant SKU,Variant Price,Variant Compare At Price,"
        "Cost per item,Image Src,Product Category,Body (HTML),Status",
        "coat|Coat|Outerwear|S|COAT-S|70.00|100.00|55.00|1.jpg||<p>Warm,\nand dry</p>|active",
        "coat|||M|COAT-M|70.00|100.00|55.00",
        "coat||||||||2.jpg",
        "hat|Hat|Hats|Default Title||30.00",
    ),
    "orders_export_1.csv": export(
        "Name,Created at,Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku,"
        "Lineitem discount,Financial Status,Location,Subtotal,Shipping,Taxes,Discount Amount,"
        "Refunded Amount,Currency,Cancelled at,Billing Zip",
        f"#1|{at(20)}|1|Coat - S|70.00|COAT-S|0.00|paid|North|90.00|0|0|10.00|0|USD||10001",
        f"#1|{at(20)}|1|Hat|30.00||0.00",
        f"#2|{at(21)}|2|Coat - M|70.00|COAT-M|14.00|pending||126.00|5|0|19.00|0|USD",
        f"#2|{at(21)}|1|Tip|0.00||0.00",
        f"#3|{at(22)}|1|Coat - S|70.00|COAT-S|0.00|refunded|South|100.00|0|0|0|100|USD|{at(22)}",
        f"#3|{at(22)}|1|Hat|30.00||0.00",
        f"#4|{at(23)}|2|Coat - S|70.00|COAT-S|0.00|partially_refunded|South|170|0|17|0|77|USD",
        f"#4|{at(23)}|1|Hat|30.00||0.00",
        f"#5|{at(24)}|1|Coat - M|70.00|COAT-M|0.00|refunded|North|70.00|0|0|0|70|USD",
    ),
    "inventory_export_1.csv": export(
        "Handle,Title,Option1 Value,SKU,Location,Bin name,Incoming (not editable),"
        "Available (not editable),On hand (current),On hand (new)",
        "coat|Coat|S|COAT-S|North||9|3|4",
        "coat|Coat|S|COAT-S|South||not stocked|not stocked|not stocked",
        "hat|Hat|Default Title||South||0|6|6",
    ),
}
SQUARE = {
    "ML4X_catalog-2025-10-27-1830.csv": export(
        "Token,Item Name,Variation Name,SKU,Category,Price,Default Unit Cost,Enabled North,"
        "Current Quantity North,Price North,Enabled South,Current Quantity South,Price South",
        "T1|Coat|S|COAT-S|Outerwear|40.00|15.00|Y|4|32.00|Y|7",
        "T2|Hat|Regular||Hats|20.00||Y|||N",
        "T3|Repair|Regular|||variable||Y|||Y",
    ),
    "items-2025-10-20-2025-10-27.csv": export(
        "Date,Time,Item,Qty,Price Point Name,SKU,Gross Sales,Discounts,Net Sales,Tax,Event Type,"
        "Location,Transaction ID",
        "2025-10-20|10:00:00|Coat|2.0|S|COAT-S|$80.00|-$8.00|$72.00|$5.76|Payment|South",
        "2025-10-20|11:00:00|Hat|1.0|Regular||$20.00|$0.00|$20.00|$1.60|Payment|North",
        "2025-10-20|12:00:00|Custom Amount|1.0|||$9.00|$0.00|$9.00|$0.00|Payment|North",
        "2025-10-22|12:00:00|Coat|-1.0|S|COAT-S|-$40.00|$4.00|-$36.00|-$2.88|Refund|South",
    ),
}
WOO_PRODUCTS = {
    "wc-product-export-3-11-2025-1762160000000.csv": export(
        "ID,Type,SKU,Name,Published,In stock?,Stock,Sale price,Regular price,Categories,Parent",
        "10|variable|COAT|Coat|1|1||||Outerwear",
        "11|variation|COAT-S|Coat - S, Navy|1|1|4|70|100||COAT",
        "12|simple, virtual|HAT|Hat|1|1|||20|Hats",
    )
}


def test_shopifys_exports_load_unedited(load_files, database):
    summary = load_files(SHOPIFY, preset="shopify", stock_date="2025-10-27")
    assert select(database, PRODUCTS) == [
        ("COAT-M", "Outerwear", 100, 70, 55),
        ("COAT-S", "Outerwear", 100, 70, 55),
        ("Hat", "Hats", 30, None, None),
    ]
    assert stored(database, SOLD) == [
        ("North", "COAT-S", 1, 70, 63, 0),
        ("North", "Hat", 1, 30, 27, 0),
        ("Online", "COAT-M", 2, 70, 126, 0),
        ("South", "COAT-S", 2, 70, 140, 1),
        ("South", "Hat", 1, 30, 30, 0),
        ("North", "COAT-M", 1, 70, 70, 1),
    ]
    assert stock(database) == [("North", "COAT-S", 4), ("South", "Hat", 6)]
    assert "1 units that are committed" in str(summary)
    assert "10001" not in str(stored(database, "covariates"))


def test_shopifys_stock_may_have_a_column_for_each_location(load_files, database):
    wide = export("Handle,Title,Option1 Value,SKU,HS Code,North,South", "coat|Coat|S|COAT-S||3|5")
    files = {"products.csv": SHOPIFY["products_export_1.csv"], "inventory_2025-10-27.csv": wide}
    load_files(files, preset="shopify")
    assert stock(database) == [("North", "COAT-S", 3), ("South", "COAT-S", 5)]


def test_the_settings_overrule_a_presets_columns_and_name_its_web_shop(load_files, database):
    files = SHOPIFY | {"stores.csv": "store_id\nNorth\nSouth\nDirect\n"}
    options = {"preset": "shopify", "stock_date": "2025-10-27"}
    with pytest.raises(InputError, match="It names no store"):
        load_files(files, **options)
    columns = {"inventory": {"on_hand": "Available (not editable)"}}
    load_files(files, store="Direct", columns=columns, **options)
    assert ("Direct",) in stored(database, "store_id")
    assert stock(database)[0] == ("North", "COAT-S", 3)


def test_blank_rows_and_a_total_in_an_export_are_not_orders(load_files):
    orders = SHOPIFY["orders_export_1.csv"] + ",,,\r\n\r\nTotal,,11" + "," * 14 + "\r\n"
    files = SHOPIFY | {"orders_export_1.csv": orders}
    summary = load_files(files, preset="shopify", stock_date="2025-10-27")
    assert summary.rows_rejected == 2  # the cancelled order's lines


def test_a_damaged_export_is_refused_and_not_passed_over(load_files):
    files = SHOPIFY | {"orders_export_1.csv": SHOPIFY["orders_export_1.csv"].replace("Tip", "\0")}
    with pytest.raises(InputError, match=r"orders_export_1\.csv.*NUL"):
        load_files(files, preset="shopify", stock_date="2025-10-27")


def test_a_presets_stock_file_needs_a_date(load_files):
    with pytest.raises(InputError, match=r"inventory_export_1\.csv does not say when"):
        load_files(SHOPIFY, preset="shopify")


def test_squares_exports_load_unedited(load_files, database):
    assert load_files(SQUARE, preset="square").rows_rejected == 0
    assert select(database, PRODUCTS) == [
        ("COAT-S", "Outerwear", 40, None, 15),
        ("Hat", "Hats", 20, None, None),
    ]
    assert stored(database, SOLD) == [
        ("North", "Hat", 1, 20, 20, 0),
        ("South", "COAT-S", 2, 40, 72, 0),
        ("South", "COAT-S", 0, None, 0, 1),
    ]
    assert stock(database, "store_id, on_hand, price, counted_at::text") == [
        ("North", 4, 32, "18:30:00"),
        ("North", None, 20, "18:30:00"),
        ("South", 7, 40, "18:30:00"),
    ]
    assert not load_files(SQUARE, preset="square").changed


@pytest.mark.parametrize(
    ("orders", "revenue"),
    [
        (
            export(
                "Date,Order #,Status,Product(s),Items sold,Net Sales",
                "2025-10-20 10:00:00|1|completed|2× Coat - S, Navy|2|140",
                "2025-10-20 11:00:00|2|processing|1× Coat - S, Navy, 1× Hat|2|90",
                "2025-10-20 12:00:00|3|pending|5× Hat|5|100",
            ),
            None,
        ),
        (
            export(
                "Order Number,Order Status,Order Date,SKU,Item Name,Quantity (- Refund),Item Cost",
                "1|Completed|2025-10-20 10:00|COAT-S|Coat|2|70",
                "2|On hold|2025-10-20 11:00|COAT-S|Coat|1|70",
                "2|On hold|2025-10-20 11:00||Hat|1|20",
                "3|Cancelled|2025-10-20 12:00|HAT|Hat|5|20",
            ),
            20,
        ),
    ],
    ids=["analytics", "lines"],
)
def test_woocommerces_exports_load_unedited(load_files, database, orders, revenue):
    load_files(WOO_PRODUCTS | {"orders.csv": orders}, preset="woocommerce")
    assert select(database, PRODUCTS) == [
        ("COAT-S", "Outerwear", 100, 70, None),
        ("HAT", "Hats", 20, None, None),
    ]
    assert stored(database, "product_id, units, revenue") == [
        ("COAT-S", 3, 210),
        ("HAT", 1, revenue),
    ]
    assert stock(database, "date::text, on_hand") == [("2025-11-03", 4), ("2025-11-03", None)]


@pytest.mark.parametrize(
    ("files", "preset"), [(SHOPIFY, "shopify"), (SQUARE, "square"), (WOO_PRODUCTS, "woocommerce")]
)
def test_a_check_suggests_the_preset(tmp_path, files, preset):
    with pytest.raises(InputError, match=f'preset = "{preset}"'):
        check_folder(write_folder(tmp_path, files), InputSettings())


def test_a_check_suggests_the_preset_for_a_file_that_it_passes_over(engine, tmp_path):
    files = {"stores.csv": "store_id\nA\n", "orders.csv": SHOPIFY["orders_export_1.csv"]}
    assert 'preset = "shopify"' in str(check_folder(write_folder(tmp_path, files), InputSettings()))

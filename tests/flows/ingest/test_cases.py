"""What is stored for each of the small awkward inputs. Their plans are tested beside them."""

import tomllib
from pathlib import Path

import pytest

from flows.config.input import InputSettings
from flows.ingest.limits import InputError
from flows.ingest.load import load_folder
from tests.flows.ingest.exports import select

CASES = Path(__file__).parents[2] / "cases"
NET = "SELECT sum(units), sum(revenue) FROM weekly_sales"
BY_STORE = "SELECT store_id, sum(units), sum(revenue) FROM weekly_sales GROUP BY 1 ORDER BY 1"
PRICES = "SELECT DISTINCT ticket_price, price FROM sales ORDER BY 2"

STORED = {
    "closed-store": (
        "SELECT store_id, closed_on::text FROM stores ORDER BY 1",
        [("North", None), ("South", "2025-09-28")],
    ),
    "discount-with-tax": (PRICES, [(40, 28), (40, 40)]),
    "edi852-activity-codes": (
        "SELECT units, revenue, on_hand FROM sales ORDER BY date",
        [(3, 120, 25), (4, 160, 21)],
    ),
    "item-ledger": (
        "SELECT sum(units), sum(returned), sum(revenue) - sum(refunds) FROM sales",
        [(24, 1, 920)],
    ),
    "negative-stock-read-as-sellout": (
        "SELECT product_id, count(on_hand), count(invalid_stock) FROM sales GROUP BY 1 ORDER BY 1",
        [("CONTROL", 16, 0), ("NEGATIVE", 2, 14)],
    ),
    "net-sales-ex-vat": (
        "SELECT DISTINCT price, tax_included FROM sales, loads WHERE kind = 'sales'",
        [(60, True)],
    ),
    "one-discounted-sale-sets-ticket": (PRICES, [(40, 28), (40, 40)]),
    "return-resets-current-price": (
        "SELECT units, price, returned, refunds FROM sales WHERE store_id = 'North' "
        "ORDER BY date DESC LIMIT 1",
        [(0, None, 1, 40)],
    ),
    "returns-on-a-later-day-dropped": (NET, [(3, 120)]),
    "shopify-cancelled-refunded": (NET, [(1, 40)]),
    "shopify-compare-at-price": (
        "SELECT list_price, current_price, unit_cost FROM products",
        [(100, 70, 55)],
    ),
    "shopify-inventory-dated": ("SELECT store_id, on_hand FROM inventory", [("North", 10)]),
    "shopify-line-discount": (
        "SELECT ticket_price, price, revenue FROM sales ORDER BY date",
        [(40, 40, 40), (40, 28, 56)],
    ),
    "shopify-multi-line-order": (BY_STORE, [("North", 2, 60)]),
    "transfer-lines-as-sales": (BY_STORE, [("North", 2, 80), ("South", 1, 40)]),
    "woo-variable-parents": (
        "SELECT product_id, category FROM products ORDER BY 1",
        [("COAT-M", "Outerwear"), ("COAT-S", "Outerwear"), ("HAT-2", "Hats")],
    ),
}


def load_case(database, name, **settings):
    config = CASES / name / "config.toml"
    own = tomllib.loads(config.read_text()).get("input", {}) if config.exists() else {}
    return load_folder(database, CASES / name, InputSettings(**own, **settings))


@pytest.mark.parametrize("name", STORED)
def test_a_case_is_stored_as_it_was_meant(database, name):
    query, rows = STORED[name]
    load_case(database, name)
    assert select(database, query) == rows


@pytest.mark.parametrize("name", [n for n in STORED if n.startswith(("shopify", "woo"))])
def test_a_systems_export_is_stored_the_same_under_its_preset(database, name):
    query, rows = STORED[name]
    load_case(database, name, preset="shopify" if name.startswith("shopify") else "woocommerce")
    assert select(database, query) == rows


def test_a_back_dated_return_wipes_no_history(database):
    load_case(database, "backdated-return-wipes-history")
    load_case(database, "backdated-return-wipes-history/week2")
    weeks = select(database, "SELECT units FROM weekly_sales ORDER BY week_start, store_id")
    assert weeks == [(13,)] + [(14,)] * 7


def test_fiscal_weeks_need_their_calendar(database):
    with pytest.raises(InputError, match="fiscal calendar"):
        load_case(database, "fiscal-week-as-iso")
    load_case(database, "fiscal-week-as-iso", fiscal_calendar={"pattern": "4-5-4"})
    assert select(database, "SELECT min(date)::text FROM sales") == [("2025-08-31",)]

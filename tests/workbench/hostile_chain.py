"""The small chain with sizes, under ids and names that would break an address or a page."""

import pandas as pd

from tests.flows.report.hostile import NAMES
from tests.flows.weekly.test_sizes import write_chain

STYLES = {
    "COAT": "../a/b?c=d&e#f",
    "DRESS": "50% +%2F",
    "KNIT": "<img src=x onerror=alert(3)>",
    "SKIRT": "two\nlines",
    "BAG": "..",
}
STORES = {"A": "A/1", "B": "B & C", "C": "'\"<b>", "D": "100%", "E": "東京 2"}


def write_hostile_chain(folder):
    """Every unit costs 30. One more product has no season, and so no plan."""
    write_chain(folder)
    for path in folder.glob("*.csv"):
        table = pd.read_csv(path)
        if path.stem == "products":
            named = {style: NAMES[place] for place, style in enumerate(STYLES)}
            names = table.style_id.fillna("BAG").map(named)
            table = table.assign(name=names, category=names, department=NAMES[5], unit_cost=30)
            table.loc[len(table), ["product_id", "name", "list_price"]] = "no/plan", NAMES[0], 9
            table["style_id"] = table.style_id.map(STYLES)
        if path.stem == "stores":
            table["name"] = NAMES[: len(table)]
        if "store_id" in table:
            table["store_id"] = table.store_id.map(STORES)
        if "product_id" in table:
            table["product_id"] = table.product_id.map(_renamed)
        table.to_csv(path, index=False)


def _renamed(product):
    style, dash, size = product.partition("-")
    return STYLES.get(style, style) + dash + size

"""A small retailer, whose files the tests write as its systems would."""

from datetime import timedelta

from benchmarks.facts import stated_problems
from flows.config import parse_config
from flows.ingest.load import load_folder
from tests.flows.ingest.exports import select, write_folder
from tests.planned_chain import AS_OF

PRICES = {"COAT": 40, "HAT": 20, "BELT": 30, "BAG": 60}
STORES = ("North", "South")
HEADER = "Date,Branch,Item Code,Qty,Net Sales"


def day(days_ago):
    return AS_OF - timedelta(days=days_ago)


def table(header, *lines):
    return "\n".join([header, *lines, ""])


def catalogue(stores=STORES):
    products = (f"{name},{price},2025-09-01,2025-11-30" for name, price in PRICES.items())
    return {
        "stores": table("store_id", *stores),
        "products": table("product_id,list_price,season_start,season_end", *products),
    }


def lines(days_ago, units, stores=STORES, products=PRICES):
    """Every product sells `units` at its list price, in every store on each of the days."""
    return [
        f"{day(ago)},{store},{product},{units},{units * PRICES[product]}"
        for ago in days_ago
        for store in stores
        for product in products
    ]


def weeks(first=8, last=1):
    return range(7 * first, 7 * last - 1, -7)


def count(days_ago, on_hand, stores=STORES):
    rows = (f"{day(days_ago)},{store},{name},{on_hand}" for store in stores for name in PRICES)
    return table("Date,Branch,Item Code,SOH", *rows)


class Retailer:
    def __init__(self, engine, folder):
        self.engine, self.folder, self.loads = engine, folder, 0

    def load(self, settings=None, stock_date=None, **files):
        """Each file is named by its keyword, and `.csv`."""
        self.loads += 1
        named = {f"{name}.csv": content for name, content in files.items()}
        folder = write_folder(self.folder / str(self.loads), named)
        config = parse_config({"input": settings or {}}, "test")
        return load_folder(self.engine, folder, config.input, stock_date=stock_date)

    def rows(self, statement):
        return select(self.engine, statement)

    def net(self, where="true"):
        totals = "SELECT sum(units)::int, round(sum(revenue), 2)::float FROM weekly_sales"
        return self.rows(f"{totals} WHERE {where}")[0]

    def counted(self):
        return self.rows("SELECT store_id, product_id, on_hand FROM inventory ORDER BY 1, 2")

    def planned_from(self, field, product="COAT"):
        """Each store's `price` or `stock` in the product's problem. Sets `facts`."""
        config = parse_config({"compute": {"workers": 1}}, "test")
        problems, _, self.facts = stated_problems(self.engine, AS_OF, config)
        return {store.id: getattr(store, field) for store in problems[product].stores}

"""Each folder here, from its files to the views, against its expected.txt."""

import csv
import io
from datetime import date
from pathlib import Path

import pytest

from core.errors import SellthroughError
from flows.config import load_config
from flows.forecast import write_forecast
from flows.ingest.load import load_folder
from tests.planned_chain import AS_OF, query

HERE = Path(__file__).parent


class Case:
    def __init__(self, engine, folder):
        self.engine, self.folder = engine, folder
        settings = folder / "config.toml"
        self.config = load_config(settings if settings.exists() else None)

    def load(self, part=""):
        return load_folder(self.engine, self.folder / part, self.config.input)

    def plan(self, as_of=AS_OF):
        """Load and plan. A plan that the checks hold back raises an error."""
        from flows.weekly.flow import weekly_markdown

        self.load()
        return weekly_markdown(as_of, self.config)

    def rows(self, statement):
        return query(self.engine, statement).to_numpy().tolist()

    def by_store(self, column, product="COAT-1"):
        rows = f"current_recommendations WHERE product_id = '{product}'"
        return dict(self.rows(f"SELECT store_id, {column} FROM {rows}"))

    def totals(self):
        return self.rows("SELECT sum(units), sum(revenue) FROM weekly_sales")[0]


@pytest.fixture
def case(engine, request):
    """The folder that the test is named after."""
    return Case(engine, HERE / request.node.name.removeprefix("test_").replace("_", "-"))


def test_every_folder_has_a_test():
    folders = {path.parent.name for path in HERE.glob("*/expected.txt")}
    assert {f"test_{name.replace('-', '_')}" for name in folders} <= set(globals())


def test_backdated_return_wipes_history(case):
    case.load()
    case.load("week2")
    weeks = case.rows("SELECT units FROM weekly_sales ORDER BY store_id, week_start")
    assert [units for (units,) in weeks] == [13, 14, 14, 14, 14, 14, 14, 14]


def test_closed_store(case, prefect_server):
    case.plan()
    assert case.by_store("opening_stock") == {"North": 40, "South": 0}
    assert "closed on 2025-09-28" in case.by_store("reason")["South"]


def test_discount_with_tax(case):
    case.load()
    assert case.rows("SELECT price, ticket_price FROM sales ORDER BY date") == [[40, 40], [28, 40]]


def test_edi852_activity_codes(case):
    case.load()
    assert case.totals() == [7, 280]


def test_fiscal_week_as_iso(case):
    with pytest.raises(SellthroughError, match=r"(?i)fiscal"):
        case.load()


def test_item_ledger(case):
    case.load()
    assert case.rows("SELECT sum(units), sum(returned) FROM sales") == [[24, 1]]
    assert case.totals() == [23, 920]


def test_negative_stock_read_as_sellout(case, tmp_path):
    case.load()
    asked, answer = tmp_path / "prices.csv", io.StringIO()
    rows = (f"{AS_OF},North,{product},40\n" for product in ("CONTROL", "NEGATIVE"))
    asked.write_text("date,store_id,product_id,price\n" + "".join(rows))
    write_forecast(asked, AS_OF, case.config, answer)
    control, negative = csv.DictReader(answer.getvalue().splitlines())
    assert float(control["expected_units"]) == pytest.approx(6, abs=1)
    assert negative["expected_units"] == control["expected_units"]


def test_net_sales_ex_vat(case, prefect_server):
    case.plan()
    assert case.by_store("current_price") == {"North": 60, "South": 60}
    changes = "SELECT DISTINCT old_price, lowest_price_30_days FROM current_price_changes"
    assert case.rows(changes) == [[60, 60]]
    assert case.rows("SELECT DISTINCT price / (1 - discount_pct / 100) FROM current_schedule") == [
        [60]
    ]


def test_one_discounted_sale_sets_ticket(case, prefect_server):
    case.plan()
    assert case.by_store("current_price") == {"North": 40, "South": 40}
    assert case.by_store("opening_stock") == {"North": 12, "South": 12}


def test_return_resets_current_price(case, prefect_server):
    case.plan()
    assert case.by_store("current_price") == {"North": 24, "South": 24}
    assert max(case.by_store("price").values()) <= 24


def test_returns_on_a_later_day_dropped(case, prefect_server):
    case.plan()
    assert case.totals() == [3, 120]
    assert case.by_store("current_stock") == {"North": 7}


def test_shopify_cancelled_refunded(case):
    case.load()
    assert case.totals() == [1, 40]


def test_shopify_compare_at_price(case, prefect_server):
    case.plan()
    assert case.rows("SELECT list_price, unit_cost FROM products") == [[100, 55]]
    assert case.by_store("current_price") == case.by_store("price") == {"North": 70}


def test_shopify_inventory_dated(case):
    case.load()
    assert case.rows("SELECT store_id, on_hand FROM inventory") == [["North", 10]]


def test_shopify_line_discount(case):
    case.load()
    assert case.rows("SELECT price FROM sales ORDER BY date") == [[40], [28]]
    assert case.totals() == [3, 96]


def test_shopify_multi_line_order(case):
    case.load()
    assert case.rows("SELECT DISTINCT store_id FROM sales") == [["North"]]
    assert case.totals() == [2, 60]


def test_sold_out_row_omitted(case, prefect_server):
    case.plan()
    assert case.by_store("current_stock") == {"North": 0, "South": 28}
    for view, store in (
        ("current_pick_list", "from_store_id"),
        ("current_price_changes", "store_id"),
    ):
        assert not case.rows(
            f"SELECT 1 FROM {view} WHERE product_id = 'COAT-1' AND {store} = 'North'"
        )


def test_transfer_lines_as_sales(case):
    case.load()
    sold = "SELECT store_id, units, revenue FROM weekly_sales ORDER BY 1"
    assert case.rows(sold) == [["North", 2, 80], ["South", 1, 40]]


def test_web_store_and_warehouse(case, prefect_server):
    from flows.weekly.flow import weekly_markdown

    case.load()
    weekly_markdown(AS_OF, case.config, force=True)
    assert case.by_store("price") == {"DC": 40, "North": 40}
    [[notes]] = case.rows("SELECT notes FROM current_products")
    assert "Online (91% of its sales)" in notes


def test_woo_variable_parents(case):
    case.load()
    products = case.rows("SELECT product_id, category FROM products ORDER BY 1")
    assert products == [["COAT-M", "Outerwear"], ["COAT-S", "Outerwear"], ["HAT-2", "Hats"]]


def test_slow_sellers_late_in_season(case, prefect_server):
    assert case.plan(date(2026, 6, 15)).headlines.status == "published"


def test_sizes_priced_apart(case, prefect_server):
    case.plan()
    stock = case.rows("SELECT size, current_stock FROM current_recommendations ORDER BY 1")
    assert stock == [["L", 20], ["M", 10], ["S", 20]]
    by_review = "SELECT count(*), count(DISTINCT price) FROM current_schedule GROUP BY review_date"
    assert case.rows(by_review) == [[3, 1]] * 4

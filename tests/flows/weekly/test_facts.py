"""From stored rows to what a run plans from."""

from datetime import timedelta

import numpy as np
import pytest

from benchmarks.facts import stated_problems
from core.demand import DemandSettings, day_number
from db.history import read_catalogue, read_history
from flows.config import parse_config
from flows.review import Signature, override_price
from tests.planned_chain import AS_OF, execute, query, run


class Shops:
    """North, South and Web each sell 6 of each product a week at 40, for the 8 weeks to AS_OF."""

    def __init__(self, engine, products):
        self.engine = engine
        self.do(f"""
            INSERT INTO stores (store_id) VALUES ('North'), ('South'), ('Web'), ('DC');
            INSERT INTO products (product_id, list_price, season_start, season_end)
            SELECT 'P' || n, 40, TODAY - 56, TODAY + 27 FROM generate_series(0, {products - 1}) n;
            INSERT INTO sales (product_id, store_id, date, days, units, price)
            SELECT product_id, store_id, TODAY - 7 * week, 7, 6, 40
            FROM products, stores, generate_series(1, 8) week WHERE store_id <> 'DC'""")

    def do(self, statements):
        execute(self.engine, statements.replace("TODAY", f"DATE '{AS_OF}'"))

    def count(self, days_ago, on_hand, where="true", at="NULL"):
        self.do(f"""
            INSERT INTO inventory (product_id, store_id, date, on_hand, counted_at)
            SELECT product_id, store_id, TODAY - {days_ago}, {on_hand}, {at}
            FROM products, stores WHERE {where}""")

    def state(self, product="P0", **rules):
        """The product's stores by name. `facts` is then the run's."""
        config = parse_config({"rules": rules, "compute": {"workers": 1}}, "test")
        problems, _, self.facts = stated_problems(self.engine, AS_OF, config)
        return {store.id: store for store in problems[product].stores}

    def stock(self, product="P0"):
        return {name: store.stock for name, store in self.state(product).items()}


@pytest.fixture
def shops(engine):
    return Shops(engine, products=5)


NOT_NORTH_P0 = "(store_id, product_id) <> ('North', 'P0')"


def test_a_full_count_zeroes_what_it_omits_even_after_a_later_cycle_count(shops):
    shops.count(21, 50)
    shops.count(7, 30, NOT_NORTH_P0)
    shops.count(0, 20, "product_id = 'P1'")
    shops.do("DELETE FROM sales WHERE (store_id, product_id, date) = ('North', 'P0', TODAY - 7)")
    assert shops.stock() == {"DC": 30, "North": 0, "South": 24, "Web": 24}


@pytest.mark.parametrize(
    "counted",
    ["product_id = 'P1'", "product_id IN ('P1', 'P2')", "product_id <> 'P0'"],
    ids=["one product", "a cycle count", "a product skipped everywhere"],
)
def test_a_partial_count_zeroes_nothing(shops, counted):
    shops.count(28, 50)
    shops.count(7, 30, counted)
    shops.count(0, 24, counted)
    assert shops.stock() == {"DC": 50, "North": 26, "South": 26, "Web": 26}
    assert bool(shops.facts.partly_counted) == ("<>" in counted)


@pytest.mark.parametrize(
    ("full", "counted", "stock"), [(True, "product_id = 'P1'", 0), (False, NOT_NORTH_P0, 38)]
)
def test_what_the_user_says_of_a_count_settles_it(shops, full, counted, stock):
    shops.count(14, 50)
    shops.count(0, 30, counted)
    shops.do(f"""INSERT INTO coverage (kind, store_id, date, days, load_number, all_products)
                 VALUES ('inventory', 'North', TODAY, 1, 1, {full})""")
    assert shops.stock()["North"] == stock


@pytest.mark.parametrize(("at", "stock"), [("08:00", 24), ("14:30", 27), ("22:00", 30)])
def test_a_count_includes_the_sales_made_before_its_time_of_day(shops, at, stock):
    shops.do("UPDATE sales SET date = date + 6, days = 1")
    shops.count(1, 30, at=f"TIME '{at}'")
    assert shops.stock()["North"] == stock


def test_a_store_with_impossible_stock_is_left_out_and_named(shops):
    shops.count(0, 30)
    shops.do("UPDATE inventory SET on_hand = NULL, invalid_stock = -4 WHERE store_id = 'South'")
    assert "South" not in shops.state()
    assert "South (5 products, 33% of sales)" in " ".join(shops.facts.warnings())


def test_a_store_that_has_not_reported_is_left_alone_and_named(shops):
    shops.count(14, 200)
    shops.do("DELETE FROM sales WHERE store_id = 'South' AND date = TODAY - 7")
    stores = shops.state()
    assert [name for name, store in stores.items() if store.hold_reason] == ["South"]
    assert (stores["South"].may_send, stores["South"].may_receive) == (False, False)
    assert shops.facts.unreported_share == pytest.approx(1 / 3)
    assert f"South (sales up to {AS_OF - timedelta(8)})" in shops.facts.warnings()[0]
    with shops.engine.connect() as connection:
        until = read_catalogue(connection, AS_OF).reported_until
    assert until.tolist() == [np.inf, np.inf, day_number(AS_OF) - 7, np.inf]


def test_when_the_whole_chain_is_late_no_store_is_singled_out(shops):
    shops.count(0, 30)
    shops.do("DELETE FROM sales WHERE date = TODAY - 7")
    shops.state()
    assert (shops.facts.unreported, shops.facts.last_day) == ((), AS_OF - timedelta(8))


def test_a_store_that_has_sold_out_may_be_sent_stock(engine):
    shops = Shops(engine, products=1)
    shops.count(0, "CASE store_id WHEN 'South' THEN 0 ELSE 30 END")
    shops.do("DELETE FROM sales WHERE store_id = 'South' AND date >= TODAY - 28")
    assert shops.state()["South"].may_receive
    assert "Sold nothing at all for weeks, and have no stock: South" in shops.facts.warnings()[0]


def test_a_store_that_went_dark_long_ago_gets_nothing_and_holds_no_plan_back(shops):
    shops.count(0, "CASE store_id WHEN 'South' THEN 0 ELSE 30 END")
    shops.do("UPDATE sales SET date = date - 140 WHERE store_id = 'South'")
    assert not shops.state()["South"].may_receive
    assert [(s.store_id, s.sales_share) for s in shops.facts.unreported] == [("South", 0)]


def test_a_store_sells_until_it_closes_and_then_only_sends(shops):
    shops.count(0, 30)
    shops.do("""UPDATE stores SET closed_on = TODAY WHERE store_id = 'North';
                UPDATE stores SET closed_on = TODAY + 10 WHERE store_id = 'South'""")
    stores = shops.state()
    north, south, web = (stores[name] for name in ("North", "South", "Web"))
    assert (north.arrival_rate, north.may_send, north.may_receive) == (0, True, False)
    assert np.divide(south.arrival_rate, web.arrival_rate) == pytest.approx([1, 3 / 7, 0, 0])


def test_prices_without_tax_are_converted_for_the_fit_and_the_ticket(shops):
    shops.count(0, 30)
    shops.do("UPDATE sales SET price = CASE WHEN date < TODAY - 14 THEN 33.33 ELSE 23.33 END")
    assert (shops.state()["North"].price, shops.facts.tax.rate) == (28, 0.2)
    assert "20% tax" in shops.facts.warnings()[0]
    with shops.engine.connect() as connection:
        history = read_history(connection, read_catalogue(connection), [0], AS_OF, DemandSettings())
    assert set(history.sales.price) == {40, 28}


def test_a_web_shop_gets_a_price_for_its_warehouse_s_stock(engine, prefect_server):
    shops = Shops(engine, products=1)
    shops.count(0, "CASE store_id WHEN 'DC' THEN 90 ELSE 15 END", "store_id <> 'Web'")
    shops.do("UPDATE stores SET fulfilled_from = 'DC' WHERE store_id = 'Web'")
    run(rules={"warehouses": ["DC"], "transfers": False})

    def plan():
        statement = "SELECT * FROM current_schedule WHERE is_decision"
        return query(engine, statement).set_index("store_id")

    assert plan().price.Web < plan().price.DC == 40
    assert (plan().opening_stock.DC, plan().opening_stock.Web) == (90, 0)
    assert plan().expected_units.Web > 6
    before = plan().expected_units.Web
    override_price(engine, "P0", ["Web"], 40, Signature("analyst", "Hold it a week"))
    assert plan().price.Web == 40
    assert plan().expected_units.Web < before


def test_one_sale_at_an_advised_price_shows_that_the_advice_was_taken(engine, prefect_server):
    shops = Shops(engine, products=1)
    shops.count(7, 90, "store_id = 'North'")
    run(AS_OF - timedelta(7), force=True)
    [advised] = query(engine, "SELECT new_price FROM current_price_changes").new_price
    shops.do(f"""UPDATE sales SET units = 1, price = {advised}
                 WHERE store_id = 'North' AND date = TODAY - 7""")
    assert shops.state()["North"].price == advised


def test_a_store_that_long_ago_stopped_selling_a_product_is_not_brought_back(shops):
    shops.count(0, 30, NOT_NORTH_P0)
    assert shops.stock()["North"] == 0
    shops.do(f"UPDATE sales SET date = date - 140 WHERE NOT {NOT_NORTH_P0}")
    assert "North" not in shops.stock()

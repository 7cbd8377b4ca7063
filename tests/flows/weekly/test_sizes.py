"""A small chain with sizes, a week in transit and a cost for each parcel, from files to views."""

from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from core.errors import SellthroughError
from core.model.decision import SizeShipment
from core.model.problem import Problem, RuleClash
from db.compare import differences
from db.plans import products_with_problems, read_problems
from db.summary import losing_parcels
from flows.config import Config
from flows.ingest.load import load_folder
from flows.report import write_run_report
from flows.review import Signature, override_price, record_verdict
from flows.weekly import planning
from tests.browser import report_page
from tests.core.rule_checker import broken_by_plan
from tests.db.summary_sums import assert_the_summary_adds_up
from tests.planned_chain import AS_OF, execute, query, run, schedule, select_database, shrink_gains

SIZES = {"S": 0.25, "M": 0.4, "L": 0.25, "XL": 0.1}
STYLES = ("COAT", "DRESS", "KNIT", "SKIRT")
TRAFFIC = {"A": 6.0, "B": 4.0, "C": 2.0, "D": 0.6, "E": 0.3}
RULES = {"transfer_days": 7, "shipment_cost": 12.0, "max_destinations": 2, "transfer_cost": 1.0}
RULES |= {"min_shipment": 2, "min_step_pct": 15, "min_reviews_between": 2, "no_receive": ["C"]}
ROUTE = ["from_store_id", "to_store_id"]
SIGNED = Signature("analyst", "a test")


def write_chain(folder):
    """The busy stores are nearly out, and the quiet ones have plenty. BAG has no sizes."""
    rng, weeks = np.random.default_rng(0), [AS_OF - timedelta(weeks=n) for n in range(10, 0, -1)]
    products = [
        (f"{style}-{size}", f"{style.title()} - {size}", style, size, share)
        for style in STYLES
        for size, share in SIZES.items()
    ] + [("BAG", "Bag", None, None, 1.0)]
    catalogue = pd.DataFrame(products, columns=["product_id", "name", "style_id", "size", "share"])
    sales, stock = [], []
    for product, *_, share in products:
        for store, rate in TRAFFIC.items():
            sales += [(week, store, product, rng.poisson(rate * share), 60) for week in weeks]
            ticket = 48 if (product, store) == ("KNIT-M", "D") else 60
            stock.append(
                (AS_OF, store, product, rng.poisson(share * (5 if rate > 3 else 30)), ticket)
            )
    key = ["date", "store_id", "product_id"]
    for name, table in {
        "stores": pd.DataFrame({"store_id": list(TRAFFIC)}),
        "products": catalogue.drop(columns="share").assign(
            list_price=60, season_start=weeks[0], season_end=AS_OF + timedelta(days=41)
        ),
        "sales": pd.DataFrame(sales, columns=[*key, "units", "price"]),
        "inventory": pd.DataFrame(stock, columns=[*key, "on_hand", "price"]),
    }.items():
        table.to_csv(folder / f"{name}.csv", index=False)


@pytest.fixture(scope="module")
def sized_template(new_database, prefect_server, tmp_path_factory):
    engine, folder = new_database(), tmp_path_factory.mktemp("sized")
    write_chain(folder)
    load_folder(engine, folder, Config().input)
    with pytest.MonkeyPatch.context() as patch:
        select_database(patch, engine)
        run(rules=RULES, appraise=True)
    return engine


@pytest.fixture
def sized(sized_template, new_database, monkeypatch):
    select_database(monkeypatch, engine := new_database(sized_template))
    return engine


def view(engine, name):
    return query(engine, f"SELECT * FROM current_{name}")


def problems(engine, run_id=1):
    with engine.connect() as connection:
        stored = read_problems(connection, run_id, products_with_problems(connection, run_id))
    return {each.product_id: Problem.model_validate_json(each.problem_json) for each in stored}


def assert_parcels_hold_the_pick_list(engine, parcel_cost=12, days=7):
    parcels = view(engine, "shipments").set_index(ROUTE).sort_index()
    picked = view(engine, "pick_list").groupby(ROUTE).units.sum()
    assert len(parcels)
    assert parcels.units.to_dict() == picked.to_dict()
    assert parcels.cost.tolist() == (parcel_cost + picked).tolist()
    assert set(parcels.arrival_date) == {AS_OF + timedelta(days=days)}


def broken_rules(engine, run_id):
    """What the independent checker finds in the plans, as the views give them."""
    rows, moves, broken = view(engine, "schedule"), view(engine, "transfers"), []
    for first, problem in problems(engine, run_id).items():
        ids = [f"{first.split('-')[0]}-{size}" for size in problem.sizes or ()] or [first]
        stores = [store.id for store in problem.stores]
        own = rows.set_index(["product_id", "store_id"]).sort_values("review_date")
        own = own.groupby(level=[0, 1])
        prices, stock, units = (
            np.array([[own.get_group((size, s))[column] for s in stores] for size in ids]).T
            for column in ("price", "opening_stock", "expected_units")
        )
        shipments = [
            SizeShipment(stores.index(m.from_store_id), stores.index(m.to_store_id), m.units, size)
            for size, product in enumerate(ids)
            for m in moves[moves.product_id == product].itertuples()
        ]
        plan = SimpleNamespace(
            prices=prices[:, :, 0],
            opening_stock=stock.sum(axis=2),
            expected_units=units.sum(axis=2),
            shipments=[(each.source, each.destination, each.units) for each in shipments],
            by_size=SimpleNamespace(opening_stock=stock, expected_units=units, shipments=shipments),
        )
        broken += broken_by_plan(problem, plan, rounding=0.01)
    return broken


def test_the_published_plan_keeps_every_rule(sized):
    assert broken_rules(sized, 1) == []
    execute(sized, "UPDATE shipments SET units = units + 50")
    assert "stock" in broken_rules(sized, 1)


def test_rows_are_by_size_and_a_styles_sizes_share_a_price(sized):
    rows = view(sized, "schedule")
    assert len(rows) == 17 * 5 * 6
    of_styles = rows.dropna(subset="style_id")
    assert (of_styles.product_id == of_styles.style_id + "-" + of_styles["size"]).all()
    assert of_styles.groupby(["style_id", "store_id", "review_date"]).price.nunique().max() == 1
    assert (rows.expected_units <= rows.opening_stock + 1e-3).all()
    assert rows.expected_revenue.tolist() == pytest.approx(
        (rows.price * rows.expected_units).tolist(), abs=0.01
    )
    stock = """SELECT current_stock, on_hand, current_price, i.price
               FROM current_recommendations JOIN inventory i USING (product_id, store_id)"""
    stock = query(sized, stock)
    assert len(stock) == 17 * 5
    assert stock.current_stock.equals(stock.on_hand)
    assert stock.current_price.equals(stock.price)
    demand = view(sized, "demand").dropna(subset="size").groupby("size").arrival_rate.sum()
    assert (demand / demand.sum()).to_dict() == pytest.approx(SIZES, abs=0.05)


def test_the_price_file_brings_sizes_that_were_priced_apart_together(sized):
    changes = view(sized, "price_changes").query("style_id == 'KNIT' and store_id == 'D'")
    others = changes[changes["size"] != "M"]
    assert others.old_price.tolist() == others.lowest_price_30_days.tolist() == [60] * 3
    assert changes.new_price.max() <= 48


def test_parcels_pay_keep_the_rules_and_sell_nothing_on_the_way(sized):
    assert_parcels_hold_the_pick_list(sized)
    parcels = view(sized, "shipments")
    assert parcels.expected_gain.min() > 0
    assert parcels.groupby("from_store_id").size().max() <= 2
    stores = view(sized, "recommendations").set_index(["product_id", "store_id"])
    sent = view(sized, "transfers").groupby(["product_id", "from_store_id"]).units.sum()
    sent = sent.reindex(stores.index, fill_value=0)
    assert (stores.opening_stock == stores.current_stock - sent).all()
    assert stores.opening_stock.min() >= 0


def test_sizes_values_sum_to_the_plans_net_of_parcels_and_stay_under_their_bounds(sized):
    products = view(sized, "products")
    whole = query(sized, "SELECT sum(value) v, sum(hold_value) h, sum(bound) b FROM product_plans")
    assert products.expected_net_revenue.sum() == pytest.approx(whole.v.item(), abs=1e-6)
    assert products.hold_revenue.sum() == pytest.approx(whole.h.item(), abs=1e-6)
    assert products.upper_bound.sum() == pytest.approx(whole.b.item(), abs=0.1)
    assert (products.upper_bound >= products.expected_net_revenue).all()
    charged = query(sized, "SELECT sum(parcel_share) AS cost FROM shipments").cost.item()
    assert charged == pytest.approx(12 * len(view(sized, "shipments")))

    stores = view(sized, "recommendations")
    repricing = (stores.current_price - stores.price).abs() @ stores.opening_stock
    stake = repricing + view(sized, "shipments").cost.sum()
    assert products.money_at_stake.sum() == pytest.approx(stake, abs=0.05)


def test_free_parcels_are_listed_too(sized):
    run(rules={"transfer_cost": 1.0})
    assert_parcels_hold_the_pick_list(sized, parcel_cost=0, days=0)
    assert view(sized, "shipments").expected_gain.min() > 0


@pytest.mark.parametrize("name", ["COAT", "COAT-XL"])
def test_a_rejection_covers_the_style_and_leaves_its_parcels_true(sized, name):
    before = view(sized, "shipments")
    lines = view(sized, "transfers").query("style_id == 'COAT'")
    assert record_verdict(sized, "reject", [name], [], SIGNED).products == 4
    rejected = view(sized, "recommendations").query("status == 'rejected'")
    assert set(rejected.product_id) == {f"COAT-{size}" for size in SIZES}
    assert "COAT" not in {
        *view(sized, "pick_list").style_id,
        *view(sized, "price_changes").style_id,
    }
    assert_parcels_hold_the_pick_list(sized)
    after = view(sized, "shipments")
    lost = lines.expected_gain.sum() - 12 * (len(before) - len(after))
    assert after.expected_gain.sum() == pytest.approx(before.expected_gain.sum() - lost)
    assert len(lines)


def test_a_parcel_that_no_longer_pays_is_named(sized, cli):
    shrink_gains(sized, "product_id <> 'COAT-S'")
    said = cli("reject", "--product", "COAT", "--reason", "a test").stdout
    with sized.connect() as connection:
        assert len(losing_parcels(connection)) == len(view(sized, "shipments")) > 0
    assert "expected to lose money" in said


@pytest.mark.parametrize("name", ["DRESS", "DRESS-L"])
def test_an_override_replans_one_style_and_keeps_the_parcels(sized, name):
    def picked():
        lines = view(sized, "pick_list").drop(columns="run_id")
        return lines.sort_values([*ROUTE, "product_id"], ignore_index=True)

    before = picked()
    done = override_price(sized, name, [], 20, SIGNED)
    assert (done.label, done.stores) == ("DRESS", 5)
    assert picked().equals(before)
    assert broken_rules(sized, 2) == []
    assert_parcels_hold_the_pick_list(sized)
    assert len(query(sized, "SELECT * FROM product_plans WHERE run_id = 2")) == 1
    fixed = view(sized, "recommendations").query("status == 'overridden'")
    assert (len(fixed), set(fixed.style_id), set(fixed.price)) == (4 * 5, {"DRESS"}, {20})
    others = [schedule(sized, n).query("style_id != 'DRESS'") for n in (1, 2)]
    assert others[0].equals(others[1])
    costs = query(sized, "SELECT cost FROM review_actions").cost
    assert len(costs) == 4
    assert costs.sum() == pytest.approx(float(done.recommended_value - done.value))
    with sized.connect() as connection:
        assert [d.product_id for d in differences(connection, 1, 2) if d.exists()] == ["DRESS"]


def test_an_override_to_the_recommended_price_costs_nothing(sized):
    store = view(sized, "recommendations").query("product_id == 'COAT-M'").iloc[0]
    done = override_price(sized, "COAT", [store.store_id], store.price, SIGNED)
    assert done.value == done.recommended_value


def test_sizes_with_different_list_prices_are_judged_together_and_overridden_apart(sized):
    execute(sized, "UPDATE products SET list_price = 70 WHERE product_id = 'COAT-XL'")
    run(rules=RULES)
    with pytest.raises(SellthroughError, match=r"different list prices.*COAT-S or COAT-XL"):
        override_price(sized, "COAT", [], 30, SIGNED)
    assert override_price(sized, "COAT-M", [], 30, SIGNED).label == "COAT (S, M, L)"
    assert record_verdict(sized, "approve", ["COAT-XL"], [], SIGNED).products == 4


def test_parcels_are_chosen_again_without_a_style_that_cannot_be_planned(sized, monkeypatch):
    def plan_one(product_id, *arguments):
        if product_id == "COAT-S":
            raise RuleClash("its rules clash")
        return original(product_id, *arguments)

    original = planning.plan_one
    monkeypatch.setattr(planning, "plan_one", plan_one)
    summary = run(rules=RULES, compute={"workers": 1}, force=True)
    assert summary.unplanned == {"COAT": "It could not be planned: its rules clash."}
    charged = query(sized, "SELECT sum(parcel_share) AS cost FROM shipments WHERE run_id = 2")
    assert charged.cost.item() == pytest.approx(12 * len(view(sized, "shipments")))
    assert view(sized, "shipments").expected_gain.min() > 0


def test_a_web_shop_sells_its_suppliers_sizes_and_gets_no_parcel(sized):
    execute(
        sized,
        """UPDATE stores SET fulfilled_from = 'E' WHERE store_id = 'A';
           DELETE FROM inventory WHERE store_id = 'A'""",
    )
    run(rules=RULES, force=True)
    override_price(sized, "COAT", ["B"], 40, SIGNED)
    assert_parcels_hold_the_pick_list(sized)
    assert "A" not in view(sized, "shipments")[ROUTE].to_numpy()
    week = view(sized, "schedule").query("is_decision").set_index(["store_id", "product_id"])
    sold = week.expected_units
    assert sold["A"].sum() > sold["E"].sum()
    assert not week.opening_stock["A"].any()
    assert (sold["A"] + sold["E"] <= week.opening_stock["E"] + 1e-3).all()


def test_the_next_run_knows_the_routes_but_counts_no_advised_unit_as_supply(sized, tmp_path):
    record_verdict(sized, "reject", ["SKIRT"], [], SIGNED)
    advised = view(sized, "pick_list").query("style_id == 'COAT'")
    week = query(sized, f"SELECT * FROM sales WHERE date = '{AS_OF - timedelta(weeks=1)}'")
    week[["store_id", "product_id", "price"]].assign(date=AS_OF, units=0).to_csv(
        tmp_path / "sales.csv", index=False
    )
    load_folder(sized, tmp_path, Config().input)
    run(AS_OF + timedelta(weeks=1), rules=RULES, force=True)
    was, now = problems(sized, 1), problems(sized, 2)
    coat = now["COAT-S"]
    receipts = {(r.source, store.id, r.size) for store in coat.stores for r in store.receipts}
    assert receipts == set(advised[[*ROUTE, "size"]].itertuples(index=False)) != set()
    assert not any(store.receipts for store in now["SKIRT-S"].stores)
    assert not any(store.deliveries for store in coat.stores)
    assert (coat.opening_stock_by_size() == was["COAT-S"].opening_stock_by_size()).all()

    followed = view(sized, "follow_up").query("style_id == 'COAT' and recommended_units != 0")
    senders = followed[followed.recommended_units < 0]
    assert -senders.recommended_units.sum() == advised.units.sum()
    assert set(senders.transfer_followed) == {False}
    assert followed[followed.recommended_units > 0].transfer_followed.isna().all()


def test_the_summary_is_exact_for_sizes_with_their_own_tickets_and_in_transit(sized):
    assert_the_summary_adds_up(sized)


def test_the_report_shows_styles_parcels_and_stock_by_size(sized):
    stock = view(sized, "recommendations").query("style_id == 'COAT' and store_id == 'E'")
    with report_page(write_run_report(sized, 1)) as page:
        names = page.locator("#list .name b").all_inner_texts()
        assert sorted(names) == ["Bag", "Coat", "Dress", "Knit", "Skirt"]
        assert page.locator("#parcels tbody tr").count() == len(view(sized, "shipments"))
        page.fill("#search", "coat-xl")
        page.click("#list summary:visible")
        grid = page.locator(".sizes:visible")
        grid.wait_for()
        assert grid.locator("thead th").all_inner_texts() == ["Store", *SIZES]
        cells = grid.locator("tbody tr").last.locator("td").all_inner_texts()
    stock = stock.set_index("size").loc[list(SIZES)]
    assert cells == [
        f"{before} → {after}" if before != after else str(before or "–")
        for before, after in zip(stock.current_stock, stock.opening_stock, strict=True)
    ]

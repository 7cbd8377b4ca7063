import io
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from db.history import read_catalogue
from flows import estimate
from flows.backtest.replaying import replay_all
from flows.backtest.request import Request
from flows.backtest.results import store_results
from flows.config import parse_config
from flows.forecast import write_forecast
from flows.ingest.load import load_folder
from flows.report import write_backtest_report
from sellthrough.demo import write_demo_chain
from tests.planned_chain import AS_OF, execute, query, select_database

END = AS_OF - timedelta(weeks=8, days=1)  # of last season's SU-001 and SU-002
START = END - timedelta(weeks=3, days=-1)
RULES = {"transfer_days": 7, "transfer_cost": 0.5, "shipment_cost": 2}
CONFIG = parse_config({"compute": {"workers": 1}, "rules": RULES}, "test")


@pytest.fixture(scope="module")
def template(new_database, tmp_path_factory):
    engine, folder = new_database(), tmp_path_factory.mktemp("sized")
    write_demo_chain(folder, stores=5, products=4, as_of=AS_OF, sizes=True)
    load_folder(engine, folder, CONFIG.input)
    return engine


@pytest.fixture
def sized(template, new_database, monkeypatch):
    engine = new_database(template)
    select_database(monkeypatch, engine)
    return engine


def backtest(engine, **asked):
    request = Request(START, END, seasons=2, **asked)
    with engine.begin() as connection:
        return store_results(connection, request, CONFIG, replay_all(connection, request, CONFIG))


def test_a_backtest_has_a_row_for_each_size_and_replays_deliveries(sized):
    execute(
        sized,
        f"""INSERT INTO deliveries (date, store_id, product_id, units)
            SELECT '{START + timedelta(days=9)}', min(store_id), 'SU-002-M', 500 FROM stores""",
    )
    report = write_backtest_report(sized, backtest(sized, policies=("cover", "heur1")))
    assert "SU-002-M" in report.read_text()
    totals = query(sized, "SELECT * FROM backtest_results").set_index("policy")
    sizes = query(sized, "SELECT * FROM backtest_product_results")
    assert sizes.groupby("policy").size().tolist() == [10] * 3
    added = ["revenue", "margin", "leftover_units", "units_moved"]
    summed = sizes.groupby("policy")[added].sum().loc[totals.index]
    np.testing.assert_allclose(summed, totals[added], atol=0.1)
    assert totals.costs["heur1"] > 0.5 * totals.units_moved["heur1"] > 0
    assert (sizes.leftover_units[sizes.product_id == "SU-002-M"] > 400).all()

    weeks = query(sized, "SELECT * FROM backtest_weeks WHERE policy = 'cover' ORDER BY review_date")
    assert weeks.closing_stock.diff()[1] == pytest.approx(500 - weeks.units_sold[1])
    assert weeks.closing_stock[2] == pytest.approx(totals.leftover_units["cover"])
    assert not any("held prices" in note for note in query(sized, "TABLE backtests").notes[0])


@pytest.mark.parametrize("name", ["SU-002", "SU-002-L"])
def test_naming_a_style_or_one_of_its_sizes_replays_them_all(sized, name):
    backtest(sized, products=(name,), policies=("hold",))
    found = query(sized, "SELECT product_id FROM backtest_products").product_id
    assert set(found) == {f"SU-002-{size}" for size in ("XS", "S", "M", "L", "XL")}


def test_a_sizes_forecast_is_the_same_with_or_without_the_others(sized, tmp_path):
    store = query(sized, "SELECT min(store_id) AS id FROM stores").id[0]

    def forecast(*sizes):
        path, output = tmp_path / "prices.csv", io.StringIO()
        rows = (f"{AS_OF},{store},AW-002-{size},30\n" for size in sizes)
        path.write_text("date,store_id,product_id,price\n" + "".join(rows))
        write_forecast(path, AS_OF, CONFIG, output)
        return pd.read_csv(io.StringIO(output.getvalue())).expected_units.tolist()

    smallest, medium = forecast("XS", "M")
    assert 0 < smallest < medium
    assert forecast("M") == [medium]


def test_the_priors_sample_takes_whole_styles(sized, monkeypatch):
    monkeypatch.setattr(estimate, "MOST_PRODUCTS", 3)
    with sized.connect() as connection:
        catalogue, settings = read_catalogue(connection), estimate.demand_settings(CONFIG.demand)
        sample = estimate.read_sample(connection, catalogue, AS_OF, settings)
    sizes_taken = np.bincount(catalogue.style_of[list(sample.products)])
    assert sizes_taken[sizes_taken > 0].tolist() == [5] * 4

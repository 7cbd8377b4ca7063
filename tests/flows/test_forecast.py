import io
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from core.errors import SellthroughError
from flows import estimate
from flows.config import parse_config
from flows.forecast import write_forecast
from tests.planned_chain import AS_OF, execute, query, run

HEADER = "date,store_id,product_id,price"


@pytest.fixture
def store(planned):
    return query(planned, "SELECT min(store_id) AS id FROM stores").id[0]


@pytest.fixture
def forecast(planned, tmp_path):
    def ask(*lines, **demand):
        path, output = tmp_path / "prices.csv", io.StringIO()
        path.write_text("\n".join(lines) + "\n")
        write_forecast(path, AS_OF, parse_config({"demand": demand}, "test"), output)
        return pd.read_csv(io.StringIO(output.getvalue()), dtype={"store_id": str})

    return ask


def test_it_serves_the_plan_s_own_model_with_the_rows_in_order(planned, cli, tmp_path):
    rows = query(planned, "SELECT * FROM current_demand").sample(70, replace=True, random_state=0)
    rows = rows.assign(date=AS_OF, price=(0.8 * rows.scale).round(2), note='a "b", c')
    asked = rows[["note", "price", "product_id", "store_id", "date"]]
    asked.to_csv(tmp_path / "prices.csv", index=False)
    printed = cli("forecast", tmp_path / "prices.csv", "--as-of", AS_OF).stdout
    given = (tmp_path / "prices.csv").read_text().splitlines()
    assert [line.rsplit(",", 3)[0] for line in printed.splitlines()] == given

    found = pd.read_csv(io.StringIO(printed))
    due = rows.arrival_rate * np.exp(-((rows.price / rows.scale) ** rows["shape"]))
    np.testing.assert_allclose(found.expected_units, due, rtol=1e-4)
    assert (found.low <= found.expected_units).all()
    assert (found.low < found.high).mean() > 0.9


def test_nothing_dated_from_the_as_of_day_on_is_seen(planned, forecast, store):
    asked = HEADER, f"{AS_OF},{store},AW-001,30"
    before = forecast(*asked)
    execute(
        planned,
        f"""INSERT INTO sales (product_id, store_id, date, days, units, price)
            SELECT product_id, store_id, date, 7, 500, 1 FROM inventory WHERE date = '{AS_OF}'""",
    )
    pd.testing.assert_frame_equal(forecast(*asked), before, check_exact=True)


def test_a_promotion_in_the_file_or_in_the_configuration_lifts_the_forecast(forecast, store):
    row = f"{AS_OF},{store},AW-001,30"
    stated = forecast(f"{HEADER},promotion", f"{row},0", f"{row},1", f"{row},").expected_units
    assert stated[1] > 1.05 * stated[0] == 1.05 * stated[2]
    event = {"start": AS_OF, "end": AS_OF + timedelta(days=6), "values": {"promotion": 1}}
    assert forecast(HEADER, row, events=[event]).expected_units[0] == stated[1]


def test_an_analyst_s_parameters_reach_the_forecast_and_the_plan(planned, forecast, store):
    own = {"AW-002": {"arrival_rate": 8, "shape": 2, "scale": 90}}
    found = forecast(HEADER, f"{AS_OF},{store},AW-002,45", products=own)
    assert found.expected_units[0] == pytest.approx(8 * np.exp(-0.25), rel=1e-5)
    run(demand={"products": own})
    fits = query(planned, "SELECT * FROM current_demand WHERE product_id = 'AW-002'")
    np.testing.assert_allclose(fits[["arrival_rate", "shape", "scale"]], [[8, 2, 90]] * 5)
    assert fits["flags"].str.contains("analyst's own").all()


def test_a_new_product_in_a_new_store_has_a_forecast_with_a_wide_interval(planned, forecast):
    execute(
        planned,
        """INSERT INTO stores (store_id, attributes) VALUES ('007', '{}');
           INSERT INTO products (product_id, list_price) VALUES ('new', 40)""",
    )
    full, cut = forecast(HEADER, f"{AS_OF},007,new,40", f"{AS_OF},007,new,20").itertuples()
    assert full.store_id == "007"
    assert 1 < full.expected_units < cut.expected_units < 100
    assert cut.high > 3 * cut.low


def test_a_row_without_a_price_keeps_its_place_and_is_reported(forecast, store, caplog):
    found = forecast(HEADER, f"{AS_OF},{store},AW-001,", f"{AS_OF},{store},AW-001,30")
    assert found.expected_units.isna().tolist() == [True, False]
    assert "without a price" in caplog.text


def test_a_file_without_rows_gives_the_header_alone(forecast):
    found = forecast(HEADER)
    assert found.empty
    assert list(found)[-3:] == ["expected_units", "low", "high"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("{day},{store},AW-001,cheap", 'price is "cheap"'),
        ("{day},{store},AW-001,-3", "price"),
        ("soon,{store},AW-001,30", 'date is "soon"'),
        ("{day},nowhere,AW-001,30", "No such store"),
        ("{day},{store},AW-999,30", "No such product"),
        ("{day},{store},,30", "product_id"),
    ],
)
def test_a_bad_row_is_an_error_that_names_the_file_the_row_and_the_cause(
    forecast, store, row, cause
):
    with pytest.raises(SellthroughError, match=rf"prices\.csv, row 3: .*{cause}"):
        forecast(HEADER, f"{AS_OF},{store},AW-001,30", row.format(day=AS_OF, store=store))


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        ({"covariates": ["promtion"]}, 'sales column "promtion".*Did you mean "promotion"'),
        ({"products": {"AW-01": {"elasticity": 2}}}, 'product "AW-01".*Did you mean'),
        ({"products": {"AW-001": {"shape": 2}}}, "either elasticity or scale"),
    ],
)
def test_a_setting_that_names_nothing_is_refused(forecast, store, demand, message):
    with pytest.raises(SellthroughError, match=message):
        forecast(HEADER, f"{AS_OF},{store},AW-001,30", **demand)


def test_a_prior_from_a_bounded_sample_gives_much_the_same_forecast(forecast, store, monkeypatch):
    asked = HEADER, *(f"{AS_OF},{store},AW-00{n},30" for n in range(1, 7))
    whole = forecast(*asked).expected_units
    monkeypatch.setattr(estimate, "MOST_PRODUCTS", 8)
    sampled = forecast(*asked).expected_units
    assert 0 < (sampled - whole).abs().sum() < 0.2 * whole.sum()
